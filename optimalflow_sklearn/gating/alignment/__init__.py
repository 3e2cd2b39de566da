"""Moving samples into the frame that the training samples share."""

from ._atlas import AlignedTemplate, Atlas, find_synonyms
from ._batch import Batch, Shift
from ._coherence import measure_coherence
from ._frame import AlignedCohort, align_cohort
from ._likelihood import invert_blurred, prepare_terms
from ._marker_map import MarkerMap
from ._placement import Placement, place_sample, quick_fit
from ._units import LIMIT, SPAN, WIDE, Units, central_range, tolerance
