"""The rows of statistics.csv: each population's size, and its markers' medians."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._runtime import map_blocks, map_items
from ..gating import GatingResult

_FIRST = ["sample", "population", "count", "percent_of_parent", "percent_of_total"]
_DIGITS = 7  # all that single precision holds
Row = dict[str, Any]


def population_rows(
    markers: Mapping[str, np.ndarray],
    populations: Iterable[tuple[str, np.ndarray, int | None]],
    n_cells: int,
) -> list[Row]:
    """Return a row for each population, given its name, its cells' rows and its parent's size.

    That size is None for a gate that could not be drawn, whose count is no measurement.
    """
    columns = list(markers.values())
    return [
        _row(name, len(cells), n_parent, n_cells, markers, _medians(columns, cells))
        for name, cells, n_parent in populations
    ]


def label_rows(
    result: GatingResult, markers: Sequence[str], column: Callable[[int], np.ndarray]
) -> list[Row]:
    """Return a row for each label, whose parent is the whole sample. Reads each column once."""
    names, n_cells = result.proportions.index, len(result.labels)
    codes = names.get_indexer(result.labels).astype(np.min_scalar_type(len(names)))
    order, counts = np.argsort(codes, stable=True), np.bincount(codes, minlength=len(names))

    def medians(marker: int) -> list[float | None]:
        values = column(marker).take(order, mode="clip")
        return list(map(_median, np.split(values, counts.cumsum()[:-1])))

    by_marker = map_items(medians, range(len(markers)))
    return [
        _row(str(name), int(count), n_cells, n_cells, markers, [each[at] for each in by_marker])
        for at, (name, count) in enumerate(zip(names, counts, strict=True))
    ]


def _row(
    name: str,
    count: int,
    n_parent: int | None,
    n_cells: int,
    markers: Iterable[str],
    medians: list[float | None],
) -> Row:
    return {
        "population": name,
        "count": None if n_parent is None else count,
        "percent_of_parent": round(100 * count / n_parent, 6) if n_parent else None,
        "percent_of_total": None if n_parent is None else round(100 * count / n_cells, 6),
        **{f"median_{marker}": value for marker, value in zip(markers, medians, strict=True)},
    }


def _medians(columns: list[np.ndarray], cells: np.ndarray) -> list[float | None]:
    def some(chosen: slice) -> list[float | None]:
        # "clip" skips the check of bounds, which takes as long as the rest.
        return [_median(column.take(cells, mode="clip")) for column in columns[chosen]]

    step = max(1, 2**16 // max(len(cells), 1))  # small populations are not worth a thread
    return [value for block in map_blocks(some, len(columns), step) for value in block]


def _median(values: np.ndarray) -> float | None:
    """Like `np.nanmedian`, in place. One partition point is several times faster than its two."""
    if len(values) and np.isnan(values.max()):  # in a marker that the model does not need
        values = values[~np.isnan(values)]
    if not len(values):
        return None
    half = len(values) // 2
    values.partition(half)
    upper = float(values[half])
    median = upper if len(values) % 2 else (upper + float(values[:half].max())) / 2
    return float(f"{median:.{_DIGITS}g}") if np.isfinite(median) else None


def statistics_table(samples: Iterable[tuple[str, list[Row]]]) -> pd.DataFrame:
    """Return a row for each sample and population. What cannot be computed is empty."""
    table = pd.DataFrame([{"sample": name, **row} for name, rows in samples for row in rows])
    table = table.reindex(columns=list(dict.fromkeys([*_FIRST, *table])))
    return table.astype({"count": "Int64"} | dict.fromkeys(table.columns[3:], float))
