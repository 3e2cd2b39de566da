"""Notice when the boundaries between samples were lost, or cut through by a splitter."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._data import NAMING_ADVICE, Cohort, Sample, hash_rows, sample_codes, thin
from .._runtime import list_some, warn_once
from ..gaussian import Mixture
from ._pooling import is_pooled

Result = TypeVar("Result")

_PROBES = 64  # a tenth of a training sample holds one of so many rows, 999 times in 1,000
_MAX_ERRORS = 5  # standard errors by which the means of two parts of a sample can differ


@dataclass(frozen=True)
class Fingerprint:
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

    def is_same(self, sample: Sample) -> bool:
        """Tell whether a sample is this one, whatever its name, row order and precision."""
        return (
            len(sample.cells) == self.n_cells
            and bool(np.isin(self.cell_hashes, hash_rows(sample.cells)).all())
            and np.allclose(sample.cells.mean(axis=0, dtype=float), self.mean, atol=1e-6)
        )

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
    # Level by level, as pandas would hash every value that any sample has in a level.
    levels = (index.get_level_values(level) for level in range(index.nlevels))
    columns = [pd.util.hash_pandas_object(values).to_numpy() for values in levels]
    return np.array(columns, np.uint64).sum(axis=0)


def map_watching_boundaries(
    cohort: Cohort,
    estimator: BaseEstimator,
    function: Callable[[Sample], Result],
    n_jobs: int | None,
    templates: list[Mixture] | None,
    fingerprints: Mapping[Hashable, Fingerprint],
) -> tuple[list[Result], bool]:
    """Return `cohort.map`, and whether it warned of samples that are pooled or split.

    `templates` is None for a model that was fitted on one sample.
    """
    if not cohort.is_stacked or (templates is None and not cohort.is_named):
        return cohort.map(estimator, function, n_jobs), False
    suspect: Callable[[Sample], bool]
    if cohort.is_named:
        known = {name: fingerprints[name] for name in cohort.names if name in fingerprints}
        suspect = partial(_is_split, known)
    else:
        sizes = [fingerprint.n_cells for fingerprint in fingerprints.values()]
        suspect = partial(
            is_pooled, max(templates or [], key=len), float(np.median(sizes or np.inf))
        )
    pairs = cohort.map(estimator, partial(_both, function, suspect), n_jobs)
    names = [name for name, (_, flag) in zip(cohort.names, pairs, strict=True) if flag]
    if names and cohort.is_named:
        warn_split(names)
    elif names:
        warn_pooled("its populations shift together from one run of rows to the next")
    return [result for result, _ in pairs], bool(names)


def warn_split(names: Sequence[Hashable]) -> None:
    """Warn that some samples are partly in training and partly in X."""
    warn_once(
        f"Other cells of the sample(s) {list_some(names, 3)} were used for training, so "
        "scores will be too good. An integer cv, KFold and train_test_split split by cell: "
        "split by sample, with cv=SampleKFold() from optimalflow_sklearn.model_selection.",
        stacklevel=5,
        key="split",
    )


def warn_pooled(sign: str) -> None:
    """Warn that X seems to stack several samples without naming them."""
    warn_once(
        f"X names no samples and is taken as one, but it seems to pool several: {sign}. The "
        f"model adapts to each sample, so pooling them spoils the result. {NAMING_ADVICE}",
        stacklevel=5,
        key="pooled",
    )


def check_y_names(cohort: Cohort, y: object) -> None:
    """Warn if y still names the samples that X no longer does."""
    if not cohort.is_named and (found := sample_codes(y)) and len(found[1]) > 1:
        warn_pooled(f"the index of y names {len(found[1])}")


def _both(first: Callable, second: Callable, sample: Sample) -> tuple[Any, bool]:
    return first(sample), second(sample)


def _is_split(fingerprints: Mapping[Hashable, Fingerprint], sample: Sample) -> bool:
    return sample.name in fingerprints and fingerprints[sample.name].is_other_part(sample)
