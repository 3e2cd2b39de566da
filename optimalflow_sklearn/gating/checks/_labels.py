"""Reasons to doubt the labels of a sample that itself looks ordinary."""

import numpy as np

from .._rule import Rule
from ..alignment import Placement

_CELLS = 2_000
_MIN_CONFIDENCE = 0.7
_MAX_UNNAMED_SHARE = 0.1


def check_labels(rule: Rule, placement: Placement, labels: np.ndarray) -> tuple[str, ...]:
    """Warn if the rule lacks a population that the sample has, or is seldom sure."""
    names = labels[placement.template.codes]
    lacking = placement.fit.weights * ~np.isin(names, rule.labels)
    if lacking.max() > _MAX_UNNAMED_SHARE:
        return (
            f"About {lacking.max():.0%} of the cells look like {str(names[lacking.argmax()])!r}, "
            'a label that this method cannot give from its template. Try method="transport".',
        )
    confidence = rule.best(placement.measured(_CELLS))[1].mean()
    if confidence < _MIN_CONFIDENCE:
        return (
            f"The mean confidence is only {confidence:.0%}: the markers hardly tell its "
            "populations apart. Check that the model has every marker that the gates use.",
        )
    return ()
