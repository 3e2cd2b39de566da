"""The similarity distances between many samples."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np
from scipy.spatial.distance import cdist

from .._runtime import kept_while_alive, map_blocks, spread
from ..gaussian import FactoredGaussians, Mixture, match_markers, pairwise_distances, root_embedding
from ._plan import component_masses, cost_ratio, ground_costs

MAX_EXACT = 100  # about 5,000 pairs, which take seconds
_PAIRS_A_TASK = 1_024  # enough to repay sending a task
_MAX_TASKS = 64  # every task carries all the samples
Components = TypeVar("Components")


@dataclass(frozen=True)
class _Comparison(Generic[Components]):
    """The masses and the components of the samples of the rows and of the columns."""

    rows: list[tuple[np.ndarray, Components]]
    columns: list[tuple[np.ndarray, Components]]
    costs: Callable[[Components, Components], np.ndarray]
    upper_only: bool
    block_size: int

    def __call__(self, strip: slice) -> np.ndarray:
        chosen = range(len(self.rows))[strip]
        distances = np.zeros((len(chosen), len(self.columns)))
        pairs = [(i, j) for i, j in np.ndindex(distances.shape) if self._wants(chosen[i], j)]

        def compare(block: slice) -> None:
            for i, j in pairs[block]:
                (masses_a, a), (masses_b, b) = self.rows[chosen[i]], self.columns[j]
                distances[i, j] = cost_ratio(masses_a, masses_b, self.costs(a, b))

        map_blocks(compare, len(pairs), self.block_size)
        return distances

    def _wants(self, row: int, column: int) -> bool:
        return row < column or not self.upper_only


def similarity_distances(
    mixtures_a: Sequence[Mixture],
    mixtures_b: Sequence[Mixture] | None = None,
    equal_weights: bool = True,
    n_jobs: int | None = None,
    max_exact: int | None = MAX_EXACT,
    ground: str = "wasserstein",
) -> np.ndarray:
    """Return the similarity distances (n_a, n_b), or (n_a, n_a) within one set.

    If a set has more than `max_exact` samples, the Wasserstein cost between populations is the
    upper bound of `root_embedding`, which needs no eigenvalues. Transport stays exact.
    """
    mixtures = [*mixtures_a, *(mixtures_b or ())]
    if named := [mixture for mixture in mixtures if mixture.markers]:
        mixtures = [match_markers(named[0], mixture) for mixture in mixtures]
    if len(widths := sorted({each.means.shape[1] for each in mixtures})) > 1:
        raise ValueError(f"Cannot compare samples with different numbers of markers: {widths}.")
    within, n_rows = mixtures_b is None, len(mixtures_a)
    is_large = max_exact is not None and max(n_rows, len(mixtures) - n_rows) > max_exact
    bounded = is_large and ground == "wasserstein"
    components, costs = _choose_costs(mixtures, ground, bounded)
    masses = [component_masses(mixture, equal_weights) for mixture in mixtures]
    samples = list(zip(masses, components, strict=True))
    rows, columns = samples[:n_rows], samples if within else samples[n_rows:]

    # Exact costs release the interpreter's lock; the bound is too quick for threads to help.
    compare = _Comparison(rows, columns, costs, within, _PAIRS_A_TASK if bounded else 1)
    n_tasks = min(math.ceil(n_rows * len(columns) / _PAIRS_A_TASK), n_rows, _MAX_TASKS)
    strips = [slice(i, None, n_tasks) for i in range(n_tasks)]  # interleaved, so of equal work
    results = spread(compare, strips, n_jobs, "processes" if bounded else "threads")
    distances = np.zeros((n_rows, len(columns)))
    for strip, values in zip(strips, results, strict=True):
        distances[strip] = values
    return distances + distances.T if within else distances


def _choose_costs(
    mixtures: list[Mixture], ground: str, bounded: bool
) -> tuple[list, Callable[..., np.ndarray]]:
    """Return each sample's components in the form that the returned cost function takes."""
    if ground != "wasserstein":
        return mixtures, partial(ground_costs, ground=ground)
    if bounded:
        return list(map(_embed, mixtures)), cdist
    return list(map(_factor, mixtures)), pairwise_distances


@kept_while_alive
def _factor(mixture: Mixture) -> FactoredGaussians:
    return FactoredGaussians.from_moments(mixture.means, mixture.covariances)


@kept_while_alive
def _embed(mixture: Mixture) -> np.ndarray:
    return root_embedding(FactoredGaussians.from_moments(mixture.means, mixture.covariances)).means
