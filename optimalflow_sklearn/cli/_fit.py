"""Fit the model that the options describe."""

from collections.abc import Sequence

from sklearn.pipeline import Pipeline

from ..gating import GateTreeClassifier
from ._cohort import CheckedSample


def fit_model(model: Pipeline, samples: Sequence[CheckedSample]) -> Pipeline:
    """Fit a model. A tree also gets the markers that only some samples have."""
    model[0].set_params(keep_others=isinstance(model[-1], GateTreeClassifier))
    return model.fit(samples, None)
