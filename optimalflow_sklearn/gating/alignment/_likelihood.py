"""Fit the map that makes unlabelled cells likeliest under a template.

Population weights are free, so a change of proportions is not mistaken for a shift.
Both fits are EM with a Newton step for the map, whose Jacobian is part of the likelihood.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime import kept_while_alive
from ...gaussian import (
    coefficients_from_precisions,
    moments_from_terms,
    quadratic_coefficients,
    quadratic_terms,
    softmax,
)
from ._atlas import AlignedTemplate
from ._marker_map import KNOTS, SLOPE_RANGE, MarkerMap, segments
from ._units import LIMIT, REACH

_OUTLIER_DENSITY = -2.0  # a marker's log-density for a cell of no population
_MAP_PRIOR = 1.0  # the pull towards the usual map, a cell; it slackens far from it
_PRIOR_CELLS = 300  # and a fixed pull, which holds a handful of cells in place
_PRIOR_COUNT = 10  # cells in the usual proportions, so that no weight reaches zero
_STIFFNESS = 1.5
_TAILS = 10  # degrees of freedom of the Student densities that fit the bend
_BALANCE = 0.2  # gives small populations more weight in the bend
_NEGLIGIBLE = 4  # times `tol`: this share of a cell's largest membership hardly steers the bend
_ROUNDING = 1e-6  # of float32


class Fit(NamedTuple):
    """`score` is the mean log-likelihood of a cell, less the cost of an unusual map."""

    score: float
    map: MarkerMap
    weights: np.ndarray


def prepare_terms(cells: np.ndarray) -> np.ndarray:
    """Return what `fit_affine` needs of standardised cells."""
    return quadratic_terms(np.clip(cells, -REACH, REACH))


@kept_while_alive
def invert_blurred(template: AlignedTemplate, blur: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverses and log-determinants of a template's covariances, with a ridge."""
    covariances = template.covariances + blur * np.eye(template.means.shape[1])
    return np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1]


def fit_affine(
    terms: np.ndarray,
    template: AlignedTemplate,
    start: MarkerMap,
    n_steps: int,
    blur: float = 0,
    map_prior: float = _MAP_PRIOR,
    momentum: float = 0,
    anchor: MarkerMap | None = None,
) -> Fit:
    """Fit a shift and a stretch of each marker.

    With `blur`, the first half of the steps see a wider template, which draws the map in
    from farther away. `momentum` repeats a share of the last step, for templates whose Gaussians
    overlap so much that EM crawls. The map is kept near the `anchor`, or else the usual map.
    """
    d, n_cells = template.means.shape[1], terms.shape[1]
    anchor = anchor or template.usual_map
    usual = np.concatenate([anchor.stretch, anchor.offset])
    prior, floor = map_prior + _PRIOR_CELLS / n_cells, _OUTLIER_DENSITY * d
    theta, weights = np.concatenate([start.stretch, start.offset]), template.weights
    last = theta
    for step in range(n_steps):
        extra = blur * max(0, 1 - 2 * step / n_steps) ** 2
        precisions, volumes = invert_blurred(template, extra)
        stretch, offset = theta[:d], theta[d:]
        # Moving the Gaussians back is cheaper than moving the cells forward.
        coefficients = coefficients_from_precisions(
            (template.means - offset) / stretch,
            precisions * np.outer(stretch, stretch),
            volumes - 2 * np.log(stretch).sum(),
            weights,
        )
        scores = coefficients.astype(terms.dtype) @ terms
        top = np.maximum(scores.max(axis=0), floor)
        scores -= top
        np.exp(scores.clip(-60, 0, out=scores), out=scores)
        density = scores.sum(axis=0) + np.exp(np.maximum(floor - top, -60))
        gaps = (theta - usual) ** 2
        score = np.mean(top + np.log(density)) - prior / 2 * np.log1p(gaps).sum()
        scores /= density
        counts, means, scatter = moments_from_terms(scores @ terms.T)
        shares = _limit_influence(counts / counts.sum(), template)
        before, weights = np.append(theta, weights), _update_weights(counts, template)
        curvature, pull = _normal_equations(shares, means, scatter, template.means, precisions)
        hold = prior / (1 + gaps)
        best = _newton(theta, curvature + np.diag(hold), pull + hold * usual)
        theta, last = best + momentum * (best - last) * (0 < step < n_steps - 1), best
        theta[:d] = np.clip(theta[:d], *SLOPE_RANGE)
        if not extra and np.abs(np.append(theta, weights) - before).max() < template.tol:
            break
    return Fit(float(score), MarkerMap(theta[:d], theta[d:]), weights)


def _update_weights(counts: np.ndarray, template: AlignedTemplate) -> np.ndarray:
    counts = counts + (_PRIOR_COUNT + template.weight_prior * counts.sum()) * template.weights
    return counts / counts.sum()


def _limit_influence(shares: np.ndarray, template: AlignedTemplate) -> np.ndarray:
    """Keep a swollen population, such as a tumour, from dragging the map onto its neighbour."""
    shares = np.minimum(shares, 2 * template.weights + 0.03)
    return shares / shares.sum()


def _normal_equations(
    shares: np.ndarray,
    means: np.ndarray,
    scatter: np.ndarray,
    targets: np.ndarray,
    precisions: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Write half the mean squared Mahalanobis distance as t'Ht/2 - g't in (stretch, offset)."""
    weighted, d = shares[:, None, None] * precisions, means.shape[1]
    moments = scatter + np.einsum("ki,kj->kij", means, means)
    curvature = np.empty((2 * d, 2 * d))
    curvature[:d, :d] = np.einsum("kij,kij->ij", weighted, moments)
    curvature[:d, d:] = np.einsum("kij,ki->ij", weighted, means)
    curvature[d:, :d], curvature[d:, d:] = curvature[:d, d:].T, weighted.sum(axis=0)
    pulls = (weighted @ targets[:, :, None])[:, :, 0]
    return curvature, np.concatenate([(pulls * means).sum(axis=0), pulls.sum(axis=0)])


def _newton(theta: np.ndarray, curvature: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """Minimise t'Ht/2 - g't - sum(log stretch)."""
    d = len(theta) // 2
    for _ in range(2):
        jacobian = np.concatenate([1 / theta[:d], np.zeros(d)])
        gradient = curvature @ theta - pull - jacobian
        theta = theta - np.linalg.solve(curvature + np.diag(jacobian**2), gradient)
        theta[:d] = np.clip(theta[:d], *SLOPE_RANGE)
    return theta


def fit_bend(cells: np.ndarray, template: AlignedTemplate, affine: Fit, n_steps: int) -> Fit:
    """Add a piecewise-linear bend to an affine fit."""
    values = np.ascontiguousarray(np.clip(affine.map(cells), -LIMIT, LIMIT).T)
    d, n_cells = values.shape
    basis = np.stack([np.ones_like(values), *segments(values)], axis=1)  # (d, 5, n_cells)
    edges = np.array([-np.inf, *KNOTS, np.inf], dtype=values.dtype)[:, None]
    inside = (values[:, None] >= edges[:-1]) & (values[:, None] < edges[1:])
    straight = np.tile([0.0, 1, 1, 1, 1], (d, 1))
    kinks = np.diff(np.eye(5)[1:], axis=0)
    penalty = np.kron(np.eye(d), _STIFFNESS * kinks.T @ kinks + _PRIOR_CELLS / n_cells * np.eye(5))
    student = _student_of(template)
    bend, weights = straight, affine.weights
    for step in range(n_steps):
        moved = (bend.astype(values.dtype)[:, None] @ basis)[:, 0]
        membership, trust = student.assign(moved, weights)
        weights = _update_weights(membership.sum(axis=1), template)
        influence = _limit_influence(weights, template) ** (1 - _BALANCE)
        influence /= influence.sum() * weights * n_cells
        membership *= influence.astype(values.dtype)[:, None]
        if step and template.tol:  # on many markers, the first step's curvature serves the rest
            gradient = student.gradient(moved, basis, membership * trust)
        else:
            of_cells, gradient = student.derivatives(moved, basis, membership * trust)
        mass = np.pad(inside @ membership.sum(axis=0), ((0, 0), (1, 0)))
        slopes = np.where(straight > 0, bend, 1)
        gradient = (gradient - mass / slopes).ravel() + penalty @ (bend - straight).ravel()
        curvature = of_cells + penalty + np.diag((mass / slopes**2).ravel())
        change = np.linalg.solve(curvature, gradient).reshape(d, 5)
        bend = bend - change
        bend[:, 1:] = np.clip(bend[:, 1:], *SLOPE_RANGE)
        if np.abs(change).max() < template.tol:
            break
    return Fit(affine.score, MarkerMap(affine.map.stretch, affine.map.offset, bend), weights)


class _Student:
    """The template with heavy tails, so that stray cells do not bend the map."""

    def __init__(self, template: AlignedTemplate) -> None:
        covariances, d = template.covariances, template.means.shape[1]
        precisions = np.linalg.inv(covariances)
        peaks = -(np.linalg.slogdet(covariances)[1] + d * np.log(2 * np.pi)) / 2
        distances = -2 * quadratic_coefficients(template.means, covariances)
        distances[:, 0] += 2 * peaks
        self._peaks, self._distances = peaks, distances.astype(np.float32)
        self._negligible = max(_NEGLIGIBLE * template.tol, _ROUNDING)
        self._precisions = precisions.astype(np.float32)
        self._pulls = (precisions @ template.means[:, :, None])[:, :, 0].astype(np.float32)

    def assign(self, values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (k, n_cells) memberships, and the factors that discount far cells."""
        freedom = _TAILS + len(values)
        spread = _TAILS + (self._distances @ quadratic_terms(values.T)).clip(0, np.inf)
        heights = (self._peaks + np.log(weights)).astype(np.float32)[:, None]
        return softmax(heights - freedom / 2 * np.log(spread)), freedom / spread

    def derivatives(
        self, values: np.ndarray, basis: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the Hessian and gradient, in the bend, of half the weighted squared distances."""
        d, size, n_cells = basis.shape
        weights = weights * (weights > self._negligible * weights.max(axis=0))
        curvature, pushes = np.empty((d, size, d, size), np.float32), -self._pulls.T @ weights
        for i in range(d):
            # Row i of each cell's own mean of the precisions, from the diagonal on.
            row = self._precisions[:, i, i:].T @ weights
            pushes[i] += np.einsum("jn,jn->n", row, values[i:])
            pushes[i + 1 :] += row[1:] * values[i]
            scaled = (basis[i:] * row[:, None]).reshape(-1, n_cells)
            block = (scaled @ basis[i, :, :, None]).reshape(size, -1, size)  # faster by vectors
            curvature[i, :, i:], curvature[i:, :, i] = block, block.transpose(1, 2, 0)
        return curvature.reshape(d * size, -1), (basis @ pushes[:, :, None])[:, :, 0]

    def gradient(self, values: np.ndarray, basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return that gradient alone, from the few populations that each cell may belong to."""
        cells, pushes = values.T.copy(), np.zeros(values.shape[::-1], np.float32)
        is_member = weights > self._negligible * weights.max(axis=0)
        for k, rows in enumerate(map(np.flatnonzero, is_member)):
            pulls = cells.take(rows, axis=0) @ self._precisions[k] - self._pulls[k]
            pushes[rows] += weights[k, rows, None] * pulls
        return (basis @ pushes.T.copy()[:, :, None])[:, :, 0]


_student_of = kept_while_alive(_Student)
