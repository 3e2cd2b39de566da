"""The templates of an estimator that has a CytometryMetaClusterer as its part."""

from typing import Any

from sklearn.base import clone, is_classifier

from .._data import Samples
from .._estimator import idle_options, warn_idle
from ._handover import detach_options
from ._meta_clusterer import CytometryMetaClusterer


def templates_for(owner: Any, X: Samples, seed: int) -> tuple[Samples, CytometryMetaClusterer]:
    """Return the markers of X, and the unfitted templates for an estimator that has `templates`.

    They are those of the Pipeline's previous step, if that hands them on.
    """
    X, options = detach_options(X)
    if options is None:
        templates = owner._sub_estimator("templates", seed)
        reasons = {
            "clusterer": f"in {type(owner).__name__}, whose training samples are gated",
            "passthrough": f"in {type(owner).__name__}: it is for a step of a Pipeline",
        }
        if not is_classifier(owner):
            del reasons["clusterer"]
        idle = {f"templates__{name}": why for name, why in idle_options(templates, reasons).items()}
        warn_idle(idle, stacklevel=3)
        return X, templates
    if owner.templates is not None:
        reason = "after CytometryMetaClusterer(passthrough=True), whose templates are used"
        warn_idle({"templates": reason}, stacklevel=3)
    return X, clone(CytometryMetaClusterer(**options))
