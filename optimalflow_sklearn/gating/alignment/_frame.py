"""The training samples, aligned with each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...gaussian import moments_from_terms
from ...templates import Summary
from ._landmarks import align_by_landmarks, find_landmarks
from ._marker_map import MarkerMap
from ._units import LIMIT, Units

_BANDWIDTH_RANGE = (0.005, 0.14)


@dataclass(frozen=True)
class AlignedCohort:
    """Gated samples in the common frame; per-sample arrays have a column for each label.

    Attributes
    ----------
    labels : ndarray of shape (n_labels,)
        Sorted. A name repeats where groups use it for cells in different places.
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

    @property
    def bandwidth(self) -> np.ndarray:
        """For each marker, the detail below which neither alignment nor a Gaussian is trusted.

        It is about what alignment leaves of a shift, but finer where populations are tighter.
        """
        variances = np.diagonal(self.covariances, axis1=2, axis2=3)[self.kept > 0]
        return np.clip(np.sqrt(np.median(variances, axis=0).clip(0)), *_BANDWIDTH_RANGE)

    def select(self, columns: np.ndarray) -> Self:
        """Return the cohort on some of its markers."""
        if len(columns) == self.means.shape[2]:
            return self
        return replace(
            self,
            units=self.units.select(columns),
            maps=[each.select(columns) for each in self.maps],
            means=self.means[..., columns],
            covariances=self.covariances[..., columns, :][..., columns],
            cells=[each[:, columns] for each in self.cells],
        )

    def order_by_batch(self) -> np.ndarray:
        """Return the samples in an order in which those that read alike are neighbours."""
        offsets = np.array([each.offset for each in self.maps])
        axis = np.linalg.svd(offsets, full_matrices=False)[2][0]
        return np.lexsort([self.groups, offsets @ axis * np.sign(axis[np.abs(axis).argmax()])])


def align_cohort(summaries: Sequence[Summary], groups: np.ndarray, align: bool) -> AlignedCohort:
    """Standardise the samples and, if `align`, move them onto each other by their labels."""
    units = Units.of_samples(summaries)
    labels = np.unique(np.concatenate([summary.labels for summary in summaries]))
    columns = [np.searchsorted(labels, summary.labels) for summary in summaries]
    cohort = _build(summaries, groups, units, labels, columns, align)
    variants = _find_variants(cohort)
    if not variants.any():
        return cohort
    del cohort  # its cells are the bulk of a large fit's memory
    sizes = variants.max(axis=0) + 1
    renumbered = np.cumsum(sizes) - sizes + variants
    columns = [row[own] for row, own in zip(renumbered, columns, strict=True)]
    return _build(summaries, groups, units, np.repeat(labels, sizes), columns, align)


def _build(
    summaries: Sequence[Summary],
    groups: np.ndarray,
    units: Units,
    labels: np.ndarray,
    columns: list[np.ndarray],
    align: bool,
) -> AlignedCohort:
    counts = np.zeros((len(summaries), len(labels)))
    cells, codes = [], []
    for row, own, summary in zip(counts, columns, summaries, strict=True):
        row[own] = summary.counts
        cells.append(units.standardize(summary.cells))
        codes.append(own[summary.codes])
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
    padded = np.pad(cells.astype(float), ((0, 0), (1, 0)), constant_values=1)
    products = np.array([(part := padded[codes == code]).T @ part for code in range(n_labels)])
    return moments_from_terms(products[:, *np.triu_indices(cells.shape[1] + 1)])


def _find_variants(cohort: AlignedCohort) -> np.ndarray:
    """Number, for each sample and label, the places where groups put that name.

    Groups that agree share what they know of a population. Where they lie far apart both
    before and after alignment, an average would describe neither.
    """
    d = cohort.means.shape[2]
    stretch, offset = np.array([(each.stretch, each.offset) for each in cohort.maps]).swapaxes(0, 1)
    unaligned = (cohort.means - offset[:, None]) / stretch[:, None]
    variants, bandwidth = np.zeros(cohort.counts.shape, dtype=int), cohort.bandwidth
    for code, kept in enumerate(cohort.kept.T):
        members = cohort.groups == np.unique(cohort.groups[kept > 0])[:, None]
        weights = members * kept / (members @ kept)[:, None]
        spread = np.average(cohort.covariances[:, code], axis=0, weights=kept) + np.diag(
            bandwidth**2
        )
        whiten = np.linalg.inv(np.linalg.cholesky(spread)).T
        centres = weights @ np.array([cohort.means[:, code], unaligned[:, code]]) @ whiten
        apart = np.linalg.norm(centres[:, :, None] - centres[:, None], axis=3).min(axis=0)
        variants[:, code] = connected_components(apart < 3 + np.sqrt(d))[1] @ members
    return variants
