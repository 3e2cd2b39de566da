"""Reduce a sample to what all later steps need: its Gaussians and a few of its cells."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._data import Sample, choose_rows, choose_rows_by_label, encode_labels, warn_split_numbers
from .._estimator import cached
from ..gaussian import Mixture
from ._clustering import fit_clusterer

_CELLS_A_SAMPLE = (2_000, 12_000)  # the least that shows rare populations, and the usual most
_CELLS_A_SMALL_COHORT = (240_000, 30_000)  # in all, for the edges of sharp gates, and of one sample
_CELLS_A_COHORT = 2_000_000  # a few hundred megabytes on a large panel


@dataclass(frozen=True)
class Summary:
    """A gated sample in small.

    Attributes
    ----------
    mixture : Mixture
        From all cells; populations under `min_cells` are left out.
    labels, counts : ndarray of shape (n_populations,)
        Every population, sorted, and its number of cells in the whole sample.
    cells, codes : ndarray of shape (n_kept, n_markers) and (n_kept,)
        A subsample that favours rare populations, and each cell's index in `labels`.
    """

    name: Hashable
    mixture: Mixture
    labels: np.ndarray
    counts: np.ndarray
    cells: np.ndarray
    codes: np.ndarray
    n_cells: int
    is_gated: bool = True

    @property
    def cell_weights(self) -> np.ndarray:
        """The share of the sample that each kept cell stands for."""
        kept = np.bincount(self.codes, minlength=len(self.counts))
        return (self.counts / self.counts.sum() / kept)[self.codes]

    def select(self, columns: list[int]) -> "Summary":
        """Return the summary of some of the markers."""
        own = self.mixture
        covariances = own.covariances[:, columns][:, :, columns]
        mixture = Mixture(own.weights, own.means[:, columns], covariances, own.labels)
        return replace(self, mixture=mixture, cells=self.cells[:, columns])

    def proportional_rows(self) -> np.ndarray:
        """Return rows of `cells`, none twice, in the proportions of the whole sample."""
        weights = self.cell_weights
        size = round(1 / weights.max())
        return np.searchsorted(np.cumsum(weights), (np.arange(size) + 0.5) / size)

    def proportional_cells(self) -> np.ndarray:
        return self.cells[self.proportional_rows()]


def subsample_size(n_samples: int) -> int:
    """Return how many cells to keep of each sample, so that memory stays flat."""
    in_all, most = _CELLS_A_SMALL_COHORT
    usual = int(np.clip(_CELLS_A_COHORT // n_samples, *_CELLS_A_SAMPLE))
    return max(usual, min(in_all // n_samples, most))


def has_labels(sample: Sample) -> bool:
    return sample.y is not None and not np.all(pd.isna(sample.y))


def check_labels_agree(summaries: Sequence[Summary]) -> None:
    """Refuse samples labelled by text beside others labelled by number: no name would match."""
    by_kind = {isinstance(each.labels[0], str): each for each in summaries if each.is_gated}
    if len(by_kind) > 1:
        text, numbers = by_kind[True], by_kind[False]
        raise ValueError(
            f"Labels mix text and numbers: sample {text.name!r} has {str(text.labels[0])!r} and "
            f"sample {numbers.name!r} has {numbers.labels[0]}. Give them all one type."
        )
    warn_split_numbers((label for each in summaries for label in each.mixture.labels), "y")


def summarize(
    sample: Sample, *, clusterer: BaseEstimator, min_cells: int, **options: Any
) -> Summary:
    """Summarise a sample by its labels or, if it has none and `clusterer` is given, by that."""
    if clusterer is not None and not has_labels(sample):
        return summarize_ungated(sample, clusterer=clusterer, **options)
    return summarize_gated(sample, min_cells=min_cells, **options)


def summarize_gated(
    sample: Sample, *, size: int, min_cells: int, robust: bool, memory: Any = None
) -> Summary:
    """Summarise a sample by its labels."""
    if sample.y is None:
        raise ValueError(
            "Fitting requires y to be passed, but the target y is None: "
            f"sample {sample.name!r} has no labels."
        )
    try:
        codes, labels = encode_labels(sample.y)
        return cached(
            memory, _reduce, sample.name, sample.cells, codes, labels, size, min_cells, robust
        )
    except ValueError as error:
        raise ValueError(f"Sample {sample.name!r}: {error}") from None


def _reduce(
    name: Hashable,
    cells: np.ndarray,
    codes: np.ndarray,
    labels: np.ndarray,
    size: int,
    min_cells: int,
    robust: bool,
) -> Summary:
    mixture = Mixture._from_codes(cells, codes, labels, min_cells, robust)
    rows = choose_rows_by_label(cells, codes, size)
    counts = np.bincount(codes + 1)[1:]
    return Summary(name, mixture, labels, counts, cells[rows], codes[rows], len(codes))


def summarize_ungated(
    sample: Sample, *, clusterer: BaseEstimator, size: int, robust: bool, memory: Any = None
) -> Summary:
    """Summarise a sample by the clusters found in a subsample of it."""
    cells = sample.cells[choose_rows(sample.cells, size)]
    try:
        labels = cached(memory, fit_clusterer, clusterer, cells)
    except ValueError as error:
        raise ValueError(f"Sample {sample.name!r} could not be clustered: {error}") from None
    clustered = Sample(sample.name, cells, np.where(labels < 0, np.nan, labels))
    summary = summarize_gated(clustered, size=size, min_cells=1, robust=robust)
    return replace(summary, n_cells=len(sample.cells), is_gated=False)
