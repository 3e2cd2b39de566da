"""Let each population's Gaussian move to the sample's own cells."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np

from ..._runtime import map_blocks
from ...gaussian import (
    GaussianKernel,
    count_terms,
    moments_from_terms,
    quadratic_coefficients,
    quadratic_terms,
    softmax,
)
from .._rule import BLOCK
from ..alignment import AlignedTemplate

_MEAN_PRIOR = 3  # the template counts as so many cells
_COVARIANCE_PRIOR = 2  # and so many for each marker
_LEAST_VARIANCE = 1e-5  # float32 resolves no finer
_KEPT_TERMS = 2**22  # 16 MB; more are worked out again at each step
_SETTLED = 0.4  # times the template's `tol`: EM stops at such steps of a mean, or of a log count


def refine_gaussians(
    cells: np.ndarray,
    multiplicity: np.ndarray,
    membership: np.ndarray,
    template: AlignedTemplate,
    stops: Collection[int],
) -> dict[int, GaussianKernel]:
    """Return the Gaussians after each number of EM steps in `stops`.

    EM starts from the (k, n_cells) `membership`, and has the template as a prior.
    Each of the aligned `cells` stands for `multiplicity` cells of the sample.
    """
    blur, d = np.diag(template.bandwidth**2), cells.shape[1]
    multiplicity = multiplicity.astype(cells.dtype)

    @lru_cache(maxsize=None if len(cells) * count_terms(d) <= _KEPT_TERMS else 0)
    def expand(start: int) -> np.ndarray:
        return quadratic_terms(cells[start : start + BLOCK])

    def add_up(coefficients: np.ndarray | None) -> np.ndarray:
        """Sum each population's terms, by `membership` or else under the given Gaussians."""

        def add(rows: slice) -> np.ndarray:
            terms = expand(rows.start)
            shares = membership[:, rows] if coefficients is None else softmax(coefficients @ terms)
            return (shares * multiplicity[rows]) @ terms.T

        return np.sum(map_blocks(add, len(cells), BLOCK), axis=0)

    sums = add_up(None)
    expected = template.within + template.between + blur / 10
    floor = np.maximum(blur / 200, _LEAST_VARIANCE * np.eye(d))
    kernels: dict[int, GaussianKernel] = {}
    is_settled = False
    for step in range(1, max(stops) + 1):
        counts, means, covariances = moments_from_terms(sums)
        trust = (counts / (counts + _MEAN_PRIOR))[:, None]
        means = trust * means + (1 - trust) * template.means
        trust = (counts / (counts + _COVARIANCE_PRIOR * d))[:, None, None]
        covariances = _make_definite(trust * covariances + (1 - trust) * expected + floor)
        weights = (counts + 0.01) / counts.sum()
        if is_settled:
            return dict.fromkeys(stops, GaussianKernel(means, covariances, weights)) | kernels
        if step in stops:
            kernels[step] = GaussianKernel(means, covariances, weights)
        if step < max(stops):
            coefficients = quadratic_coefficients(means, covariances, weights)
            before, sums = sums, add_up(coefficients.astype(cells.dtype))
            change = np.abs(sums - before)[:, : d + 1] / (counts[:, None] + 1)
            is_settled = change.max() < _SETTLED * template.tol
    return kernels


def _make_definite(covariances: np.ndarray) -> np.ndarray:
    """Undo the rounding that gives a population of equal values a negative variance."""
    try:
        np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:
        ridges = -2 * np.linalg.eigvalsh(covariances)[:, :1, None].clip(max=-_LEAST_VARIANCE)
        return covariances + ridges * np.eye(covariances.shape[1])
    return covariances


def favour_rare(membership: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Choose about `size` cells, keeping all that may belong to a rare population.

    Returns their rows and the number of cells that each stands for.
    """
    leverage = (1 / (membership.sum(axis=1) + 1)) @ membership
    chances = np.minimum(size / 2 * (leverage / leverage.sum() + 1 / len(leverage)), 1)
    rows = np.flatnonzero(np.diff(np.floor(np.cumsum(chances, dtype=float)), prepend=0))
    return rows, 1 / chances[rows]
