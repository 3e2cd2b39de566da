"""The rows of statistics.csv: each population's size, and its markers' medians."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._runtime import map_blocks

_FIRST = ["sample", "population", "count", "percent_of_parent", "percent_of_total"]
_DIGITS = 7  # all that single precision holds
Row = dict[str, Any]


def population_rows(
    markers: Mapping[str, np.ndarray],
    populations: Iterable[tuple[str, np.ndarray, int]],
    n_cells: int,
) -> list[Row]:
    """Return a row for each population, given its name, its cells' rows and its parent's size."""
    columns, rows = list(markers.values()), []
    for name, cells, n_parent in populations:
        row: Row = {"population": name, "count": len(cells)}
        row["percent_of_parent"] = round(100 * len(cells) / n_parent, 6) if n_parent else None
        row["percent_of_total"] = round(100 * len(cells) / n_cells, 6)
        medians = zip(markers, _medians(columns, cells), strict=True)
        rows.append(row | {f"median_{marker}": value for marker, value in medians})
    return rows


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
    return table.astype(dict.fromkeys(table.columns[3:], float))
