"""The templates of an estimator that has a CytometryMetaClusterer as its part."""

from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._data import Cohort, Memory, Samples
from .._estimator import idle_options, unwrap, warn_idle
from ._handover import detach_options, handed_over
from ._meta_clusterer import CytometryMetaClusterer
from ._summary import Summary


def templates_for(
    owner: BaseEstimator, X: Samples, seed: int
) -> tuple[Samples, CytometryMetaClusterer]:
    """Return the markers of X, and the templates for an estimator that has `templates`.

    They are fitted already if they are frozen, or if the Pipeline's previous step hands them on.
    """
    fitted = handed_over(X)
    X, options = detach_options(X)
    if options is None and isinstance(owner.templates, FrozenEstimator):
        if not isinstance(templates := unwrap(owner.templates), CytometryMetaClusterer):
            raise TypeError(
                f"templates holds a frozen {type(templates).__name__}. Freeze a fitted "
                "CytometryMetaClusterer, such as the templates_ of a model."
            )
        check_is_fitted(templates, "templates_", msg="Fit the %(name)s before freezing it.")
        return X, templates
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
    # Templates of ungated samples have no names to gate with.
    if fitted is None or (fitted._has_ungated and is_classifier(owner)):
        return X, clone(CytometryMetaClusterer(**options))
    return X, fitted


def fit_part(
    templates: CytometryMetaClusterer,
    cohort: Cohort,
    require_labels: bool,
    n_jobs: int | None,
    memory: Memory = None,
) -> tuple[CytometryMetaClusterer, list[Summary]]:
    """Return the templates with the samples as their members, fitted only if they were not."""
    if hasattr(templates, "templates_"):
        return templates._adopt(cohort, require_labels, n_jobs, memory)
    return templates, templates._fit(cohort, require_labels, n_jobs, memory)
