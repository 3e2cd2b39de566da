"""Notice when the boundaries between samples were lost, or cut through by a splitter."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from .._data import NAMING_ADVICE, Cohort, Sample, hash_rows, thin
from .._runtime import list_some
from .._saving import saved
from ..gaussian import Mixture, regularize_covariances

Result = TypeVar("Result")

_PROBES = 64  # a tenth of a training sample holds one of so many rows, 999 times in 1,000
_MAX_ERRORS = 5  # standard errors by which the means of two parts of a sample can differ
_SURVEY_CELLS = 20_000  # evenly spaced rows, which fix a population's mean well enough
_BLOCKS = 40  # the places along the rows where a join between samples is looked for
_MIN_CELLS = 20  # of a population on each side of a join, for their means to count
_MIN_OVERLAP = 0.4  # of the two sides' proportions; far less in a sample sorted by label
_MIN_SHIFT = 0.15  # in standard deviations, over all markers: more than drift within a run
_MIN_EXCESS = 4  # times the squared shift that sampling alone gives


@saved
@dataclass(frozen=True)
class Footprint:
    """Enough of a training sample to know other cells of it again."""

    n_cells: int
    mean: np.ndarray
    cell_hashes: np.ndarray
    index_hashes: np.ndarray

    @classmethod
    def of_sample(cls, sample: Sample) -> Self:
        rows = thin(np.arange(len(sample.cells)), _PROBES)
        index_hashes = _hash_index(None if sample.index is None else sample.index[rows])
        mean = sample.cells.mean(axis=0, dtype=float)
        return cls(len(sample.cells), mean, hash_rows(sample.cells[rows]), index_hashes)

    def is_other_part(self, sample: Sample) -> bool:
        """Tell whether a sample of the same name holds other cells of this very sample."""
        if np.isin(hash_rows(sample.cells), self.cell_hashes).any():
            return False  # the training cells themselves
        rows = _hash_index(sample.index)
        if len(rows) and len(self.index_hashes) and not np.isin(rows, self.index_hashes).any():
            return True
        # The name alone could be a well or a number that another experiment uses too.
        errors = sample.cells.std(axis=0) * np.sqrt(1 / len(sample.cells) + 1 / self.n_cells)
        return bool((np.abs(sample.cells.mean(axis=0) - self.mean) <= _MAX_ERRORS * errors).all())


def _hash_index(index: pd.Index | None) -> np.ndarray:
    if index is None:
        return np.empty(0, np.uint64)
    return pd.util.hash_pandas_object(index).to_numpy()


def map_watching_boundaries(
    cohort: Cohort,
    estimator: Any,
    function: Callable[[Sample], Result],
    n_jobs: int | None,
    templates: list[Mixture] | None,
    footprints: Mapping[Hashable, Footprint],
) -> tuple[list[Result], bool]:
    """Return `cohort.map`, and whether it warned of samples that are pooled or split.

    `templates` is None for a model that was fitted on one sample.
    """
    if not cohort.is_stacked or (templates is None and not cohort.is_named):
        return cohort.map(estimator, function, n_jobs), False
    suspect: Callable[[Sample], bool]
    if cohort.is_named:
        known = {name: footprints[name] for name in cohort.names if name in footprints}
        suspect = partial(_is_split, known)
    else:
        suspect = partial(_is_pooled, max(templates or [], key=len))
    pairs = cohort.map(estimator, partial(_both, function, suspect), n_jobs)
    names = [name for name, (_, flag) in zip(cohort.names, pairs, strict=True) if flag]
    if names and cohort.is_named:
        warnings.warn(
            f"Other cells of the sample(s) {list_some(names, 3)} were used for training, so "
            "scores will be too good. An integer cv, KFold and train_test_split split by cell: "
            "split by sample, with cv=SampleKFold() from optimalflow_sklearn.model_selection.",
            stacklevel=4,
        )
    elif names:
        warn_pooled("its populations shift together from one run of rows to the next")
    return [result for result, _ in pairs], bool(names)


def warn_pooled(sign: str) -> None:
    """Warn that X seems to stack several samples without naming them."""
    warnings.warn(
        f"X names no samples and is taken as one, but it seems to pool several: {sign}. The "
        f"model adapts to each sample, so pooling them spoils the result. {NAMING_ADVICE}",
        stacklevel=5,
    )


def _both(first: Callable, second: Callable, sample: Sample) -> tuple[Any, bool]:
    return first(sample), second(sample)


def _is_split(footprints: Mapping[Hashable, Footprint], sample: Sample) -> bool:
    return sample.name in footprints and footprints[sample.name].is_other_part(sample)


def _is_pooled(template: Mixture, sample: Sample) -> bool:
    return largest_step(sample.cells, template) > _MIN_SHIFT


def largest_step(cells: np.ndarray, template: Mixture) -> float:
    """Return the largest shift, in standard deviations, between earlier and later rows.

    Stacked samples differ by a shift of most populations at once. A single sample does not,
    whether its rows are in order of time, of label or of nothing.
    """
    cells = np.asarray(cells[thin(np.arange(len(cells)), _SURVEY_CELLS)], dtype=float)
    steps = np.diff(cells, axis=0)
    if (steps.any(axis=0) & ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0))).any():
        return 0.0  # sorted by a marker, which shifts every population along the rows
    scale = np.sqrt(template.weights @ np.einsum("kii->ki", regularize_covariances(template)))
    cells, means = cells / scale, template.means / scale
    # Centring on the template keeps a batch effect from lumping the populations together.
    cells += template.weights @ means - cells.mean(axis=0)
    nearest = cdist(cells, means, "sqeuclidean").argmin(axis=1)
    blocks = np.arange(len(cells)) * _BLOCKS // len(cells)
    counts = np.zeros((_BLOCKS, len(means)))
    sums = np.zeros((*counts.shape, cells.shape[1]))
    for population in np.unique(nearest):
        rows = nearest == population
        centred = cells[rows] - cells[rows].mean(axis=0)
        spread = centred.std(axis=0)
        counts[:, population] = np.bincount(blocks[rows], minlength=_BLOCKS)
        np.add.at(sums[:, population], blocks[rows], centred / np.where(spread > 0, spread, np.inf))
    before = zip(np.cumsum(counts, axis=0)[:-1], np.cumsum(sums, axis=0)[:-1], strict=True)
    return max(_step(n, total, counts.sum(axis=0) - n) for n, total in before)


def _step(before: np.ndarray, sums: np.ndarray, after: np.ndarray) -> float:
    """Return the shift that most cells show at one cut; the sums after it are minus `sums`."""
    both = np.minimum(before, after) >= _MIN_CELLS
    if both.sum() < 2:
        return 0.0
    shared = np.minimum(before / before.sum(), after / after.sum())[both]
    if shared.sum() < _MIN_OVERLAP:
        return 0.0
    chance = 1 / before[both] + 1 / after[both]
    squared = np.square(sums[both] * chance[:, None]).mean(axis=1)
    shifts = np.sqrt(np.where(squared > _MIN_EXCESS * chance, squared - chance, 0))
    order = np.argsort(-shifts)
    median = np.searchsorted(np.cumsum(shared[order]), shared.sum() / 2)
    return float(shifts[order[max(median, 1)]])  # one population alone may hide two labels
