"""Standard units, and the training samples aligned in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...gaussian._density import moments_from_terms, quadratic_terms
from ...templates._summary import Summary
from ._landmarks import align_by_landmarks, find_landmarks
from ._marker_map import MarkerMap

SPAN = 3.5  # standard units from the 2.5th to the 97.5th percentile, about as for a Gaussian
LIMIT = 5.0  # values farther out say no more than "extreme"
_FAR = 1e6  # keeps any finite input finite in float32


def central_range(cells: np.ndarray) -> np.ndarray:
    """Return each marker's 2.5th and 97.5th percentile, of shape (2, n_markers)."""
    ordered = np.sort(cells, axis=0)
    skipped = len(cells) // 40
    return ordered[[skipped, -1 - skipped]]


@dataclass(frozen=True)
class Units:
    """The centre and scale of each marker. All settings of the alignment are in these units."""

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of_samples(cls, summaries: Sequence[Summary]) -> Self:
        ranges = []
        for summary in summaries:
            # A marker may be there for one rare population, beyond the percentiles.
            marks = np.vstack([central_range(summary.proportional_cells()), summary.mixture.means])
            ranges.append([marks.min(axis=0), marks.max(axis=0)])
        low, high = np.median(ranges, axis=0)
        centre = (low + high) / 2
        # A marker that is constant, or nearly always so, has no range to go by.
        widest = np.max([np.ptp(summary.cells, axis=0) for summary in summaries], axis=0)
        spans = [high - low, widest, np.abs(centre)]
        span = np.select([each > 1e-9 * np.abs(centre) for each in spans], spans, default=SPAN)
        return cls(centre, span / SPAN)

    def standardize(self, cells: np.ndarray) -> np.ndarray:
        """Return float32 cells, stored marker by marker as the dense steps prefer."""
        values = np.subtract(cells, self.centre, order="F")
        values /= self.scale
        return np.clip(values, -_FAR, _FAR, out=values).astype(np.float32)


@dataclass(frozen=True)
class AlignedCohort:
    """Gated samples in the common frame; per-sample arrays have a column for each label.

    Attributes
    ----------
    counts : ndarray of shape (n_samples, n_labels)
        Cells in the whole sample.
    kept, means, covariances : ndarray of shape (n_samples, n_labels, ...)
        The moments of the kept cells.
    cells, codes : list of ndarray
        The kept cells of each sample, and their indices in `labels`.
    """

    units: Units
    labels: np.ndarray
    groups: np.ndarray
    maps: list[MarkerMap]
    counts: np.ndarray
    kept: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    cells: list[np.ndarray]
    codes: list[np.ndarray]

    @property
    def shares(self) -> np.ndarray:
        return self.counts / self.counts.sum(axis=1, keepdims=True)


def align_cohort(summaries: Sequence[Summary], groups: np.ndarray, align: bool) -> AlignedCohort:
    """Standardise the samples and, if `align`, move them onto each other by their labels."""
    units = Units.of_samples(summaries)
    labels = np.unique(np.concatenate([summary.labels for summary in summaries]))
    counts = np.zeros((len(summaries), len(labels)))
    cells, codes = [], []
    for row, summary in zip(counts, summaries, strict=True):
        columns = np.searchsorted(labels, summary.labels)
        row[columns] = summary.counts
        cells.append(units.standardize(summary.cells))
        codes.append(columns[summary.codes])
    maps = [MarkerMap.identity(len(units.centre))] * len(summaries)
    if align:
        landmarks = [find_landmarks(*pair, len(labels)) for pair in zip(cells, codes, strict=True)]
        maps = align_by_landmarks(np.array(landmarks), counts)
    for values, move in zip(cells, maps, strict=True):
        np.clip(move(values), -LIMIT, LIMIT, out=values)
    moments = [_moments(*pair, len(labels)) for pair in zip(cells, codes, strict=True)]
    kept, means, covariances = map(np.array, zip(*moments, strict=True))
    return AlignedCohort(
        units, labels, groups, maps, counts, kept, means, covariances, cells, codes
    )


def _moments(cells: np.ndarray, codes: np.ndarray, n_labels: int) -> tuple[np.ndarray, ...]:
    is_member = codes == np.arange(n_labels)[:, None]
    return moments_from_terms(is_member @ quadratic_terms(cells.astype(float)).T)
