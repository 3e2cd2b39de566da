"""The fitted parts of the classifier, and the steps that one sample takes through them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data import thin
from .._runtime import single_blas_thread
from .._saving import saved
from ..templates import CytometryMetaClusterer, Summary
from ._rule import Match, Rule
from .alignment import Atlas, Placement, align_cohort, place_sample
from .checks import Norms, Review, audit, check_labels

_MAX_CHECKED = 24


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
        if self.atlas and placement and self.norms and not review.warnings:
            review = Review(check_labels(rule, placement, self.atlas.labels))
        return Plan(placement, match, rule, review)

    def audit(
        self,
        summaries: Sequence[Summary],
        placed: dict[int, Placement],
        model: CytometryMetaClusterer,
    ) -> list[str]:
        """Gate some training samples, and return a warning for each that goes badly."""
        notes = []
        for index, placement in placed.items():
            sample = summaries[index]
            notes += audit(
                sample, self.method.prepare(sample.proportional_cells(), model, placement)[1]
            )
        return notes


def fit_atlas(
    summaries: Sequence[Summary], groups: np.ndarray, align: str | None, borrow: bool, check: bool
) -> tuple[Atlas, Norms | None, dict[int, Placement]]:
    """Return the atlas and, if `check`, the norms and the placed samples that they come from."""
    cohort = align_cohort(summaries, groups, align is not None)
    atlas = Atlas.of_cohort(cohort, borrow)
    if not check:
        return atlas, None, {}
    # Of many samples: those moved the most and the least, and an even spread between.
    moves = [np.abs([each.offset, each.stretch - 1]).max() for each in cohort.maps]
    chosen = sorted(thin(np.argsort(moves), _MAX_CHECKED).tolist())
    placed = {i: place_sample(atlas, summaries[i].proportional_cells(), align) for i in chosen}
    return atlas, Norms.of_samples(list(placed.values()), cohort.shares.max(axis=0)), placed
