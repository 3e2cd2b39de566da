"""Log-densities of many cells under many Gaussians, a block of cells at a time.

A Gaussian log-density is linear in a cell's quadratic terms ``1, x_i, x_i x_j (i <= j)``.
One matrix product therefore gives all of them, and sums of the same terms give the moments.
"""

from functools import cache, cached_property
from typing import Self

import numpy as np

from .._runtime import map_blocks

_BLOCK_VALUES = 300_000  # working values a block: few enough to stay in the cache
_MAX_CANCELLATION = 1e6  # the expansion may lose 6 of 16 digits
# The least log-ratios, in single and double precision. Subnormal numbers are many times slower.
_FLOOR, _DOUBLE_FLOOR = -60, -200


def count_terms(n_markers: int) -> int:
    """Return the number of quadratic terms of a cell."""
    return (n_markers + 1) * (n_markers + 2) // 2


def choose_block_size(values_per_cell: int) -> int:
    """Return how many cells to take at once when each needs so many working values."""
    return max(_BLOCK_VALUES // values_per_cell // 64, 2) * 64


@cache
def _pairs(n_markers: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each product's place in a flat matrix, its factor there, and each entry's product."""
    i, j = np.triu_indices(n_markers)
    products = np.empty((n_markers, n_markers), np.intp)
    products[i, j] = products[j, i] = np.arange(len(i))
    return i * n_markers + j, np.where(i == j, -0.5, -1.0), products


def _of_products(precisions: np.ndarray) -> np.ndarray:
    """Return the coefficients of the products of markers in -x'Px / 2."""
    places, factors, _ = _pairs(precisions.shape[1])
    return precisions.reshape(len(precisions), -1).take(places, axis=1, mode="clip") * factors


def quadratic_terms(cells: np.ndarray) -> np.ndarray:
    """Expand (n, d) cells to (n_terms, n): 1, each marker, then each product with i <= j.

    The dtype is kept. Centre the cells first, or the terms will cancel when combined.
    """
    n_cells, d = cells.shape
    terms = np.empty((count_terms(d), n_cells), dtype=cells.dtype)
    terms[0] = 1
    markers = terms[1 : d + 1]
    markers[:] = cells.T
    start = d + 1
    for i in range(d):
        np.multiply(markers[i], markers[i:], out=terms[start : start + d - i])
        start += d - i
    return terms


def quadratic_coefficients(
    means: np.ndarray, covariances: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Return (k, n_terms) whose product with `quadratic_terms` is log(weight x density).

    A weight of zero makes the constant term minus infinity.
    """
    whiteners, log_determinants = _factorise(covariances)
    return _expand(means, whiteners, _log_peaks(log_determinants, means.shape[1], weights))


def coefficients_from_precisions(
    means: np.ndarray, precisions: np.ndarray, log_determinants: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Like `quadratic_coefficients`, given the covariances' inverses and log-determinants."""
    linear = (precisions @ means[:, :, None])[:, :, 0]
    peaks = _log_peaks(log_determinants, means.shape[1], weights)
    quadratic = _of_products(precisions)
    return np.column_stack([peaks - 0.5 * (linear * means).sum(axis=1), linear, quadratic])


def moments_from_terms(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn (k, n_terms) weighted sums of quadratic terms into counts, means and covariances.

    Covariances divide by the count. A count of zero gives a zero mean and covariance.
    """
    sums = np.asarray(sums, dtype=float)
    d = round((np.sqrt(8 * sums.shape[1] + 1) - 3) / 2)
    counts = sums[:, 0].copy()
    averages = sums / np.where(counts > 0, counts, np.inf)[:, None]
    means = averages[:, 1 : d + 1]
    covariances = averages.take(d + 1 + _pairs(d)[2], axis=1, mode="clip")
    covariances -= np.einsum("ki,kj->kij", means, means)
    return counts, means, covariances


def find_best(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first argmax and the max of (..., k, n) scores over their k components."""
    # Unlike `argmax`, these steps are vectorised along the cells.
    k = scores.shape[-2]
    top = scores.max(axis=-2)
    countdown = np.arange(k - 1, -1, -1, dtype=np.min_scalar_type(k))[:, None]
    is_top = (scores == top[..., None, :]).view(np.uint8)
    return k - 1 - (is_top * countdown).max(axis=-2), top


class GaussianKernel:
    """Evaluate log(weight x density) of fixed Gaussians, in double precision.

    Components go through the quadratic expansion, except where whitening the cells is
    cheaper (many markers, few components) or more exact (a tight component far from the rest).

    Parameters
    ----------
    means : ndarray of shape (n_components, n_markers)
    covariances : ndarray of shape (n_components, n_markers, n_markers)
        Positive definite.
    weights : ndarray of shape (n_components,), default=None
        Used as given; all 1 by default. Zero gives a log-density of minus infinity.
    """

    def __init__(
        self, means: np.ndarray, covariances: np.ndarray, weights: np.ndarray | None = None
    ) -> None:
        self._prepare(np.asarray(means, dtype=float), *_factorise(covariances), weights)

    @classmethod
    def from_spectra(
        cls, means: np.ndarray, variances: np.ndarray, axes: np.ndarray, weights: np.ndarray
    ) -> Self:
        """Build the kernel from the covariances' eigenvalues and eigenvectors, as `eigh` gives."""
        kernel = cls.__new__(cls)
        whiteners = axes.swapaxes(1, 2) / np.sqrt(variances)[:, :, None]
        kernel._prepare(means, whiteners, np.log(variances).sum(axis=1), weights)
        return kernel

    def _prepare(
        self,
        means: np.ndarray,
        whiteners: np.ndarray,
        log_determinants: np.ndarray,
        weights: np.ndarray | None,
    ) -> None:
        k, d = means.shape
        self._means, self._whiteners = means, whiteners
        self._peaks = _log_peaks(log_determinants, d, weights)
        present = self._peaks > -np.inf
        self._centre = np.sort(means, axis=0)[k // 2]
        offsets = means - self._centre
        cancellation = np.square(np.abs(whiteners) @ np.abs(offsets)[:, :, None]).sum(axis=(1, 2))
        expanded = present & (cancellation < _MAX_CANCELLATION)
        # Costs in multiply-adds; an element-wise step costs about 12 of those made by BLAS.
        if count_terms(d) * (k + 12) > expanded.sum() * d * (d + 24):
            expanded[:] = False
        self._absent = np.flatnonzero(~present)
        self._whitened = np.flatnonzero(present & ~expanded)
        self._coefficients = None
        self.block_size = choose_block_size(k + (count_terms(d) if expanded.any() else 3 * d))
        if expanded.any():
            self._coefficients = _expand(offsets, whiteners, self._peaks)
            self._coefficients[~expanded] = 0

    def score_block(self, cells: np.ndarray) -> np.ndarray:
        """Return (n_components, n_cells) log-densities of about `block_size` cells."""
        markers = np.array(cells.T, dtype=float, order="C")
        if self._coefficients is None:
            scores = np.empty((len(self._means), len(cells)))
        else:
            scores = self._coefficients @ quadratic_terms((markers - self._centre[:, None]).T)
        for j in self._whitened:
            white = self._whiteners[j] @ (markers - self._means[j][:, None])
            scores[j] = self._peaks[j] - 0.5 * np.einsum("ij,ij->j", white, white)
        scores[self._absent] = -np.inf
        return scores

    def score_some(self, cells: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
        """Return `score_block(cells)[is_wanted]`, and work out no other."""
        components, rows = np.divmod(np.flatnonzero(is_wanted), len(cells))
        ends = np.searchsorted(components, np.arange(len(is_wanted) + 1)).tolist()
        padded = np.ones((len(cells), cells.shape[1] + 1))
        padded[:, :-1] = cells
        chosen = padded.take(rows, axis=0, mode="clip")  # which skips the check of bounds
        white = np.empty((len(rows), cells.shape[1]))
        for whiten, start, end in zip(self._affine_whiteners, ends, ends[1:], strict=False):
            if end > start:
                np.dot(chosen[start:end], whiten, out=white[start:end])
        return self._peaks[components] - 0.5 * np.einsum("ij,ij->i", white, white)

    @cached_property
    def _affine_whiteners(self) -> np.ndarray:
        """(n_components, n_markers + 1, n_markers), for cells with a last column of ones."""
        transposed = self._whiteners.swapaxes(1, 2)
        return np.concatenate([transposed, -self._means[:, None] @ transposed], axis=1).copy("C")

    def log_densities(self, X: np.ndarray) -> np.ndarray:
        """Return log(weight x density), of shape (n_cells, n_components)."""
        scores = np.empty((len(X), len(self._means)))

        def fill(rows: slice) -> None:
            scores[rows] = self.score_block(X[rows]).T

        map_blocks(fill, len(X), self.block_size)
        return scores

    def mahalanobis(self, X: np.ndarray) -> np.ndarray:
        """Return each cell's distance to each mean in that component's own spread."""
        distances = np.empty((len(X), len(self._means)))

        def fill(rows: slice) -> None:
            for j, (mean, whitener) in enumerate(zip(self._means, self._whiteners, strict=True)):
                distances[rows, j] = np.linalg.norm((X[rows] - mean) @ whitener.T, axis=1)

        map_blocks(fill, len(X), self.block_size)
        return distances

    def best(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's best component and its log(weight x density)."""
        components, scores = np.empty(len(X), dtype=np.intp), np.empty(len(X))

        def fill(rows: slice) -> None:
            components[rows], scores[rows] = find_best(self.score_block(X[rows]))

        map_blocks(fill, len(X), self.block_size)
        return components, scores


def _factorise(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return matrices W with W'W the inverse covariances, and the log-determinants."""
    covariances = np.asarray(covariances, dtype=float)
    try:
        factors = np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:
        raise np.linalg.LinAlgError(
            "A density needs positive definite covariances. Add a small ridge to singular ones."
        ) from None
    # Inverting with a unit diagonal keeps the markers' scales from steering the pivots.
    pivots = np.diagonal(factors, axis1=1, axis2=2)
    whiteners = np.linalg.inv(factors / pivots[:, :, None]) / pivots[:, None, :]
    return whiteners, 2 * np.log(pivots).sum(axis=1)


def _log_peaks(log_determinants: np.ndarray, d: int, weights: np.ndarray | None) -> np.ndarray:
    with np.errstate(divide="ignore"):
        log_weights = 0.0 if weights is None else np.log(np.asarray(weights, dtype=float))
    return log_weights - 0.5 * (log_determinants + d * np.log(2 * np.pi))


def _expand(means: np.ndarray, whiteners: np.ndarray, log_peaks: np.ndarray) -> np.ndarray:
    transposed = whiteners.swapaxes(1, 2)
    white_means = whiteners @ means[:, :, None]
    constant = log_peaks[:, None] - 0.5 * np.square(white_means).sum(axis=1)
    linear = (transposed @ white_means)[:, :, 0]
    return np.concatenate([constant, linear, _of_products(transposed @ whiteners)], axis=1)


def softmax(scores: np.ndarray) -> np.ndarray:
    """Turn (..., n_components, n_cells) log-scores into probabilities, in place. None is zero."""
    _exponentiate(scores, _FLOOR)
    scores /= scores.sum(axis=-2, keepdims=True)
    return scores


def softmax_with_log_sum(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `softmax`, in place and in double precision, and `log_sum_exp`.

    Negligible probabilities are exactly zero here, so that an empty component stays empty.
    """
    top = _exponentiate(scores, _DOUBLE_FLOOR)
    scores *= scores > 2 * np.exp(_DOUBLE_FLOOR)
    totals = scores.sum(axis=-2, keepdims=True)
    scores /= totals
    return scores, (top + np.log(totals))[..., 0, :]


def log_sum_exp(scores: np.ndarray) -> np.ndarray:
    """Return the log-density of a mixture from its (..., n_components, n_cells) log-scores."""
    ratios = np.array(scores)
    return _exponentiate(ratios, _FLOOR)[..., 0, :] + np.log(ratios.sum(axis=-2))


def _exponentiate(scores: np.ndarray, floor: float) -> np.ndarray:
    """Turn log-scores into ratios to each cell's best, in place, and return that best."""
    top = scores.max(axis=-2, keepdims=True)
    scores -= top
    scores.clip(floor, 0, out=scores)  # several times as fast as `np.maximum` with a number
    np.exp(scores, out=scores)
    return top
