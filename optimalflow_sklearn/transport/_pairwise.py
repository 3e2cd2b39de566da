"""The similarity distances between many samples."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.spatial.distance import cdist

from .._runtime import map_blocks, map_on_dask, uses_dask
from ..gaussian import FactoredGaussians, Mixture, pairwise_distances, root_embedding
from ._plan import component_masses, cost_ratio

MAX_EXACT = 100
_TILE = 32  # a task compares this many samples with as many others


class _Prepared(NamedTuple):
    masses: np.ndarray
    gaussians: FactoredGaussians


def similarity_distances(
    mixtures_a: Sequence[Mixture],
    mixtures_b: Sequence[Mixture] | None = None,
    equal_weights: bool = True,
    n_jobs: int | None = None,
    max_exact: int | None = MAX_EXACT,
) -> np.ndarray:
    """Return the Wasserstein similarity distances (n_a, n_b), or (n_a, n_a) within one set.

    If a set has more than `max_exact` samples, the cost between populations is the upper bound
    of `root_embedding`, which needs no eigenvalues for each pair. Transport stays exact.
    """
    within = mixtures_b is None
    exact = max_exact is None or max(len(mixtures_a), len(mixtures_b or ())) <= max_exact
    widths = sorted({each.means.shape[1] for each in (*mixtures_a, *(mixtures_b or ()))})
    if len(widths) > 1:
        raise ValueError(f"Cannot compare samples with different numbers of markers: {widths}.")
    rows = [_prepare(mixture, equal_weights, exact) for mixture in mixtures_a]
    columns = (
        rows if mixtures_b is None else [_prepare(m, equal_weights, exact) for m in mixtures_b]
    )
    tiles = [
        (slice(i, i + _TILE), slice(j, j + _TILE))
        for i, j in product(range(0, len(rows), _TILE), range(0, len(columns), _TILE))
        if i <= j or not within
    ]
    if uses_dask():  # each worker gets all samples once, which is less than some with every tile
        results = list(map_on_dask(partial(_compare_slices, rows, columns, within, exact), tiles))
    else:
        # Exact costs release the interpreter's lock; the bound is too quick for threads to help.
        results = Parallel(n_jobs=n_jobs, prefer="threads" if exact else "processes")(
            delayed(_compare_tile)(rows[i], columns[j], within and i == j, exact) for i, j in tiles
        )
    distances = np.zeros((len(rows), len(columns)))
    for tile, values in zip(tiles, results, strict=True):
        distances[tile] = values
    return distances + distances.T if within else distances


def _prepare(mixture: Mixture, equal_weights: bool, exact: bool) -> _Prepared:
    gaussians = FactoredGaussians.from_moments(mixture.means, mixture.covariances)
    return _Prepared(
        component_masses(mixture, equal_weights), gaussians if exact else root_embedding(gaussians)
    )


def _compare_slices(
    rows: list[_Prepared], columns: list[_Prepared], within: bool, exact: bool, tile: tuple
) -> np.ndarray:
    i, j = tile
    return _compare_tile(rows[i], columns[j], within and i == j, exact)


def _compare_tile(
    rows: list[_Prepared], columns: list[_Prepared], upper_only: bool, exact: bool
) -> np.ndarray:
    distances = np.zeros((len(rows), len(columns)))
    pairs = [(i, j) for i, j in np.ndindex(distances.shape) if i < j or not upper_only]

    def compare(block: slice) -> None:
        for i, j in pairs[block]:
            a, b = rows[i].gaussians, columns[j].gaussians
            costs = pairwise_distances(a, b) if exact else cdist(a.means, b.means)
            distances[i, j] = cost_ratio(rows[i].masses, columns[j].masses, costs)

    map_blocks(compare, len(pairs), 1 if exact else _TILE**2)
    return distances
