"""Cells that are read a part at a time, so that memory does not grow with a sample."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

import numpy as np

from .._runtime import ScratchFile, large_array

# Rows that are stored together, marker by marker. A power of two would clash in the cache.
PAGE = 8_256


class CellsInParts:
    """Stands in for a checked (n_cells, n_markers) array."""

    shape: tuple[int, int]
    dtype: np.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        """Return a run of rows, or rows by their numbers."""
        raise NotImplementedError


class DerivedCells(CellsInParts):
    """A function of each of some other cells, worked out whenever they are read."""

    def __init__(self, source: CellsInParts, derive: Callable[[np.ndarray], np.ndarray]) -> None:
        self._source, self._derive = source, derive
        first = self[:1]
        self.shape, self.dtype = (len(source), first.shape[1]), first.dtype

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        return self._derive(self._source[rows])


class CellsInMemory(CellsInParts, AbstractContextManager):
    """Like `CellsOnDisk`, for a sample that there is room for."""

    def __init__(self, shape: tuple[int, int], dtype: np.dtype) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._columns = large_array(shape[::-1], dtype)

    def __exit__(self, *error: object) -> None:
        del self._columns

    def store(self, start: int, columns: Sequence[np.ndarray]) -> None:
        np.stack(columns, out=self._columns[:, start : start + len(columns[0])])

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        if isinstance(rows, slice):
            return self._columns[:, rows].T
        return self._columns.take(rows, axis=1).T

    def column(self, marker: int) -> np.ndarray:
        return self._columns[marker]


class CellsOnDisk(CellsInParts, AbstractContextManager):
    """Cells in a temporary file. The pages of a memory map would count as the process's own."""

    def __init__(self, shape: tuple[int, int], dtype: np.dtype) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._file = ScratchFile()

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def store(self, start: int, columns: Sequence[np.ndarray]) -> None:
        """Write each marker's rows from `start`, which is a multiple of `PAGE`. Any thread may."""
        for first in range(0, len(columns[0]), PAGE):
            page = np.array([column[first : first + PAGE] for column in columns], self.dtype)
            self._file.write((start + first) * self.shape[1] * self.dtype.itemsize, page.data)

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        if not isinstance(rows, slice):
            return self._take(rows)
        start, stop, _ = rows.indices(len(self))
        firsts = range(start - start % PAGE, stop, PAGE)
        pages = [self._page(first)[:, max(start - first, 0) : stop - first] for first in firsts]
        return (pages[0] if len(pages) == 1 else np.hstack(pages)).T

    def column(self, marker: int) -> np.ndarray:
        values = np.empty(len(self), self.dtype)
        for first in range(0, len(self), PAGE):
            part = values[first : first + PAGE]
            self._read(first * self.shape[1] + marker * len(part), part)
        return values

    def _take(self, rows: np.ndarray) -> np.ndarray:
        cells, order = np.empty((len(rows), self.shape[1]), self.dtype), np.argsort(rows)
        pages, starts = np.unique(rows[order] // PAGE, return_index=True)
        for page, places in zip(pages.tolist(), np.split(order, starts[1:]), strict=False):
            cells[places] = self._page(page * PAGE)[:, rows[places] % PAGE].T
        return cells

    def _page(self, first: int) -> np.ndarray:
        page = np.empty((self.shape[1], min(PAGE, len(self) - first)), self.dtype)
        self._read(first * self.shape[1], page)
        return page

    def _read(self, position: int, into: np.ndarray) -> None:
        self._file.read(position * self.dtype.itemsize, into.data)
