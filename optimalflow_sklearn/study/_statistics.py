"""The rows of statistics.csv: each population's size, and summaries of its markers."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from .._runtime import map_blocks, map_items
from ..gating import GatingResult

_DIGITS = 7  # all that single precision holds
_ONE_SD = (15.87, 50, 84.13)  # percentiles: the median, and a Gaussian's standard deviation from it
Row = dict[str, str | float | None]
Summary = dict[str, float | None]  # of one marker in one population, by statistic


def _median(values: np.ndarray) -> float:
    """Like `np.median`, in place. One partition point is several times faster than its two."""
    half = len(values) // 2
    values.partition(half)
    upper = float(values[half])
    return upper if len(values) % 2 else (upper + float(values[:half].max())) / 2


def _mean(values: np.ndarray) -> float:
    return float(values.mean(dtype=float))


def _geometric_mean(values: np.ndarray) -> float:
    positive = values[values > 0]
    return float(np.exp(np.log(positive, dtype=float).mean())) if len(positive) else np.nan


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
    populations: Iterable[tuple[str, np.ndarray, int | None]],
    n_cells: int,
    statistics: Sequence[str],
) -> list[Row]:
    """Return a row for each population, given its name, its cells' rows and its parent's size.

    That size is None for a gate that could not be drawn, whose count is no measurement.
    """
    columns = list(markers.values())

    def summaries(cells: np.ndarray) -> list[Summary]:
        def some(chosen: slice) -> list[Summary]:
            # "clip" skips the check of bounds, which takes as long as the rest.
            return [_summarize(c.take(cells, mode="clip"), statistics) for c in columns[chosen]]

        step = max(1, 2**16 // max(len(cells), 1))  # small populations are not worth a thread
        return [each for block in map_blocks(some, len(columns), step) for each in block]

    return [
        _row(name, len(cells), n_parent, n_cells, dict(zip(markers, summaries(cells), strict=True)))
        for name, cells, n_parent in populations
    ]


def label_rows(
    result: GatingResult,
    markers: Sequence[str],
    column: Callable[[int], np.ndarray],
    statistics: Sequence[str],
) -> list[Row]:
    """Return a row for each label, whose parent is the whole sample. Reads each column once."""
    names, n_cells = result.proportions.index, len(result.labels)
    codes = names.get_indexer(result.labels).astype(np.min_scalar_type(len(names)))
    order, counts = np.argsort(codes, stable=True), np.bincount(codes, minlength=len(names))

    def summaries(marker: int) -> list[Summary]:
        values = column(marker).take(order, mode="clip")
        return [_summarize(each, statistics) for each in np.split(values, counts.cumsum()[:-1])]

    found = dict(zip(markers, map_items(summaries, range(len(markers))), strict=True))
    return [
        _row(str(name), int(count), n_cells, n_cells, {m: own[at] for m, own in found.items()})
        for at, (name, count) in enumerate(zip(names, counts, strict=True))
    ]


def _summarize(values: np.ndarray, statistics: Sequence[str]) -> Summary:
    if len(values) and np.isnan(values.max()):  # in a marker that the model does not need
        values = values[~np.isnan(values)]
    with np.errstate(invalid="ignore"):  # from infinity in such a marker
        found = {name: STATISTICS[name](values) if len(values) else np.nan for name in statistics}
    return {n: float(f"{v:.{_DIGITS}g}") if np.isfinite(v) else None for n, v in found.items()}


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
