"""The rows of statistics.csv: each population's size, and summaries of its markers."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._runtime import map_items, release_pages
from ..gating import GatingResult

_DIGITS = 7  # all that single precision holds
_ONE_SD = (15.87, 50, 84.13)  # percentiles: the median, and a Gaussian's standard deviation from it
_BATCH = 32  # populations that go through the markers together: one for each bit of a code
Population = tuple[str, np.ndarray, int | None]
Row = dict[str, str | float | None]
Summary = dict[str, float | None]  # of one marker in one population, by statistic


class _Part(NamedTuple):
    """A population among sorted cells: a stretch of them, and which of those if not all."""

    span: slice
    mask: np.ndarray | None = None


def _median(values: np.ndarray) -> float:
    """Like `np.median`, in place. One partition, of the values' bits, is several times faster."""
    values = values if values.dtype in (np.float32, np.float64) else values.astype(float)
    bits, half = values.view(f"i{values.itemsize}"), len(values) // 2
    bits.partition(half)
    is_odd, upper = len(values) % 2, values.item(half)
    at = half if is_odd else int(bits[:half].argmax())
    if bits[at] < 0:  # as whole numbers, negative values come first but in reverse
        at = int(np.count_nonzero(bits < 0)) - half - is_odd
        bits.partition(at)
        if is_odd or at:
            upper = values.item(at if is_odd else int(bits[:at].argmax()))
    return (values.item(at) + upper) / 2


@np.errstate(invalid="ignore")  # from infinity in a marker that the model does not need
def _mean(values: np.ndarray) -> float:
    return float(values.mean(dtype=float))


def _geometric_mean(values: np.ndarray) -> float:
    positive = values[values > 0]
    return float(np.exp(np.log(positive, dtype=float).mean())) if len(positive) else np.nan


@np.errstate(invalid="ignore")
def _robust_cv(values: np.ndarray) -> float:
    low, median, high = np.percentile(values.astype(float), _ONE_SD)
    return 50 * (high - low) / median if median > 0 else np.nan


STATISTICS = {
    "median": _median,
    "mean": _mean,
    "geometric_mean": _geometric_mean,
    "robust_cv": _robust_cv,
}


def population_rows(
    markers: Mapping[str, np.ndarray],
    populations: Sequence[Population],
    n_cells: int,
    statistics: Sequence[str],
) -> list[Row]:
    """Return a row for each population, given its name, its cells' mask and its parent's size.

    That size is None for a gate that could not be drawn, whose count is no measurement.
    """
    rows, columns = [], list(markers.values())
    for start in range(0, len(populations), _BATCH):
        names, masks, n_parents = zip(*populations[start : start + _BATCH], strict=True)
        order, parts = _sort_by_gates(masks)
        found = _summarize_parts(list(markers), columns.__getitem__, order, parts, statistics)
        for name, mask, n_parent, own in zip(names, masks, n_parents, found, strict=True):
            rows.append(_row(name, int(np.count_nonzero(mask)), n_parent, n_cells, own))
    return rows


def _sort_by_gates(masks: Sequence[np.ndarray]) -> tuple[np.ndarray, list[_Part]]:
    """Return the rows in any gate, with those of the same gates together, and each gate's part.

    A marker's values are then gathered once, and not again for each level of the tree.
    """
    codes = np.zeros(len(masks[0]), np.uint32)
    for mask in masks:
        codes <<= 1
        codes |= mask
    # A plain sort is much faster than `argsort`: each key has a code above, and its row below.
    keys = np.flatnonzero(codes).view(np.uint64)
    halves = keys.view(np.uint32).reshape(-1, 2)
    sorted_codes = halves[:, int(np.little_endian)]
    sorted_codes[:] = codes[codes > 0]
    keys.sort()
    starts = np.flatnonzero(np.append(len(keys) > 0, sorted_codes[1:] != sorted_codes[:-1]))
    distinct, ends = sorted_codes[starts], np.append(starts[1:], len(keys))
    sorted_codes[:] = 0  # which leaves the rows
    parts = []
    for bit in reversed(range(len(masks))):
        is_inside = (distinct >> bit & 1).astype(bool)
        if not len(runs := np.flatnonzero(is_inside)):
            parts.append(_Part(slice(0, 0)))
            continue
        among = slice(runs[0], runs[-1] + 1)
        held = None if is_inside[among].all() else is_inside[among].repeat((ends - starts)[among])
        parts.append(_Part(slice(starts[runs[0]], ends[runs[-1]]), held))
    return keys.view(np.int64), parts


def label_rows(
    result: GatingResult,
    markers: Sequence[str],
    column: Callable[[int], np.ndarray],
    statistics: Sequence[str],
) -> list[Row]:
    """Return a row for each label, whose parent is the whole sample."""
    names, n_cells = result.proportions.index, len(result.labels)
    codes = result._codes
    order, counts = np.argsort(codes, stable=True), np.bincount(codes, minlength=len(names))
    parts = [_Part(slice(*ends)) for ends in pairwise([0, *counts.cumsum()])]
    found = _summarize_parts(markers, column, order, parts, statistics)
    return [
        _row(str(name), int(count), n_cells, n_cells, own)
        for name, count, own in zip(names, counts, found, strict=True)
    ]


def _summarize_parts(
    markers: Sequence[str],
    column: Callable[[int], np.ndarray],
    order: np.ndarray,
    parts: Sequence[_Part],
    statistics: Sequence[str],
) -> list[dict[str, Summary]]:
    """Return each part's summary of each marker. Reads each column once."""
    # A median shuffles its values. That spoils no other part's if the copies are taken first, and
    # the rest, which are nested or apart, go from the smallest up.
    is_copied = [not _is_nested(part, parts) for part in parts]
    sizes = [span.stop - span.start for span, _ in parts]
    turns = sorted(range(len(parts)), key=lambda at: (not is_copied[at], sizes[at]))

    def summarize(marker: int) -> dict[int, Summary]:
        # "wrap" skips the check of bounds, which takes as long as the rest.
        values = (whole := column(marker)).take(order, mode="wrap")
        release_pages(whole)
        has_nan, found = np.isnan(values).any(), {}  # in a marker that the model does not need
        for at in turns:
            own, mask = values[parts[at].span], parts[at].mask
            if is_copied[at]:
                own = own.copy() if mask is None else own[mask]
            found[at] = _summarize(own[~np.isnan(own)] if has_nan else own, statistics)
        return found

    found = dict(zip(markers, map_items(summarize, range(len(markers))), strict=True))
    return [{marker: own[at] for marker, own in found.items()} for at in range(len(parts))]


def _is_nested(part: _Part, parts: Sequence[_Part]) -> bool:
    """Tell whether a part is a whole stretch, in which no other begins that runs on past it."""
    start, stop = part.span.start, part.span.stop
    return part.mask is None and not any(start < s.start < stop < s.stop for s, _ in parts)


def _summarize(values: np.ndarray, statistics: Sequence[str]) -> Summary:
    found = {name: STATISTICS[name](values) if len(values) else np.nan for name in statistics}
    return {n: float(f"{v:.{_DIGITS}g}") if math.isfinite(v) else None for n, v in found.items()}


def _row(
    name: str, count: int, n_parent: int | None, n_cells: int, markers: Mapping[str, Summary]
) -> Row:
    statistics = next(iter(markers.values()), ())
    return {
        "population": name,
        "count": None if n_parent is None else count,
        "percent_of_parent": round(100 * count / n_parent, 6) if n_parent else None,
        "percent_of_total": None if n_parent is None else round(100 * count / n_cells, 6),
        **{f"{kind}_{m}": own[kind] for kind in statistics for m, own in markers.items()},
    }
