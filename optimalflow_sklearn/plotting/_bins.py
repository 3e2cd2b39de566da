"""Count cells in even steps of a plot without working out their positions, as scales are slow."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..gates import Scale, first_bits


def count_bins(scales: Sequence[Scale], columns: Sequence[np.ndarray], bins: int) -> np.ndarray:
    """Return a histogram, or a grid from the bottom row up. Its rim takes the cells beyond it."""
    if (is_missing := np.isnan(columns).any(axis=0)).any():
        columns = [values[~is_missing] for values in columns]
    at = np.zeros(len(columns[0]), np.intp)
    for scale, values in zip(scales[::-1], columns[::-1], strict=True):
        at *= bins
        at += _find_bins(scale, values, bins)
    return np.bincount(at, minlength=bins ** len(scales)).reshape((bins,) * len(scales))


def _find_bins(scale: Scale, values: np.ndarray, bins: int) -> np.ndarray:
    lowest, tops = _tabulate(scale, bins)
    keys = first_bits(values)
    at = lowest.take(keys, mode="wrap").astype(np.intp)  # "wrap" skips the check of bounds
    rows = np.flatnonzero(values >= tops.take(at, mode="wrap"))
    at[rows] = tops.searchsorted(values[rows], "right")
    return at


@lru_cache(maxsize=128)
def _tabulate(scale: Scale, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest bin of the values that begin with each 16 bits, and each bin's top."""
    tops = np.append(scale.inverse(np.arange(1, bins) / bins), np.nan)
    bits = np.arange(2**16, dtype=np.uint32) << 16
    bits[2**15 :] += 0xFFFF  # a negative value falls as its other bits rise
    lows = np.where(np.isnan(lows := bits.view(np.float32)), -np.inf, lows)
    return tops.searchsorted(lows, "right").astype(np.uint16), tops
