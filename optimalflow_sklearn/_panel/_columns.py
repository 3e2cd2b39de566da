"""Take a table's columns without the time that pandas spends on each."""

from collections.abc import Iterator

import numpy as np
import pandas as pd


def without_attrs(table: pd.DataFrame) -> pd.DataFrame:
    """Return the same data, of which pandas can take columns without copying `attrs` for each."""
    return pd.DataFrame(table, copy=False)


class Columns:
    """A table's columns as arrays. One that NumPy cannot hold is converted when it is asked for."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._table, self._dtypes = without_attrs(table), table.dtypes.tolist()
        self._positions = {name: at for at, name in enumerate(table.columns.tolist())}
        self._array = None
        if all(isinstance(dtype, np.dtype) for dtype in self._dtypes):
            first = self._table.iloc[:1]
            if np.may_share_memory(first.to_numpy(), first.to_numpy()):  # pandas has one array
                self._array = self._table.to_numpy().T

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self._values, range(self._table.shape[1]))

    def __getitem__(self, name: str) -> np.ndarray:
        return self._values(self._positions[name])

    def floats(self, position: int) -> np.ndarray:
        """Return a column in single precision if it is so already, and else in double."""
        return self._values(position, None if self._dtypes[position] == np.float32 else float)

    def _values(self, position: int, dtype: type | None = None) -> np.ndarray:
        if self._array is None:
            return self._table.iloc[:, position].to_numpy(dtype)
        return np.asarray(self._array[position], dtype)
