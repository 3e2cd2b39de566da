"""A score under which fits of different trimming and numbers of clusters can be compared."""

import numpy as np
from numpy.typing import ArrayLike

from ..gaussian import FactoredGaussians, check_weights, root_embedding

# The range of a few points of one cluster is so tight that a box would fit them as well as it.
_MIN_WIDTH = 8  # standard deviations
_POINTS_A_COORDINATE = 4  # with fewer, correlations are mostly noise


def background_widths(points: np.ndarray) -> np.ndarray:
    """Return the sides of the box from which outliers are taken to come."""
    return np.maximum(np.ptp(points, axis=0), _MIN_WIDTH * points.std(axis=0, dtype=float))


def contaminated_score(
    log_densities: np.ndarray,
    widths: np.ndarray,
    alpha: float,
    n_parameters: int,
    n_fitted: int,
    sample_weight: ArrayLike | None,
) -> float:
    """Return the mean log-likelihood under clusters and a share `alpha` of even background.

    Every point counts, so trimming more is no gain in itself. `log_densities` are each point's
    under its own cluster alone, which makes it cost to cut one cluster in two, and BIC's penalty
    settles ties: this is the integrated completed likelihood of Biernacki, Celeux and Govaert
    (2000). The background fills a box of the given `widths`.
    """
    scores = np.log1p(-alpha) + log_densities
    if alpha > 0:
        scores = np.logaddexp(scores, np.log(alpha) - np.log(widths).sum())
    weights = check_weights(sample_weight, len(scores), "sample_weight")
    penalty = n_parameters * np.log(n_fitted) / (2 * n_fitted)
    return float(np.average(scores, weights=weights) - penalty)


def embed(elements: FactoredGaussians, centres: FactoredGaussians) -> np.ndarray:
    """Return the elements as points: their means and, if the centres have any, their roots."""
    if not centres.factors.size:
        return elements.means
    if not elements.factors.size:
        zeros = np.zeros((len(elements), *centres.factors.shape[1:]))
        elements = FactoredGaussians(elements.means, zeros)
    return root_embedding(elements).means


def find_offsets(
    elements: FactoredGaussians, centres: FactoredGaussians, labels: np.ndarray
) -> np.ndarray:
    """Return each element less its centre, as points."""
    return embed(elements, centres) - embed(centres, centres)[labels]


def find_scatter(offsets: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the offsets' variances, and their principal axes if there are enough to tell.

    Without axes, cutting a cluster across several correlated coordinates would seem a gain.
    """
    shares = weights / weights.sum()
    if len(offsets) < _POINTS_A_COORDINATE * offsets.shape[1]:
        return shares @ offsets**2, None
    variances, axes = np.linalg.eigh((offsets.T * shares) @ offsets)
    return variances, axes
