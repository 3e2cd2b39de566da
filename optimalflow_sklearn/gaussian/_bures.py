"""The 2-Wasserstein distance and barycenter of Gaussians.

Everything works on factors F with covariance F F'. The Bures distance is the least
``|F_a - F_b Q|`` over orthogonal Q, which needs no inverse and so holds for singular covariances.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._runtime import map_blocks, single_blas_thread
from ._mixture import check_covariances

_EPS = np.finfo(float).eps
_BLOCK_VALUES = 200_000  # matrix entries in one block of pairs, to stay in cache
_DISTANCE_TOL = 1e-7  # on the worst-case relative rounding error of a squared distance
_BARYCENTER_TOL = 1e-7  # on the last step, relative to each marker's standard deviation
_BARYCENTER_MAX_ITER = 200


@dataclass(frozen=True)
class FactoredGaussians:
    """Means (n, d) and covariance factors (n, d, d); point masses may have factors (n, d, 0)."""

    means: np.ndarray
    factors: np.ndarray

    @classmethod
    def from_moments(cls, means: ArrayLike, covariances: ArrayLike) -> Self:
        m, c = np.asarray(means, dtype=float), np.asarray(covariances, dtype=float)
        if m.ndim != 2 or c.shape != (*m.shape, m.shape[1]):
            raise ValueError(
                "means and covariances must have shapes (n, d) and (n, d, d), "
                f"got {m.shape} and {c.shape}."
            )
        if not (np.isfinite(m).all() and np.isfinite(c).all()):
            raise ValueError("means and covariances must not contain NaN or infinity.")
        with single_blas_thread():  # from about 30 markers BLAS would start threads, and be slower
            return cls(m, factor_covariances(c))

    def __len__(self) -> int:
        return len(self.means)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.means[rows], self.factors[rows])

    @property
    def covariances(self) -> np.ndarray:
        return self.factors @ self.factors.swapaxes(1, 2)


def factor_covariances(covariances: np.ndarray) -> np.ndarray:
    """Return F with F F' equal to each covariance, as accurate for narrow markers as for wide."""
    scale = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).clip(0))
    unit = np.where(scale > 0, scale, 1)
    correlations = covariances / unit[:, :, None] / unit[:, None, :]
    values, vectors = np.linalg.eigh(correlations.clip(-1, 1))
    # The root would blow a zero eigenvalue's rounding error up from 1e-16 to 1e-8.
    values[values < 4 * scale.shape[1] * _EPS * values[:, -1:]] = 0
    factors = scale[:, :, None] * vectors * np.sqrt(values)[:, None, :]
    # Triangular from the widest marker down, so that products of factors are graded matrices,
    # whose small singular values survive rounding.
    order = np.argsort(-scale, axis=1, kind="stable")[:, :, None]
    ordered = np.take_along_axis(factors, order, axis=1)
    upper = np.asarray(np.linalg.qr(ordered.swapaxes(1, 2), mode="r"))
    np.put_along_axis(factors, order, upper.swapaxes(1, 2), axis=1)
    return factors


def root_embedding(gaussians: FactoredGaussians) -> FactoredGaussians:
    """Return point masses whose Euclidean distances bound the Gaussians' from above.

    A point is the mean and the symmetric root of the covariance. The bound is exact for
    covariances with the same axes, and never more than sqrt(2) times the distance.
    """
    n, d = gaussians.means.shape
    roots = _align(gaussians.factors, np.eye(d))
    i, j = np.triu_indices(d)
    points = np.hstack([gaussians.means, roots[:, i, j] * np.where(i == j, 1, np.sqrt(2))])
    return FactoredGaussians(points, np.empty((n, points.shape[1], 0)))


def _align(factors: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the factor of each covariance that is closest to its target (Procrustes)."""
    left, _, right = np.linalg.svd(factors.swapaxes(-1, -2) @ targets)
    return factors @ (left @ right)


def _squared_norms(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nij->n", matrices, matrices)


def paired_squared_distances(a: FactoredGaussians, b: FactoredGaussians) -> np.ndarray:
    """Return the squared distance from ``a[i]`` to ``b[i]`` for each i."""
    shifts = np.square(a.means - b.means).sum(axis=1)
    traces = _squared_norms(a.factors) + _squared_norms(b.factors)
    # A power of two, which rounds nothing, keeps the fourth powers below from overflowing.
    unit = np.ldexp(1.0, np.frexp(traces)[1])[:, None]
    cross = a.factors.swapaxes(1, 2) @ b.factors
    cross /= unit[:, None]
    # The copy avoids NumPy's symmetric product, which is slower on small matrices.
    values = np.linalg.eigvalsh(cross @ cross.swapaxes(1, 2).copy())
    roots = np.sqrt(values.clip(0))
    squared = shifts + (traces - 2 * (unit * roots).sum(axis=1))

    # Eigenvalues alone are fast, but lose digits to cancellation and to roots of values near
    # zero. The few pairs where that could show are redone as a sum of squares.
    error = (np.sqrt(values.clip(0) + _EPS * values[:, -1:].clip(0)) - roots).sum(axis=1)
    error *= unit[:, 0]
    redo = np.flatnonzero(2 * (error + roots.shape[1] * _EPS * traces) > _DISTANCE_TOL * squared)
    if len(redo):
        first, second = a.factors[redo], b.factors[redo]
        differ = (first != second).any(axis=(1, 2))
        squared[redo] = shifts[redo] + differ * _squared_norms(_align(first, second) - second)
    return squared


def pairwise_distances(a: FactoredGaussians, b: FactoredGaussians | None = None) -> np.ndarray:
    """Return the distances (n_a, n_b), or (n_a, n_a) within `a`, a block of pairs at a time."""
    other = a if b is None else b
    n_markers = a.means.shape[1]
    if other.means.shape[1] != n_markers:
        raise ValueError(
            f"Cannot compare Gaussians of {n_markers} and {other.means.shape[1]} markers."
        )
    distances = np.zeros((len(a), len(other)))

    def fill(block: slice) -> None:
        rows, columns = np.divmod(np.arange(*block.indices(distances.size)), len(other))
        if b is None:
            rows, columns = rows[rows < columns], columns[rows < columns]
        distances[rows, columns] = np.sqrt(paired_squared_distances(a[rows], other[columns]))
        if b is None:
            distances[columns, rows] = distances[rows, columns]

    if distances.size:
        map_blocks(fill, distances.size, max(_BLOCK_VALUES // n_markers**2, 1))
    return distances


def _check_gaussians(means: ArrayLike, covariances: ArrayLike) -> FactoredGaussians:
    gaussians = FactoredGaussians.from_moments(means, covariances)
    check_covariances(np.asarray(covariances, dtype=float))
    return gaussians


def wasserstein_distances(
    means_a: ArrayLike,
    covs_a: ArrayLike,
    means_b: ArrayLike | None = None,
    covs_b: ArrayLike | None = None,
) -> np.ndarray:
    """Compute the 2-Wasserstein distance between every pair of Gaussians.

    Its square is ``|m_a - m_b|^2 + tr(A) + tr(B) - 2 tr((A^1/2 B A^1/2)^1/2)``: the squared
    distance between the means plus the squared `bures_distance` (Dowson and Landau, 1982).

    Parameters
    ----------
    means_a : array-like of shape (n_a, n_markers)
    covs_a : array-like of shape (n_a, n_markers, n_markers)
        Positive semi-definite; they may be singular or zero.
    means_b : array-like of shape (n_b, n_markers), default=None
    covs_b : array-like of shape (n_b, n_markers, n_markers), default=None
        Without a second set, the first is compared with itself in half the time.

    Returns
    -------
    ndarray of shape (n_a, n_b)
        Distances, not squared.

    Examples
    --------
    >>> wasserstein_distances([[0.0], [3.0]], [[[1.0]], [[25.0]]]).round(6).tolist()
    [[0.0, 5.0], [5.0, 0.0]]
    """
    a = _check_gaussians(means_a, covs_a)
    if means_b is None and covs_b is None:
        return pairwise_distances(a)
    if means_b is None or covs_b is None:
        raise ValueError("Give both means_b and covs_b, or neither.")
    return pairwise_distances(a, _check_gaussians(means_b, covs_b))


def bures_distance(a: ArrayLike, b: ArrayLike) -> float:
    """Compute the Bures distance between two covariance matrices.

    Its square is ``tr(A) + tr(B) - 2 tr((A^1/2 B A^1/2)^1/2)``. It is the 2-Wasserstein distance
    between two Gaussians of one mean (Bhatia, Jain and Lim, "On the Bures-Wasserstein distance
    between positive definite matrices", 2019).

    Parameters
    ----------
    a, b : array-like of shape (n_markers, n_markers)
        Symmetric and positive semi-definite; they may be singular or zero.

    Returns
    -------
    float
        The distance, not squared.

    Examples
    --------
    >>> round(bures_distance([[1.0, 0.0], [0.0, 1.0]], [[16.0, 0.0], [0.0, 25.0]]), 6)
    5.0
    """
    first, second = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    if first.ndim != 2 or not first.shape == second.shape == first.shape[::-1]:
        raise ValueError(
            f"a and b must be square matrices of one size, got {first.shape} and {second.shape}."
        )
    return float(wasserstein_distances(np.zeros((2, len(first))), [first, second])[0, 1])


def average_means(means: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the weighted mean, exact in a marker on which all agree."""
    return means[0] + shares @ (means - means[0])


def step_to_barycenter(factors: np.ndarray, shares: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Return the next fixed-point iterate after `factor`; its cost is never higher."""
    return np.einsum("n,nij->ij", shares, _align(factors, factor))


def barycenter_factor(factors: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return a factor of the barycenter's covariance, for positive shares that sum to 1."""
    if (factors == factors[0]).all():
        return factors[0]
    if len(factors) == 2:  # a point on the geodesic
        return shares[0] * factors[0] + shares[1] * _align(factors[1], factors[0])
    # The mean covariance spans every direction that the barycenter can.
    pooled = np.einsum("n,nij->ij", shares, factors @ factors.swapaxes(1, 2))
    factor = factor_covariances(pooled[None])[0]
    tolerance = _BARYCENTER_TOL**2 * np.diag(pooled)
    for _ in range(_BARYCENTER_MAX_ITER):
        previous, factor = factor, step_to_barycenter(factors, shares, factor)
        if (np.square(factor - previous).sum(axis=1) <= tolerance).all():
            break
    return factor


def check_weights(weights: ArrayLike | None, n: int, name: str) -> np.ndarray:
    """Return `n` valid weights as floats; None means ones."""
    values = np.ones(n) if weights is None else np.asarray(weights, dtype=float)
    if values.shape != (n,):
        raise ValueError(f"{name} must have shape ({n},), got {values.shape}.")
    if not np.isfinite(values).all() or (values < 0).any() or not values.any():
        raise ValueError(f"{name} must be finite, non-negative and not all zero.")
    return values


def wasserstein_barycenter(
    means: ArrayLike, covs: ArrayLike, weights: ArrayLike | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Find the Gaussian of least weighted squared 2-Wasserstein distance to the given ones.

    Its covariance solves ``S = sum_i w_i (S^1/2 S_i S^1/2)^1/2``, by the fixed-point iteration
    of Alvarez-Esteban, del Barrio, Cuesta-Albertos and Matran, "A fixed-point approach to
    barycenters in Wasserstein space" (2016). That stops at a relative step of 1e-7, or after
    200 steps, which singular covariances can need. Its mean is the weighted mean.

    Parameters
    ----------
    means : array-like of shape (n, n_markers)
    covs : array-like of shape (n, n_markers, n_markers)
        Positive semi-definite; they may be singular or zero.
    weights : array-like of shape (n,), default=None
        Non-negative; scaled to sum to 1. Equal by default.

    Returns
    -------
    mean : ndarray of shape (n_markers,)
    covariance : ndarray of shape (n_markers, n_markers)

    Examples
    --------
    >>> mean, covariance = wasserstein_barycenter([[0.0], [4.0]], [[[1.0]], [[9.0]]])
    >>> mean.tolist(), covariance.round(6).tolist()
    ([2.0], [[4.0]])
    """
    gaussians = _check_gaussians(means, covs)
    masses = check_weights(weights, len(gaussians), "weights")
    gaussians, shares = gaussians[masses > 0], masses[masses > 0] / masses.sum()
    factor = barycenter_factor(gaussians.factors, shares)
    return average_means(gaussians.means, shares), factor @ factor.T
