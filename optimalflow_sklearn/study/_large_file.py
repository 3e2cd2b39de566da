"""Read a large FCS file a run of events at a time, and keep only the values that it needs."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pandas as pd

from .._data import PAGE, CellsInMemory, CellsOnDisk
from .._runtime import MOST_HELD_BYTES, MappedCells, is_disk_full, map_blocks
from .._text import explain
from ..io import SampleFile
from ..io.fcs import DataSet
from ._notices import COMPUTER, Notice, collect_warnings, repeat

_LARGE_VALUES = 2**23  # 32 MB: less is lost beside the libraries
_HUGE_VALUES = 2**26  # 256 MB: a smaller file is held in less time than it takes to map
_RUN_VALUES = 2**22  # enough that matching the channels again takes little time
Convert = Callable[[pd.DataFrame], list[np.ndarray]]


@contextmanager
def store_if_large(sample: SampleFile, convert: Convert, *, mapped: bool = False) -> Iterator[Any]:
    """Yield None for a sample that is better read whole, which then also reports any fault.

    `convert` gives the columns to keep of a table, each value from its own row alone. It is first
    called on the file's head, and then from any thread. A `ValueError` of its own gives None.
    They are kept as `MappedCells`, or else as `CellsInMemory` or `CellsOnDisk`.
    """
    least = _HUGE_VALUES if mapped else _LARGE_VALUES
    with ExitStack() as files:
        with collect_warnings() as notices:
            try:
                events = sample._data_set()
                is_large = events and events.n_events * len(events.layout) > least
                stored = (
                    _store(sample, events, convert, mapped, files) if events and is_large else None
                )
            except (ValueError, OSError) as error:
                stored = None
                if is_disk_full(error):
                    text = f"{explain(error)} Until then, large files are held in memory."
                    notices.append(Notice(text, COMPUTER))
        if stored is None:
            files.close()
        repeat(notice for notice in notices if stored is not None or notice.kind == COMPUTER)
        yield stored


def _store(
    sample: SampleFile, events: DataSet, convert: Convert, mapped: bool, files: ExitStack
) -> Any:
    head = sample._load_run(events.run(slice(0, PAGE)))
    columns = convert(head)
    shape, dtype = (events.n_events, len(columns)), np.result_type(*columns)
    is_held = math.prod(shape) * dtype.itemsize <= MOST_HELD_BYTES
    kind: type = MappedCells if mapped else CellsInMemory if is_held else CellsOnDisk
    values = files.enter_context(kind(shape, dtype))

    def store(rows: slice) -> None:
        # A short last run starts earlier, as few values are too few to judge.
        start = min(rows.start, max(rows.stop - PAGE, 0))
        table = sample._load_run(events.run(slice(start, rows.stop)))
        if table.attrs != head.attrs:
            raise ValueError("Runs differ in what was judged of their values.")
        values.store(rows.start, [column[rows.start - start :] for column in convert(table)])

    size = max(_RUN_VALUES // len(events.layout) // PAGE, 1) * PAGE
    map_blocks(store, events.n_events, size, least_a_thread=1)
    return values
