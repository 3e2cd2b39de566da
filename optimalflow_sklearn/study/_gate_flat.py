"""Give each cell of one sample a label."""

from collections.abc import Callable, Sequence
from functools import partial
from threading import Lock

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._data import CellsOnDisk
from ..gating import OptimalFlowClassifier
from ..plotting import preprocess
from ..preprocessing import Preprocessor
from ..report import sample_record
from ._gated import CellResults, Summary
from ._large_file import store_if_large
from ._linear import linear_table, marker_columns
from ._notices import collect_warnings
from ._statistics import label_rows
from ._task import EventRows, Task

_drawing = Lock()  # Matplotlib is not thread-safe


def gate_flat(
    task: Task,
    steps: list[BaseEstimator],
    classifier: OptimalFlowClassifier,
    statistics: Sequence[str],
) -> tuple[Summary, CellResults]:
    prepare = partial(preprocess, steps, classifier, task.key)

    def convert(table: pd.DataFrame) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        return np.asarray(prepare(table)), marker_columns(linear_table(table, steps)[0])

    def gate(
        cells: pd.DataFrame | CellsOnDisk,
        markers: list[str],
        linear: Callable[[int], np.ndarray],
        events: EventRows,
    ) -> tuple[Summary, CellResults]:
        result = classifier.gate({task.key: cells})[task.key]
        with _drawing, collect_warnings():  # a glyph that the font lacks is no reason for a flag
            record = sample_record(task.key, cells, result, classifier)
        rows = label_rows(result, markers, linear, statistics)
        return Summary(record, rows), CellResults(result, events)

    # Another library's transformer may look at all the cells at once.
    if task.file and all(isinstance(step, Preprocessor) for step in steps):
        with store_if_large(task.file, convert) as stored:
            if stored is not None:
                cells, markers, on_disk = stored
                return gate(cells, markers, on_disk.column, EventRows())
    table, events = task.read(partial(preprocess, steps, classifier, None))
    linear = marker_columns(linear_table(table, steps)[0])
    return gate(prepare(table), list(linear), list(linear.values()).__getitem__, events)
