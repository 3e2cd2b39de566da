"""Reasons to doubt the labels of a sample that itself looks ordinary."""

import numpy as np

from ...gaussian import GaussianKernel, softmax
from .._rule import Rule
from ..alignment import Placement
from ._review import UNLIKE

_CELLS = 2_000
_MIN_CONFIDENCE = 0.7
_MAX_UNNAMED_SHARE = 0.1


def check_labels(rule: Rule, placement: Placement) -> tuple[str, ...]:
    """Warn if the rule lacks a population that the sample has, or is unusually unsure."""
    names = placement.atlas.labels[placement.template.codes]
    lacking = placement.fit.weights * ~np.isin(names, rule.labels)
    if lacking.max() > _MAX_UNNAMED_SHARE:
        return (
            f"About {lacking.max():.0%} of the cells look like {str(names[lacking.argmax()])!r}, "
            'a label that this method cannot give from its template. Try method="transport".',
        )
    if rule.is_misshapen:
        return (UNLIKE,)
    confidence = rule.confidence or rule.best(placement.measured[:_CELLS])[1].mean()
    if confidence < _MIN_CONFIDENCE:
        return (
            f"The mean confidence is only {confidence:.0%}: the markers hardly tell its "
            "populations apart. Check that the model has every marker that the gates use.",
        )
    if rule.agreement is not None and rule.agreement < rule.least_agreement:
        return (
            f"Only about {rule.agreement:.0%} of its labels are expected to match manual gates, "
            "clearly fewer than in any training sample: many cells lie at the gates' edges.",
        )
    return ()


def expect_agreement(rule: Rule, placement: Placement | None) -> float:
    """Return the rule's own estimate, or else how far the aligned template bears its labels out."""
    if rule.agreement is not None or placement is None:
        return np.nan if rule.agreement is None else rule.agreement
    template, cells = placement.template, placement.measured[:_CELLS]
    kernel = GaussianKernel(template.means, template.covariances, placement.fit.weights)
    is_given = placement.atlas.labels[template.codes, None] == rule.labels[rule.best(cells)[0]]
    return float((softmax(kernel.score_block(placement.move(cells))) * is_given).sum() / len(cells))
