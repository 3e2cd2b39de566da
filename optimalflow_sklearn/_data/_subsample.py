"""Subsamples that depend on the cells' values and not on the order of the rows."""

import numpy as np

_BLOCK = 16_384
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio: odd, evenly mixed bits


def hash_rows(cells: np.ndarray, seed: int = 0) -> np.ndarray:
    """Return one 64-bit hash a row, the same for the float32 and float64 form of a table."""
    hashes = np.full(len(cells), seed + 1, dtype=np.uint64)
    for start in range(0, len(cells), _BLOCK):
        state = hashes[start : start + _BLOCK]
        with np.errstate(over="ignore"):
            columns = np.ascontiguousarray(cells[start : start + _BLOCK].T, dtype=np.float32)
        for column in columns.view(np.uint32):
            state += column
            state *= _MULTIPLIER
            state ^= state >> np.uint64(29)
    return hashes


def _spread(order: np.ndarray, size: int | None) -> np.ndarray:
    # Even steps through the order, rather than its head: equal rows share a hash, and
    # would otherwise be all taken or all left.
    if size is None or size >= len(order):
        return order
    return order[((np.arange(size) + 0.5) * (len(order) / size)).astype(np.intp)]


def thin(items: np.ndarray, size: int) -> np.ndarray:
    """Return up to `size` evenly spaced items, the first and the last among them."""
    return items[np.linspace(0, len(items) - 1, min(size, len(items))).round().astype(int)]


def choose_rows(cells: np.ndarray, size: int | None, seed: int = 0) -> np.ndarray:
    """Return up to `size` row numbers (None: all), in an order set by the rows' values."""
    return _spread(np.argsort(hash_rows(cells, seed)), size)


def choose_rows_by_label(
    cells: np.ndarray, codes: np.ndarray, size: int | None, seed: int = 0
) -> np.ndarray:
    """Return about `size` labelled rows, grouped by label, with rare labels favoured.

    Half of the places are shared out in proportion to the populations' sizes and half
    equally. Rows with a negative code are left out.
    """
    order = choose_rows(cells, None, seed)
    order = order[codes[order] >= 0]
    order = order[np.argsort(codes[order].astype(np.min_scalar_type(codes.max())), kind="stable")]
    if size is None or size >= len(order):
        return order
    counts = np.bincount(codes[codes >= 0])
    quotas = np.ceil(size / 2 * (counts / counts.sum() + 1 / np.count_nonzero(counts)))
    populations = np.split(order, np.cumsum(counts)[:-1])
    return np.concatenate(
        [_spread(rows, int(quota)) for rows, quota in zip(populations, quotas, strict=True)]
    )
