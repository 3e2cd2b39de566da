"""TClust's random starts: many take a few steps, and ever fewer go on, on ever more cells."""

import math

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from ._tclust_steps import Outcome, Problem, Runs, iterate, restrict

_STEPS_PER_ROUND = 5
_CELLS_PER_PARAMETER = 10  # in the first round, for each cluster and marker
_MIN_CELLS = 500
_FINAL_CELLS = 50_000  # the runs that are finished visit about so many cells a step in all
_BATCH_VALUES = 4_000_000  # runs x clusters x cells iterated together


def search(
    cells: np.ndarray,
    n_clusters: int,
    problem: Problem,
    *,
    n_init: int,
    max_iter: int,
    subsample: bool,
    rng: np.random.RandomState,
    n_jobs: int | None,
) -> Outcome:
    """Return the finished runs of a search by successive halving."""
    n_cells, d = cells.shape
    size = n_cells
    if subsample:
        enough = max(_CELLS_PER_PARAMETER * n_clusters * (d + 1), _MIN_CELLS)
        size = math.ceil(enough / (1 - problem.alpha))
    shuffled = cells[rng.permutation(n_cells)]
    n_finalists = max(min(_FINAL_CELLS // n_cells, n_init // 10), 1)
    runs = _draw_starts(shuffled, n_clusters, n_init, problem, rng)
    while len(runs.weights) > n_finalists:
        steps = min(_STEPS_PER_ROUND, max_iter)
        outcome = _iterate_in_batches(shuffled[:size], runs, problem, steps, n_jobs)
        ranking = np.argsort(-outcome.objectives, kind="stable")
        runs = outcome.runs.take(ranking[: max(len(ranking) // 2, n_finalists)])
        size *= 2
    return _iterate_in_batches(cells, runs, problem, max_iter, n_jobs)


def _draw_starts(
    cells: np.ndarray, k: int, n_runs: int, problem: Problem, rng: np.random.RandomState
) -> Runs:
    n_cells, d = cells.shape
    drawn = cells[rng.randint(n_cells, size=(n_runs, k, d + 1))]
    means = drawn.mean(axis=2)
    centred = drawn - means[:, :, None]
    covariances = centred.swapaxes(2, 3) @ centred / (d + 1)
    return restrict(np.ones((n_runs, k)), means, covariances, problem)


def _iterate_in_batches(
    cells: np.ndarray, runs: Runs, problem: Problem, max_iter: int, n_jobs: int | None
) -> Outcome:
    n_runs, k = runs.weights.shape
    size = max(_BATCH_VALUES // (k * len(cells)), 1)
    batches = Parallel(n_jobs=n_jobs, require="sharedmem")(
        delayed(iterate)(cells, runs.take(slice(i, i + size)), problem, max_iter)
        for i in range(0, n_runs, size)
    )
    ends, *records = zip(*batches, strict=True)
    joined = Runs(*map(np.concatenate, zip(*ends, strict=True)))
    return Outcome(joined, *map(np.concatenate, records))
