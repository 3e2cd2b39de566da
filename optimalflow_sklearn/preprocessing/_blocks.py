"""Pick, check and transform columns in one pass, a block of rows at a time."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd

from .._data import Panel
from .._panel import without_attrs
from .._runtime import map_blocks

_BLOCK_VALUES = 2**18  # a block and its result stay in a core's cache
Curve = Callable[[np.ndarray], np.ndarray]


def gather(
    table: pd.DataFrame,
    positions: Sequence[int],
    panel: Panel,
    name: Hashable | None,
    curve: Curve | None,
) -> np.ndarray:
    """Return `curve` of the columns at `positions`, which hold the markers of `panel`.

    The result is the only array of the table's size that is made.
    """
    table = without_attrs(table)

    def checked() -> np.ndarray:
        return panel.select(table.iloc[:, positions].set_axis(panel.markers, axis=1), name)

    dtypes = set(table.dtypes.iloc[positions])
    if dtypes <= {np.dtype(np.float32), np.dtype(np.float64)}:
        every = [column.to_numpy() for _, column in table.items()]
        columns = [every[at] for at in positions]
    else:
        columns = list(checked().T)
    dtype = np.result_type(*{column.dtype for column in columns})
    result = np.empty((len(table), len(columns)), dtype, order="F")

    def fill(rows: slice) -> None:
        block = np.array([column[rows] for column in columns], dtype).T
        if not np.isfinite(block).all():
            checked()  # raises the error that names the marker
        result[rows] = block if curve is None else curve(block)

    map_blocks(fill, len(table), max(1, _BLOCK_VALUES // len(columns)))
    return result
