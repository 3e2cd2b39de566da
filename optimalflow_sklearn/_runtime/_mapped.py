"""A table that waits on disk, yet can be used as any array is."""

import mmap
from collections.abc import Sequence
from contextlib import AbstractContextManager

import numpy as np

from ._scratch import ScratchFile


class _Pages(mmap.mmap):
    """Ours, and only read. Dropping the pages of another map could lose changes to them."""


class MappedCells(AbstractContextManager):
    """Cells in a temporary file, marker by marker."""

    def __init__(self, shape: tuple[int, int], dtype: np.dtype) -> None:
        self.shape, self.dtype, self._file = shape, np.dtype(dtype), ScratchFile()

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def store(self, start: int, columns: Sequence[np.ndarray]) -> None:
        """Write the rows from `start`. Through a map, a full disk would end the process."""
        for marker, column in enumerate(columns):
            values = np.ascontiguousarray(column, self.dtype)
            self._file.write((marker * self.shape[0] + start) * self.dtype.itemsize, values.data)

    def as_array(self) -> np.ndarray:
        """Return all cells, read-only, in an array that keeps the file for as long as it lives."""
        pages = _Pages(self._file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.ndarray(self.shape, self.dtype, pages, order="F")


def take_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return `values[rows]`, for which all the pages of mapped cells may have been read."""
    # `take` is faster if it need not check the bounds, but first copies a strided array whole.
    taken = values.take(rows, axis=0, mode="wrap") if values.flags.c_contiguous else values[rows]
    release_pages(values)
    return taken


def release_pages(values: np.ndarray) -> None:
    """Give back the memory that reading has taken, if these are some of `MappedCells`.

    The system would take it back if it ran short, as Windows does, but counts it as ours till then.
    """
    owner: object = values
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, _Pages) and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)
