"""Which methods use which of the classifier's options, and the weights of the classes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._estimator import changed_options, idle_options
from .._runtime import list_some
from ..templates import CytometryMetaClusterer, Summary, idle_in_warm_start
from ._rule import Rule

_MATCHING = ("label_transfer", "hungarian", "edge_cover")
_PAPER = ("qda_template", "qda_nearest", "classifier_nearest", *_MATCHING)
METHODS = ("transport", *_PAPER)
# Options that are not listed serve every method.
_USED_BY = {
    "clusterer": _PAPER,
    "classifier": ("transport", "classifier_nearest"),
    "align": ("transport",),
    "refine": ("transport",),
    "borrow": ("transport",),
    "calibrate": ("transport",),
    "vote": _MATCHING,
    "transfer_score": ("label_transfer",),
    "ground": ("label_transfer", "hungarian"),
}


def find_idle_options(model: Any, templates: CytometryMetaClusterer) -> dict[str, str]:
    """Return why each option that is set on a classifier cannot change its labels."""

    def used_by(methods: Sequence[str]) -> str:
        users = ", ".join(map(repr, methods))
        return f"on the labels of method={model.method!r}, only on those of {users}"

    unused = {name: used_by(users) for name, users in _USED_BY.items() if model.method not in users}
    idle: dict[str, str] = {}
    for name, reason in idle_options(model, unused).items():
        nested = _nested_options(getattr(model, name), model._default_estimators().get(name))
        idle |= dict.fromkeys([f"{name}__{each}" for each in nested] or [name], reason)
    idle |= find_idle_markers(model)
    if model.method not in _PAPER and changed_options(templates, ["consensus"]):
        idle["templates__consensus"] = used_by(_PAPER)
    if model.method in _PAPER:
        for name in idle_in_warm_start(model.clusterer):
            idle[f"clusterer__{name}"] = "on a clusterer that starts from the templates"
    return idle


def find_idle_markers(model: Any) -> dict[str, str]:
    """Return why `fixed` or `follow`, which may be set after `fit`, cannot change the labels."""
    if model.method in _PAPER:
        reason = f"on the labels of method={model.method!r}, only on those of 'transport'"
        unused = dict.fromkeys(["fixed", "follow"], reason)
    else:
        unused = {"follow": "with align=None, which moves nothing"} if model.align is None else {}
    given = idle_options(model, unused)
    return {name: reason for name, reason in given.items() if len(getattr(model, name))}


def _nested_options(given: Any, default: BaseEstimator | None) -> list[str]:
    """Return the parameters in which a sub-estimator differs from the default one."""
    if default is None or type(given) is not type(default):
        return []
    params = default.get_params(deep=False)
    return [name for name, value in params.items() if repr(getattr(given, name)) != repr(value)]


def check_template_labels(
    method: str, templates: CytometryMetaClusterer, classes: np.ndarray
) -> None:
    """Refuse templates, fitted beforehand, that would give cells a label which is no class."""
    labels = dict.fromkeys(label for each in templates.templates_ for label in each.labels.tolist())
    unknown = [label for label in labels if label not in classes.tolist()]
    if unknown and method in ("qda_template", *_MATCHING):
        raise ValueError(
            f"The fitted templates have the population(s) {list_some(unknown)}, which no training "
            f"sample has, and method={method!r} names cells after them. Train on samples that "
            "have them, or pass templates that are not fitted yet."
        )


def weigh_classes(
    class_weight: Mapping | str | None, classes: np.ndarray, summaries: Sequence[Summary]
) -> np.ndarray | None:
    """Return the weight of each of the sorted `classes`, or None if they are not weighted."""
    if class_weight is None:
        return None
    if isinstance(class_weight, str):
        counts = np.zeros(len(classes))
        for summary in summaries:
            counts[np.searchsorted(classes, summary.labels)] += summary.counts
        return counts.sum() / (len(classes) * counts)
    names = classes.tolist()
    unknown = [name for name in class_weight if name not in names]
    # A fold of a search may lack a population; then, as in scikit-learn, all must have a weight.
    if unknown and any(name not in class_weight for name in names):
        raise ValueError(
            f"class_weight names {list_some(unknown)}, which no training sample has; they have "
            f"{list_some(names)}. Correct the name, or give every population a weight."
        )
    weights = np.array([class_weight.get(name, 1) for name in names])
    if weights.dtype.kind not in "iuf" or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("class_weight must give each population a finite number, 0 or more.")
    if not weights.any():
        raise ValueError("class_weight must give some population a weight above 0.")
    return weights.astype(float)


def reweight(rule: Rule, classes: np.ndarray, weights: np.ndarray, few: np.ndarray | None) -> Rule:
    """Multiply a rule's probabilities by the weights of their classes, as a prior would.

    The expected agreement falls by as much as the new labels of a `few` cells are less likely.
    """
    factors = (weights / weights.max())[np.searchsorted(classes, rule.labels), None]

    def probabilities(cells: np.ndarray) -> np.ndarray:
        plain = rule.probabilities(cells)
        weighted = plain * factors
        totals = weighted.sum(axis=0)
        # A cell whose only possible classes weigh nothing keeps its probabilities.
        return np.divide(weighted, totals, out=np.array(plain, dtype=float), where=totals > 0)

    weighted = replace(rule, probabilities=probabilities)
    if rule.agreement is None or few is None:
        return weighted
    plain = rule.table(few, rule.labels)
    loss = np.mean(plain.max(axis=1) - plain[range(len(few)), weighted.best(few)[0]])
    return replace(weighted, agreement=max(rule.agreement - float(loss), 0.0))
