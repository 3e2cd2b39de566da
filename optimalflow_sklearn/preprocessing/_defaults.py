"""Choose a scale for each channel from its values."""

import numpy as np

MASS_COFACTOR = 5.0
_LARGEST_LOG = 15  # the arcsinh or logarithm of a 24-bit signal, after any usual cofactor
_LARGEST_DISPLAY = 2**14  # display scales end at 256, 1,024, 4,096 or 10,000


def detect_kind(markers: np.ndarray, recorded: str | None) -> str:
    """Return "fluorescence", "mass" or "transformed" for cells x markers, without scatter.

    On a linear scale the dim cells crowd into a sliver of the range. Any transformation for
    display spreads them out, whatever units it ends in.
    """
    top = np.quantile(np.abs(markers), 0.998, axis=0)
    if top.max() <= _LARGEST_LOG:
        return "transformed"
    if recorded in ("fluorescence", "mass"):
        return recorded
    dim = _dim_level(markers)
    share = dim[top > 0] / top[top > 0]
    # Only linear values straddle zero or run so high, so for them a few such markers will do.
    looks_linear = np.mean(markers < 0) > 0.05 or top.max() > _LARGEST_DISPLAY
    if not (np.median(share) < 0.06 or (looks_linear and np.quantile(share, 0.25) < 0.1)):
        return "transformed"
    # Ion counts are often zero, which some software blurs over (-1, 0].
    is_counts = np.quantile(markers, 0.001) >= -1 and np.mean(markers <= 0) > 0.05
    return "mass" if is_counts and np.median(dim) < 4 * MASS_COFACTOR else "fluorescence"


def fluorescence_cofactors(markers: np.ndarray) -> np.ndarray:
    """Return cofactors that keep each marker's unstained cells in the linear part of arcsinh."""
    low, top = np.quantile(markers, [0.02, 0.998], axis=0)
    # A marker that every cell carries shows no background, so the panel's level stands in.
    dim = _dim_level(markers)
    background = max(np.quantile(dim, 0.5, method="lower"), 1e-4 * np.median(top))
    return 1.5 * np.maximum(-low, background or 1.0)


def scatter_cofactor(values: np.ndarray) -> float:
    """Return NaN, for a linear scale, unless the values span decades, as for small particles."""
    if not values.any():
        return np.nan
    low, middle, top = np.quantile(np.abs(values[values != 0]), [0.25, 0.5, 0.999])
    return float(low) if top > 30 * middle else np.nan


def widths(cells: np.ndarray) -> np.ndarray:
    """Return each channel's range, less its outliers."""
    return np.ptp(np.quantile(cells, [0.01, 0.99], axis=0), axis=0)


def _dim_level(markers: np.ndarray) -> np.ndarray:
    """Return how far from zero each marker's dimmest quarter reaches, a pile at zero aside."""
    return np.array(
        [np.abs(np.quantile(v[v != 0], [0.02, 0.25])).max() if v.any() else 0 for v in markers.T]
    )
