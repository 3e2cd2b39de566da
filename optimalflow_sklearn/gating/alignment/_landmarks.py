"""Align gated samples with each other, by their populations' medians and quartiles."""

import numpy as np

from ._marker_map import SLOPE_RANGE, MarkerMap

_ROUNDS = 4
_SPREAD_WEIGHT = 0.1  # spreads also change with noise, which no map can undo
_STRETCH_PRIOR = 1e-3
_MIN_VARIANCE = 0.01
_RELIABLE_CELLS = 30


def find_landmarks(cells: np.ndarray, codes: np.ndarray, n_populations: int) -> np.ndarray:
    """Return the (3, n_populations, n_markers) quartiles; zeros for an absent population."""
    quartiles = np.zeros((3, n_populations, cells.shape[1]))
    for code in np.unique(codes):
        ordered = np.sort(cells[codes == code], axis=0)
        quartiles[:, code] = ordered[len(ordered) * np.arange(1, 4) // 4]
    return quartiles


def align_by_landmarks(landmarks: np.ndarray, counts: np.ndarray) -> list[MarkerMap]:
    """Fit each sample's affine map to the average of all, and repeat on the new average.

    A landmark counts for less the wider its population is and the more it wanders between
    samples, so debris, ungated cells and tumours hardly steer the map.

    Parameters
    ----------
    landmarks : ndarray of shape (n_samples, 3, n_populations, n_markers)
    counts : ndarray of shape (n_samples, n_populations)
    """
    medians, spreads = landmarks[:, 1], (landmarks[:, 2] - landmarks[:, 0]) / 1.35
    reliability = (counts / (counts + _RELIABLE_CELLS))[:, :, None]
    importance = reliability * np.sqrt(counts / counts.sum(axis=1, keepdims=True))[:, :, None]
    share = reliability / reliability.sum(axis=0).clip(1e-12)
    stretch, offset = np.ones_like(medians[:, :1]), np.zeros_like(medians[:, :1])
    for round_ in range(_ROUNDS):
        moved = stretch * medians + offset
        centre, width = (share * moved).sum(axis=0), (share * stretch * spreads).sum(axis=0)
        wander = (share * (moved - centre) ** 2).sum(axis=0) if round_ else 0
        weights = importance / (_MIN_VARIANCE + (width / 2) ** 2 + wander)
        weights /= weights.sum(axis=1, keepdims=True)
        stretch, offset = _regress(weights, medians, centre, spreads, width)
        # Least squares shrinks; holding the average map to the identity keeps the units.
        average = stretch.mean(axis=0)
        stretch, offset = stretch / average, (offset - offset.mean(axis=0)) / average
    return [MarkerMap(a[0], b[0]) for a, b in zip(stretch, offset, strict=True)]


def _regress(
    weights: np.ndarray,
    medians: np.ndarray,
    centre: np.ndarray,
    spreads: np.ndarray,
    width: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Solve the weighted least squares that takes medians to `centre`, spreads to `width`."""

    def mean(values: np.ndarray) -> np.ndarray:
        return (weights * values).sum(axis=1, keepdims=True)

    x, y = medians - mean(medians), centre - mean(centre)
    covariance = mean(x * y + _SPREAD_WEIGHT * spreads * width) + _STRETCH_PRIOR
    variance = mean(x * x + _SPREAD_WEIGHT * spreads**2) + _STRETCH_PRIOR
    stretch = np.clip(covariance / variance, *SLOPE_RANGE)
    return stretch, mean(centre) - stretch * mean(medians)
