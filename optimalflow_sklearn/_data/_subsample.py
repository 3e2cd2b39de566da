"""Subsamples that depend on the cells' values and not on the order of the rows."""

import numpy as np

from .._runtime import map_blocks

_BLOCK, _STRIP = 16_384, 512  # rows hashed at once, and turned at once within the cache
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio: odd, evenly mixed bits
_PILE_SHARE, _PILE_CELLS = 0.01, 20  # fewer equal rows do not unbalance a subsample


def hash_rows(cells: np.ndarray, seed: int = 0, columns: np.ndarray | None = None) -> np.ndarray:
    """Return one 64-bit hash a row, the same for the float32 and float64 form of a table."""
    hashes = np.full(len(cells), seed + 1, dtype=np.uint64)

    def fill(rows: slice) -> None:
        state, markers = hashes[rows], _by_marker(cells[rows]).view(np.uint32)
        for column in range(len(markers)) if columns is None else columns:
            state += markers[column]
            state *= _MULTIPLIER
            state ^= state >> np.uint64(29)

    map_blocks(fill, len(cells), _BLOCK)
    return hashes


def _by_marker(cells: np.ndarray) -> np.ndarray:
    if cells.dtype == np.float32 and cells.flags.f_contiguous:
        return cells.T
    markers = np.empty(cells.shape[::-1], np.float32)
    step = _STRIP if cells.strides[0] > cells.strides[1] else _BLOCK
    with np.errstate(over="ignore"):
        for start in range(0, len(cells), step):
            markers[:, start : start + step] = cells[start : start + step].T
    return markers


def order_rows(cells: np.ndarray, seed: int = 0, columns: np.ndarray | None = None) -> np.ndarray:
    """Return all row numbers, shuffled by the rows' values, or by those in `columns`."""
    hashes = hash_rows(cells, seed, columns)
    order, is_repeat = _sort_by_first_bits(hashes)
    tied = np.flatnonzero(np.append(is_repeat, False) | np.append(False, is_repeat))
    rows = order[tied]
    keys = [hashes[rows]]
    is_distinct = len(np.unique(keys[0])) == len(rows)
    if columns is not None and not is_distinct:  # the other markers settle a tie, not the places
        keys.insert(0, hash_rows(cells, seed)[rows])
    order[tied] = rows[np.lexsort(keys)]
    if is_distinct:
        return order
    hashes.sort()
    # Callers take the head of the order as a subsample, which a pile of equal rows, such as cells
    # that read zero, would fill or miss. Each pile is dealt evenly through the order.
    least = max(round(_PILE_SHARE * len(order)), _PILE_CELLS)
    piles = np.unique(hashes[least:][hashes[least:] == hashes[:-least]])
    starts, ends = hashes.searchsorted(piles), hashes.searchsorted(piles, "right")
    for start, end in zip(starts, ends, strict=True):
        hashes[start:end] += np.arange(end - start, dtype=np.uint64) * _MULTIPLIER
    return order[np.argsort(hashes, stable=True)] if len(piles) else order


def _sort_by_first_bits(hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order, and which neighbours tie. Row numbers ride along in the last bits.

    A plain sort is several times as fast as `argsort`.
    """
    last_bits = np.uint64(2 ** len(hashes).bit_length() - 1)
    keys = hashes & ~last_bits
    keys |= np.arange(len(hashes), dtype=np.uint64)
    keys.sort()
    is_repeat = keys[1:] ^ keys[:-1] <= last_bits
    keys &= last_bits
    return keys.view(np.int64), is_repeat


def draw_evenly(order: np.ndarray, size: int | None) -> np.ndarray:
    """Return up to `size` (None: all) of the rows that `order_rows` gave."""
    # Even steps through the order, rather than its head: equal rows share a hash, and
    # would otherwise be all taken or all left.
    if size is None or size >= len(order):
        return order
    return order[((np.arange(size) + 0.5) * (len(order) / size)).astype(np.intp)]


def thin(items: np.ndarray, size: int) -> np.ndarray:
    """Return up to `size` evenly spaced items, the first and the last among them."""
    if len(items) <= size:
        return items.copy()
    return items[np.linspace(0, len(items) - 1, size).round().astype(int)]


def choose_rows(cells: np.ndarray, size: int | None, seed: int = 0) -> np.ndarray:
    """Return up to `size` row numbers (None: all), in an order set by the rows' values."""
    return draw_evenly(order_rows(cells, seed), size)


def choose_rows_by_label(
    cells: np.ndarray, codes: np.ndarray, size: int | None, seed: int = 0
) -> np.ndarray:
    """Return about `size` labelled rows, grouped by label, with rare labels favoured.

    Half of the places are shared out in proportion to the populations' sizes and half
    equally. Rows with a negative code are left out.
    """
    order = np.argsort(hash_rows(cells, seed))  # equal rows stay together: labels may part them
    order = order[codes[order] >= 0]
    order = order[np.argsort(codes[order].astype(np.min_scalar_type(codes.max())), kind="stable")]
    if size is None or size >= len(order):
        return order
    counts = np.bincount(codes[codes >= 0])
    quotas = np.ceil(size / 2 * (counts / counts.sum() + 1 / np.count_nonzero(counts)))
    populations = np.split(order, np.cumsum(counts)[:-1])
    return np.concatenate(
        [draw_evenly(rows, int(quota)) for rows, quota in zip(populations, quotas, strict=True)]
    )
