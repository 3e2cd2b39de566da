"""The fitted parts of the classifier, and the steps that one sample takes through them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data import thin
from .._runtime import map_items, single_blas_thread
from ..templates import CytometryMetaClusterer, Summary
from ._rule import Match, Rule
from .aligned import AlignedMethod, AlignedTrainer, Movement, Overrides, find_gate_markers
from .alignment import (
    AlignedCohort,
    Atlas,
    Placement,
    align_cohort,
    find_synonyms,
    place_sample,
)
from .checks import (
    MIN_CELLS,
    ReferenceRanges,
    Review,
    audit,
    check_labels,
    expect_agreement,
    is_plainly_reproduced,
)

_MAX_PLACED = 24  # training samples that the checks and the held-out trials go by


@dataclass(frozen=True)
class Adaptation:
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

    @property
    def expected_agreement(self) -> float:
        return expect_agreement(self.rule, self.placement)


@dataclass(frozen=True)
class GatingModel:
    """A labelling method, with the atlas and the reference ranges if it or the checks need them."""

    method: Any
    atlas: Atlas | None = None
    ranges: ReferenceRanges | None = None
    align: str | None = None
    subsample: bool = True

    def adapt(
        self,
        cells: np.ndarray,
        templates: CytometryMetaClusterer,
        markers: Sequence[str],
        overrides: Overrides,
    ) -> Adaptation:
        placement, response, review = None, None, Review()
        # Threads slow these small products down, and could change their rounding.
        with single_blas_thread():
            if self.atlas is not None and isinstance(self.method, AlignedMethod):
                placement, movement = self._place_and_plan(self.atlas, cells, overrides)
                match, rule = self.method.prepare(cells, templates, placement, movement)
                response = self.method.respond(placement, movement)
            else:
                if self.atlas is not None:
                    placement = place_sample(self.atlas, cells, self.align, self.subsample)
                match, rule = self.method.prepare(cells, templates, placement)
            if placement is not None and self.ranges is not None:
                review = self.ranges.review(placement, markers, response is not None, response)
        if placement and self.ranges and not review.warnings:
            review = replace(review, warnings=check_labels(rule, placement))
        return Adaptation(placement, match, rule, review)

    def _place_and_plan(
        self, atlas: Atlas, cells: np.ndarray, overrides: Overrides
    ) -> tuple[Placement, Movement]:
        loose = (overrides.fixed | overrides.follow)[atlas.columns]
        placement = place_sample(atlas, cells, self.align, self.subsample, loose)
        movement = self.method.plan(placement, overrides)
        if (missed := self.method.find_missed(placement, movement) & ~loose).any():
            placement = place_sample(atlas, cells, self.align, self.subsample, loose | missed)
            movement = self.method.plan(placement, overrides)
        return placement, movement

    def audit(
        self,
        summaries: Sequence[Summary],
        placed: dict[int, Placement],
        templates: CytometryMetaClusterer,
    ) -> list[str]:
        """Gate some training samples, and return a warning for each that goes badly."""

        def audit_one(index: int) -> list[str]:
            sample = summaries[index]
            if is_plainly_reproduced(sample, self.method.rough_rule(placed[index])):
                return []
            rule = self.method.prepare(sample.proportional_cells(), templates, placed[index])[1]
            return audit(sample, rule)

        return [note for notes in map_items(audit_one, list(placed)) for note in notes]


def fit_checks(
    summaries: Sequence[Summary], groups: np.ndarray, align: str | None, borrow: bool
) -> tuple[Atlas, ReferenceRanges]:
    """Return what the sample checks need, for a method that uses every marker."""
    cohort = align_cohort(summaries, groups, align is not None)
    atlas = Atlas.of_cohort(cohort, find_synonyms(cohort) if borrow else None)
    placed = _place_some(atlas, cohort, summaries, align, is_rough=True)
    return atlas, _reference_ranges(cohort, placed)


def fit_aligned(
    summaries: Sequence[Summary],
    groups: np.ndarray,
    *,
    align: str | None,
    borrow: bool,
    check: bool,
    seed: int,
    **options: Any,
) -> tuple[AlignedMethod, Atlas, ReferenceRanges | None, dict[int, Placement]]:
    """Return our method, what the checks need on its markers, and some placed samples."""
    cohort = align_cohort(summaries, groups, align is not None)
    synonyms = find_synonyms(cohort)
    columns = find_gate_markers(cohort, synonyms, seed)
    atlas = Atlas.of_cohort(cohort, synonyms if borrow else None).select(columns)
    cohort = cohort.select(columns)
    placed = _place_some(atlas, cohort, summaries, align)
    method = AlignedTrainer(summaries, cohort, synonyms, placed, align, seed=seed, **options).fit()
    if not check:
        return method, atlas, None, {}
    return method, atlas, _reference_ranges(cohort, placed), placed


def _reference_ranges(cohort: AlignedCohort, placed: dict[int, Placement]) -> ReferenceRanges:
    """Leave out tiny samples, whose chance extremes would blunt every check."""
    sizes = cohort.counts.sum(axis=1)
    is_sizable = sizes >= min(MIN_CELLS, sizes[list(placed)].max())
    chosen = [placement for row, placement in placed.items() if is_sizable[row]]
    return ReferenceRanges.of_samples(chosen, cohort.shares[is_sizable].max(axis=0))


def _place_some(
    atlas: Atlas,
    cohort: AlignedCohort,
    summaries: Sequence[Summary],
    align: str | None,
    is_rough: bool = False,
) -> dict[int, Placement]:
    """Of many samples, place those moved the most and the least, and an even spread between.

    With `is_rough`, which serves the checks, each is tried on its own template alone.
    """
    moves = [np.abs([each.offset, each.stretch - 1]).max() for each in cohort.maps]
    chosen = sorted(thin(np.argsort(moves), _MAX_PLACED).tolist())

    def place(i: int) -> Placement:
        cells = summaries[i].proportional_cells()
        if not is_rough:
            return place_sample(atlas, cells, align)
        index = int(np.searchsorted(np.unique(cohort.groups), cohort.groups[i]))
        placement = place_sample(atlas.around(index, cohort.maps[i]), cells, align, is_rough=True)
        return replace(placement, atlas=atlas, index=index)

    return dict(zip(chosen, map_items(place, chosen), strict=True))
