"""Split an aligned sample into clusters of cells, with no regard for their names."""

from dataclasses import dataclass

import numpy as np

from ..._runtime import map_blocks
from ...gaussian import (
    GaussianKernel,
    log_sum_exp,
    moments_from_terms,
    quadratic_coefficients,
    quadratic_terms,
    softmax,
)
from ..alignment import Placement

_EXTRA_GAUSSIANS = 10
_STEPS = 8
_SUSPECT_SHARE = 0.3
_RIDGE = 0.01


@dataclass(frozen=True)
class Clusters:
    """Gaussians in the common frame; `counts` are among the cells that the placement saw."""

    placement: Placement
    counts: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        return self.counts / self.counts.sum()

    def mask(self, cells: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Mark the cells, in the sample's own units, of the clusters where `chosen` is true."""
        kernel = GaussianKernel(self.means, self.covariances, self.shares)

        def mark(rows: slice) -> np.ndarray:
            return chosen[kernel.best(self.placement.move(cells[rows]))[0]]

        return np.concatenate(map_blocks(mark, len(cells), kernel.block_size))

    def nearest_populations(self) -> np.ndarray:
        """Return, for each cluster, the row of the template that is most like it."""
        template = self.placement.template
        gaps = self.means[:, None] - template.means
        # Width counts too, or the widest population would be the nearest to everything.
        widths = standard_deviations(self.covariances)[:, None] - standard_deviations(
            template.covariances
        )
        return (gaps**2 + widths**2).sum(axis=2).argmin(axis=1)


def standard_deviations(covariances: np.ndarray) -> np.ndarray:
    return np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))


def find_clusters(placement: Placement) -> Clusters:
    """Run EM from the template's Gaussians, and from a few more where it fits worst."""
    cells = placement.aligned
    terms, ridge = quadratic_terms(cells), _RIDGE * np.eye(cells.shape[1])
    worst = np.argsort(log_sum_exp(placement.scores))[: int(np.ceil(_SUSPECT_SHARE * len(cells)))]
    means = _spread_seeds(cells[worst])
    covariances = np.array([10 * ridge] * len(means))
    counts = np.full(len(means), _SUSPECT_SHARE / len(means))
    for step in range(_STEPS):
        scores = quadratic_coefficients(means, covariances, counts).astype(np.float32) @ terms
        membership = softmax(scores if step else np.vstack([placement.scores, scores]))
        counts, means, covariances = moments_from_terms(membership @ terms.T)
        counts += 1e-6
        covariances += ridge
    return Clusters(placement, counts, means, covariances)


def _spread_seeds(suspects: np.ndarray) -> np.ndarray:
    """Pick cells in turn, each where it lowers the distance to the nearest seed the most."""
    candidates = suspects[:: max(len(suspects) // 100, 1)].astype(float)
    squares = (candidates**2).sum(axis=1)[:, None] + (suspects**2).sum(axis=1)
    distances = np.sqrt((squares - 2 * candidates @ suspects.T).clip(0, np.inf))
    nearest, chosen = np.full(len(suspects), np.inf), []
    for _ in range(min(_EXTRA_GAUSSIANS, len(candidates))):
        chosen.append(np.minimum(distances, nearest).sum(axis=1).argmin())
        nearest = np.minimum(nearest, distances[chosen[-1]])
    return candidates[chosen]
