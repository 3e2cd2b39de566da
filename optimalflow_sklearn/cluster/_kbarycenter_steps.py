"""Seeding, assignment, trimming and updates of the trimmed k-barycenter."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..gaussian import (
    FactoredGaussians,
    average_means,
    barycenter_factor,
    paired_squared_distances,
    step_to_barycenter,
)

_TOL = 1e-9  # a change of weight below this share of it is rounding error


class Solution(NamedTuple):
    """Centres, with each element's nearest centre, squared distance to it and kept weight."""

    centres: FactoredGaussians
    labels: np.ndarray
    squared: np.ndarray
    kept: np.ndarray
    n_iter: int = 0
    converged: bool = False

    @property
    def inertia(self) -> float:
        return float(self.kept @ self.squared)


def find_nearest(
    elements: FactoredGaussians, centres: FactoredGaussians
) -> tuple[np.ndarray, np.ndarray]:
    """Return each element's nearest centre and squared distance to it."""
    bounds = lower_bounds(elements, centres)
    rows, guess = np.arange(len(elements)), bounds.argmin(axis=1)
    if not (elements.factors.size and centres.factors.size):
        return guess, bounds[rows, guess]
    ceilings = paired_squared_distances(elements, centres[guess])
    bounds[rows, guess] = np.inf
    squared = _distances_below(elements, centres, bounds, ceilings)
    squared[rows, guess] = ceilings
    return squared.argmin(axis=1), squared.min(axis=1)


def lower_bounds(a: FactoredGaussians, b: FactoredGaussians) -> np.ndarray:
    """Sum the squared distances of the marginals: a lower bound, exact if one is a point mass."""
    first, second = (np.hstack([x.means, np.linalg.norm(x.factors, axis=2)]) for x in (a, b))
    return cdist(first, second, "sqeuclidean")


def _distances_below(
    a: FactoredGaussians, b: FactoredGaussians, bounds: np.ndarray, ceilings: np.ndarray
) -> np.ndarray:
    """Return squared distances, or infinity where the bound reaches the row's ceiling."""
    squared = np.full_like(bounds, np.inf)
    rows, columns = np.nonzero(bounds < ceilings[:, None])
    squared[rows, columns] = paired_squared_distances(a[rows], b[columns])
    return squared


def trim(squared: np.ndarray, weights: np.ndarray, alpha: float) -> np.ndarray:
    """Return the weights less the farthest share `alpha`; one element may lose only a part."""
    if alpha == 0:
        return weights
    budget = (1 - alpha) * weights.sum()
    exact = weights * (squared == 0)
    if exact.sum() >= budget:  # no reason to prefer one perfect fit to another
        return exact * (budget / exact.sum())
    order = np.argsort(squared, kind="stable")
    room = np.empty_like(weights)
    room[order] = budget - (np.cumsum(weights[order]) - weights[order])
    return np.where(room > _TOL * weights, np.minimum(room, weights), 0)


def seed_centres(
    elements: FactoredGaussians,
    weights: np.ndarray,
    n_clusters: int,
    alpha: float,
    rng: np.random.RandomState,
) -> FactoredGaussians:
    """Choose centres by greedy k-means++ on trimmed weights, which keeps outliers from winning."""
    closest = np.full(len(elements), np.inf)
    chosen = []
    chances = weights
    for _ in range(n_clusters):
        trials = rng.choice(len(elements), 2 + int(np.log(n_clusters)), p=chances / chances.sum())
        squared = lower_bounds(elements, elements[trials])
        if elements.factors.size:
            squared = _distances_below(elements, elements[trials], squared, closest)
        options = np.minimum(squared.T, closest)
        costs = [trim(option, weights, alpha) * option for option in options]
        best = np.argmin(np.sum(costs, axis=1))
        chosen.append(trials[best])
        closest = options[best]
        chances = next(each for each in (costs[best], weights * closest, weights) if each.any())
    return elements[np.array(chosen)]


def descend(
    elements: FactoredGaussians,
    weights: np.ndarray,
    centres: FactoredGaussians,
    alpha: float,
    max_iter: int,
    exact: bool,
) -> Solution:
    """Alternate assignment and update until the clusters settle; the inertia never rises.

    Unless `exact`, an update takes one fixed-point step towards each barycenter, which is
    enough to compare starts.
    """

    def assign(centres: FactoredGaussians, n_iter: int) -> Solution:
        labels, squared = find_nearest(elements, centres)
        return Solution(centres, labels, squared, trim(squared, weights, alpha), n_iter)

    current = assign(centres, 0)
    for n_iter in range(1, max_iter + 1):
        previous, current = current, assign(_update(elements, current, exact), n_iter)
        moved = (current.labels != previous.labels) & (current.kept > 0)
        if not moved.any() and (np.abs(current.kept - previous.kept) <= _TOL * weights).all():
            return current._replace(converged=True)
        if previous.n_iter and current.inertia >= previous.inertia:  # only ties are moving
            return current._replace(converged=True)
    return current


def _update(elements: FactoredGaussians, solution: Solution, exact: bool) -> FactoredGaussians:
    """Move centres to their clusters' barycenters, and empty ones onto the costliest elements."""
    means, factors = solution.centres.means.copy(), solution.centres.factors.copy()
    costs = solution.kept * solution.squared
    for cluster in range(len(means)):
        rows = np.flatnonzero((solution.labels == cluster) & (solution.kept > 0))
        if not len(rows):
            if not costs.any():
                continue
            rows = costs.argmax(keepdims=True)
            costs[rows] = 0
        members, shares = elements[rows], solution.kept[rows] / solution.kept[rows].sum()
        means[cluster] = average_means(members.means, shares)
        if exact or len(rows) <= 2 or not factors.size:
            factors[cluster] = barycenter_factor(members.factors, shares)
        else:
            factors[cluster] = step_to_barycenter(members.factors, shares, factors[cluster])
    return FactoredGaussians(means, factors)
