"""Whether a sample's populations have moved together, or each in its own way."""

import numpy as np

from ...gaussian import quadratic_coefficients, quadratic_terms, softmax
from ._batch import Batch
from ._marker_map import MarkerMap
from ._units import LIMIT

_STEPS = 3
_PRIOR_CELLS = 3  # hold a Gaussian that has lost its cells in place
_RELIABLE_CELLS = 20


def measure_coherence(batch: Batch, cells: np.ndarray, move: MarkerMap) -> np.ndarray:
    """Return the share of the populations' squared movement on each marker that `move` explains.

    It is near 1 after a change of gain, and low where only some populations have moved, or none
    by more than is usual. `cells` are standardised but not aligned.
    """
    density, aligned = batch.density, move(cells).clip(-LIMIT, LIMIT)
    terms, covariances = quadratic_terms(aligned), density.covariances
    means, weights = density.means, density.weights
    for _ in range(_STEPS):  # EM on the means finds what the map has left of each one's movement
        coefficients = quadratic_coefficients(means, covariances, weights)
        membership = softmax(coefficients.astype(terms.dtype) @ terms)
        counts = membership.sum(axis=1, keepdims=True) + 1e-3
        means = (membership @ aligned + _PRIOR_CELLS * density.means) / (counts + _PRIOR_CELLS)
        weights = counts[:, 0] / counts.sum()
    left = means - density.means
    whole = left - membership @ batch.displace(cells, move) / counts
    # A population is a reference as far as both the sample and the training samples have it.
    votes = np.sqrt(np.minimum(weights, density.weights)) / (1 + _RELIABLE_CELLS / counts[:, 0])
    after, before = (
        np.average(each**2, axis=0, weights=votes) + batch.usual_shifts**2 for each in (left, whole)
    )
    return (1 - after / before).clip(0)
