"""Go through a large sample a block of cells at a time, and never copy its columns whole."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from ..._data import check_columns, choose_rows
from ..._runtime import release_pages, take_rows
from ...gates import Axis, AxisValues, GateTree


def axis_columns(tree: GateTree, table: pd.DataFrame) -> dict[Axis, np.ndarray]:
    """Return the values that each of a tree's axes shows, in the table's own precision."""
    values = AxisValues(tree._compensate(table), table)
    return {axis: values.as_stored(axis) for axis in tree.axes}


def subsample(
    table: pd.DataFrame, columns: Sequence[str], size: int | None, name: Hashable
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Check some columns. Return shuffled rows, and their values."""
    rows, cells = choose_cells(check_columns("GateTreeClassifier", table, columns, name), size)
    return rows, dict(zip(columns, cells.T, strict=True))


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
        return np.array([take_rows(each, rows) for each in self.values]).T
