"""The fitted parts of the classifier, and the steps that one sample takes through them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._saving import saved
from .._threads import single_blas_thread
from ..templates import CytometryMetaClusterer
from ..templates._summary import Summary
from ._alignment._atlas import Atlas
from ._alignment._frame import align_cohort
from ._alignment._placement import Placement, place_sample
from ._checks._review import Norms, Review, check_confidence
from ._methods._rule import Match, Rule

_DOUBT_CELLS = 2_000


@dataclass(frozen=True)
class Plan:
    """All that is known of a sample before its cells are labelled."""

    placement: Placement | None
    match: Match
    rule: Rule
    review: Review

    @property
    def warnings(self) -> list[str]:
        return [*self.review.warnings, *self.rule.warnings]

    @property
    def shifts(self) -> np.ndarray | float:
        return np.nan if self.placement is None else self.placement.shifts


@saved
@dataclass(frozen=True)
class Gater:
    """A labelling method, with the atlas and the norms if the method or the checks need them."""

    method: Any
    atlas: Atlas | None = None
    norms: Norms | None = None
    align: str | None = None
    race: bool = True

    def plan(
        self, cells: np.ndarray, model: CytometryMetaClusterer, markers: Sequence[str]
    ) -> Plan:
        placement, review = None, Review()
        # Threads slow these small products down, and could change their rounding.
        with single_blas_thread():
            if self.atlas is not None:
                placement = place_sample(self.atlas, cells, self.align, self.race)
                if self.norms is not None:
                    review = self.norms.review(self.atlas, placement, markers)
            match, rule = self.method.prepare(cells, model, placement)
        if placement is not None and self.norms is not None and not review.warnings:
            review = Review(check_confidence(rule.best(placement.measured(_DOUBT_CELLS))[1]))
        return Plan(placement, match, rule, review)


def fit_atlas(
    summaries: Sequence[Summary], groups: np.ndarray, align: str | None, borrow: bool, check: bool
) -> tuple[Atlas, Norms | None]:
    """Return the templates in their common frame and, if `check`, the norms of the checks."""
    cohort = align_cohort(summaries, groups, align is not None)
    atlas = Atlas.of_cohort(cohort, borrow)
    return atlas, Norms.of_cohort(summaries, cohort, atlas, align) if check else None
