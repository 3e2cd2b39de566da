"""TClust's iteration: assign and trim the cells, then refit the restricted Gaussians.

Every array has a leading axis of runs, so that many starts share each matrix product.
Cells are centred and of about unit scale.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._runtime import map_blocks
from ..gaussian import (
    RESTRICTIONS,
    GaussianKernel,
    choose_block_size,
    count_terms,
    find_best,
    moments_from_terms,
    quadratic_terms,
    softmax_with_log_sum,
)

_MAX_CANCELLATION = 1e6  # moments that lose more than 6 digits are taken again from the cells
_ROUNDING_VARIANCE = 1e-30
_POINT_VARIANCE = 1e-12  # stands in for zero when every cluster is a single point


@dataclass(frozen=True)
class Problem:
    """The settings that define the objective."""

    alpha: float
    restriction: str
    factor: float
    equal_weights: bool
    soft: bool
    tol: float


class Runs(NamedTuple):
    """The Gaussians of several runs, with covariances as eigenvalues and eigenvectors."""

    weights: np.ndarray  # (n_runs, k)
    means: np.ndarray  # (n_runs, k, d)
    variances: np.ndarray  # (n_runs, k, d)
    axes: np.ndarray  # (n_runs, k, d, d)

    def take(self, runs: np.ndarray | slice | int) -> "Runs":
        return Runs(*(part[runs] for part in self))

    def kernel(self) -> GaussianKernel:
        """Return one kernel for the clusters of all the runs, run after run."""
        weights, means, variances, axes = (part.reshape(-1, *part.shape[2:]) for part in self)
        return GaussianKernel.from_spectra(means, variances, axes, weights)

    def covariances(self) -> np.ndarray:
        return (self.axes * self.variances[..., None, :]) @ self.axes.swapaxes(-1, -2)


class Outcome(NamedTuple):
    """Where the runs ended, and how each got there."""

    runs: Runs
    objectives: np.ndarray
    n_iter: np.ndarray
    converged: np.ndarray

    def best(self, n_runs: int) -> "Outcome":
        top = np.argsort(-self.objectives, kind="stable")[:n_runs]
        return Outcome(self.runs.take(top), *(record[top] for record in self[1:]))


def count_trimmed(n_cells: int, alpha: float) -> int:
    """Return ceil(alpha x n_cells), minding that 100 * 0.07 comes out a little over 7."""
    return math.ceil(round(n_cells * alpha, 7))


def restrict(
    sizes: np.ndarray, means: np.ndarray, covariances: np.ndarray, problem: Problem
) -> Runs:
    """Return the likeliest allowed Gaussians for clusters with these moments."""
    variances, axes = np.linalg.eigh(covariances)
    variances[variances < _ROUNDING_VARIANCE] = 0
    variances = RESTRICTIONS[problem.restriction](variances, sizes, problem.factor)
    variances[variances.min(axis=(1, 2)) == 0] = _POINT_VARIANCE
    if problem.equal_weights:  # not rescaled, which would reward a run for emptying a cluster
        return Runs((sizes > 0) / sizes.shape[1], means, variances, axes)
    return Runs(sizes / sizes.sum(axis=1, keepdims=True), means, variances, axes)


def iterate(cells: np.ndarray, start: Runs, problem: Problem, max_iter: int) -> Outcome:
    """Improve each run until it converges, for at most `max_iter` steps."""
    (n_runs, k, d), n_cells = start.means.shape, len(cells)
    members, objectives = _assign(cells, start, problem)
    outcome = Outcome(
        Runs(*map(np.copy, start)), objectives, np.zeros(n_runs, int), np.zeros(n_runs, bool)
    )
    sums = _sum_terms(cells, members, k)
    largest_squares = np.zeros((n_runs, k, d))
    active = np.arange(n_runs)
    for step in range(1, max_iter + 1):
        sizes, means, covariances = _find_moments(cells, members, sums, largest_squares)
        empty = sizes == 0
        means[empty] = outcome.runs.means[active][empty]
        runs = restrict(sizes, means, covariances, problem)
        previous = members
        members, objectives = _assign(cells, runs, problem)

        gains = objectives - outcome.objectives[active]
        if problem.soft:
            done = gains <= problem.tol * n_cells
        else:  # without a gain, the cells that still move are ties
            done = (members == previous).all(axis=1) | ((gains <= 0) & (step > 1))
        for stored, part in zip(outcome.runs, runs, strict=True):
            stored[active] = part
        outcome.objectives[active], outcome.converged[active] = objectives, done
        outcome.n_iter[active] = step
        if done.all() or step == max_iter:
            break
        if done.any():
            active, members, previous, sums, largest_squares = (
                part[~done] for part in (active, members, previous, sums, largest_squares)
            )
        if problem.soft:
            sums = _sum_terms(cells, members, k)
        else:
            moved = np.flatnonzero((members != previous).any(axis=0))
            sums += _sum_terms(cells[moved], members[:, moved], k, previous[:, moved])
    return outcome


def _assign(cells: np.ndarray, runs: Runs, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return the memberships and each run's objective.

    Hard memberships are (n_runs, n_cells) labels, with k for a trimmed cell. Soft ones are
    (n_runs, k, n_cells) probabilities, all zero for a trimmed cell.
    """
    (n_runs, k), n_cells = runs.weights.shape, len(cells)
    kernel, assign = runs.kernel(), softmax_with_log_sum if problem.soft else find_best
    scores = np.empty((n_runs, n_cells))
    if problem.soft:
        members = np.empty((n_runs, k, n_cells))
    else:
        members = np.empty((n_runs, n_cells), dtype=np.min_scalar_type(k))

    def fill(rows: slice) -> None:
        block = kernel.score_block(cells[rows]).reshape(n_runs, k, -1)
        members[..., rows], scores[:, rows] = assign(block)

    map_blocks(fill, n_cells, kernel.block_size)
    if n_trimmed := count_trimmed(n_cells, problem.alpha):
        run = np.arange(n_runs)[:, None]
        trimmed = np.argpartition(scores, n_trimmed - 1, axis=1)[:, :n_trimmed]
        members[run, ..., trimmed] = 0 if problem.soft else k
        scores[run, trimmed] = 0
    return members, scores.sum(axis=1)


def _sum_terms(
    cells: np.ndarray, members: np.ndarray, k: int, previous: np.ndarray | None = None
) -> np.ndarray:
    """Sum each cluster's quadratic terms, less those under the `previous` labels."""
    n_terms, n_runs = count_terms(cells.shape[1]), len(members)
    clusters = np.arange(k, dtype=np.min_scalar_type(k))[:, None]

    def add(rows: slice) -> np.ndarray:
        shares = members[..., rows]
        if members.ndim == 2:
            shares = (shares[:, None] == clusters).view(np.int8)
        if previous is not None:
            shares -= previous[:, None, rows] == clusters
        shares = shares.astype(float, copy=False).reshape(n_runs * k, -1)
        return shares @ quadratic_terms(cells[rows]).T

    size = choose_block_size(n_terms + n_runs * k)

    def add_several(rows: slice) -> np.ndarray:
        starts = range(rows.start, rows.stop, size)
        return np.asarray(sum(add(slice(i, i + size)) for i in starts))

    # At most 64 partial sums are held, however many cells there are.
    partial_sums = map_blocks(add_several, len(cells), size * (len(cells) // (64 * size) + 1))
    return np.reshape(sum(partial_sums), (n_runs, k, n_terms))


def _find_moments(
    cells: np.ndarray, members: np.ndarray, sums: np.ndarray, largest_squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the clusters' sizes, means and covariances, and update `largest_squares`.

    The rounding error of a running sum of squares is set by the largest it has ever been.
    """
    sizes, means, covariances = (
        part.reshape(sums.shape[:2] + part.shape[1:])
        for part in moments_from_terms(sums.reshape(-1, sums.shape[2]))
    )
    scatter = sizes[..., None] * np.diagonal(covariances, axis1=2, axis2=3)
    np.maximum(largest_squares, scatter + sizes[..., None] * means**2, out=largest_squares)
    inexact = (largest_squares > _MAX_CANCELLATION * scatter).any(axis=2) & (sizes > 0)
    for run, cluster in zip(*np.nonzero(inexact), strict=True):
        shares = members[run] == cluster if members.ndim == 2 else members[run, cluster]
        rows = np.flatnonzero(shares)
        origin, shares = cells[shares.argmax()], shares[rows] / sizes[run, cluster]
        centred = cells[rows] - origin
        offset = shares @ centred
        centred -= offset
        means[run, cluster] = origin + offset
        covariances[run, cluster] = (centred.T * shares) @ centred
    return sizes, means, covariances
