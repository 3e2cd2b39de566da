"""Figures of samples, templates and scores, as scikit-learn displays."""

from ._alignment import AlignmentDisplay
from ._axes import PLAIN
from ._colors import population_colors
from ._curves import TrimmedLikelihoodDisplay
from ._distances import SampleDistanceDisplay
from ._gating import GatingDisplay
from ._mixture import MixtureDisplay
from ._models import each_sample, model_colors, preprocess, split_model
from ._scores import FMeasureDisplay
from ._transport import TransportPlanDisplay
from ._views import informative_pairs, revealing_pair, rows_to_draw

__all__ = [
    "AlignmentDisplay",
    "FMeasureDisplay",
    "GatingDisplay",
    "MixtureDisplay",
    "SampleDistanceDisplay",
    "TransportPlanDisplay",
    "TrimmedLikelihoodDisplay",
    "population_colors",
]
