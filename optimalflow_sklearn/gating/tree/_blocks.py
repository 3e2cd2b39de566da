"""Go through a large sample a block of cells at a time, and never copy its columns whole."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from ..._data import Panel, choose_rows
from ..._runtime import release_pages, take_rows
from ...gates import Axis, AxisValues, GateTree


def axis_columns(tree: GateTree, table: pd.DataFrame) -> dict[Axis, np.ndarray]:
    """Return the values that each of a tree's axes shows, in the table's own precision."""
    values = AxisValues(tree._compensate(table), table)
    return {axis: values.as_stored(axis) for axis in tree.axes}


def subsample(
    table: pd.DataFrame, columns: Sequence[str], size: int | None, name: Hashable
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, float]]:
    """Check some columns. Return shuffled rows, their values, and each whole column's sum."""
    table = pd.DataFrame(table, copy=False)  # without attrs, which pandas copies for each column
    values, sums = [], {}
    for column in columns:
        values.append(own := _checked(table[column], name))
        sums[column] = float(own.sum(dtype=float))
        release_pages(own)
    rows, cells = choose_cells(values, size)
    return rows, dict(zip(columns, cells.T, strict=True)), sums


def _checked(column: pd.Series, name: Hashable) -> np.ndarray:
    if column.dtype in (np.float32, np.float64) and np.isfinite(values := column.to_numpy()).all():
        return values
    return Panel("GateTreeClassifier", 1, (str(column.name),)).select(column.to_frame(), name)[:, 0]


def choose_cells(columns: list[np.ndarray], size: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return shuffled rows and their values, of shape (n_rows, n_columns)."""
    cells = _Columns(columns)
    rows = choose_rows(cast(np.ndarray, cells), size)
    return rows, cells[rows]


@dataclass(frozen=True)
class _Columns:
    """Columns whose rows can be taken as from one array."""

    values: list[np.ndarray]

    def __len__(self) -> int:
        return len(self.values[0])

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        if isinstance(rows, slice):
            block = np.array([each[rows] for each in self.values])
            release_pages(self.values[0])
            return block.T
        rising, places = np.unique(rows, return_inverse=True)  # memory is read faster in order
        return np.array([take_rows(each, rising)[places] for each in self.values]).T
