"""Ground costs between Gaussians: each maps two mixtures to a matrix (k_a, k_b)."""

import numpy as np
from scipy.spatial.distance import cdist

from ..gaussian import Mixture, regularize_covariances, wasserstein_distances


def wasserstein_costs(a: Mixture, b: Mixture) -> np.ndarray:
    """The 2-Wasserstein distance, not squared."""
    return wasserstein_distances(a.means, a.covariances, b.means, b.covariances)


def mean_squared_costs(a: Mixture, b: Mixture) -> np.ndarray:
    """The expected squared distance between a point of one and a point of the other."""
    spread_a, spread_b = (np.trace(each.covariances, axis1=1, axis2=2) for each in (a, b))
    return cdist(a.means, b.means, "sqeuclidean") + np.add.outer(spread_a, spread_b)


def kl_costs(a: Mixture, b: Mixture) -> np.ndarray:
    """The mean of the Kullback-Leibler divergences in the two directions."""
    a, b = _standardize(a, b)
    precisions_a, precisions_b = np.linalg.inv(a.covariances), np.linalg.inv(b.covariances)
    costs = np.empty((len(a), len(b)))
    for row, precision in enumerate(precisions_a):
        shifts = b.means - a.means[row]
        # tr(A^-1 B + B^-1 A) - 2 d as a product of differences, which is exactly 0 for A = B.
        costs[row] = np.einsum(
            "kij,kij->k", precision - precisions_b, b.covariances - a.covariances[row]
        )
        costs[row] += np.einsum("ki,kij,kj->k", shifts, precision + precisions_b, shifts)
    return costs.clip(0) / 4


def mahalanobis_costs(a: Mixture, b: Mixture) -> np.ndarray:
    """The distance between the means, in units of the average of the two covariances."""
    a, b = _standardize(a, b)
    squared = np.empty((len(a), len(b)))
    for row, covariance in enumerate(a.covariances):
        shifts = (b.means - a.means[row])[:, :, None]
        solved = np.linalg.solve((covariance + b.covariances) / 2, shifts)
        squared[row] = (shifts * solved).sum(axis=(1, 2))
    return np.sqrt(squared.clip(0))


def _standardize(a: Mixture, b: Mixture) -> tuple[Mixture, Mixture]:
    """Make covariances safe to invert, with one floor and one unit a marker for both mixtures."""
    means = np.concatenate([a.means, b.means])
    covariances = regularize_covariances(
        Mixture(np.ones(len(means)), means, np.concatenate([a.covariances, b.covariances]))
    )
    scale = np.sqrt(np.diag(covariances.mean(axis=0)))
    means, covariances = means / scale, covariances / np.outer(scale, scale)
    return (
        Mixture(a.weights, means[: len(a)], covariances[: len(a)]),
        Mixture(b.weights, means[len(a) :], covariances[len(a) :]),
    )


GAUSSIAN_COSTS = {
    "wasserstein": wasserstein_costs,
    "kl": kl_costs,
    "mahalanobis": mahalanobis_costs,
    "mean_squared": mean_squared_costs,
}
