"""Give each cell of one sample a label, and write the labels."""

from collections.abc import Callable
from functools import partial
from threading import Lock
from typing import Any

import numpy as np
import pandas as pd

from .._data import CellsOnDisk
from ..gating import GatingResult, OptimalFlowClassifier
from ..io import write_labels, write_table
from ..plotting import preprocess
from ..preprocessing import Preprocessor
from ..report import sample_record
from ._large_file import store_if_large
from ._linear import linear_table, marker_columns
from ._notices import collect_warnings
from ._statistics import label_rows
from ._task import Task

_drawing = Lock()  # Matplotlib is not thread-safe


def gate_flat(task: Task, steps: list[Any], classifier: OptimalFlowClassifier) -> dict[str, Any]:
    """Return the sample's record and statistics."""
    prepare = partial(preprocess, steps, classifier, task.name)

    def convert(table: pd.DataFrame) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        return np.asarray(prepare(table)), marker_columns(linear_table(table, steps)[0])

    # Another library's transformer may look at all the cells at once.
    if all(isinstance(step, Preprocessor) for step in steps):
        with store_if_large(task.sample, convert) as stored:
            if stored is not None:
                return _gate(task, classifier, stored.cells, stored.markers, stored.linear.column)
    events = task.read(partial(preprocess, steps, classifier, None))
    linear = marker_columns(linear_table(events.table, steps)[0])
    columns = list(linear), list(linear.values()).__getitem__
    return _gate(task, classifier, prepare(events.table), *columns, events.kept, events.rows)


def _gate(
    task: Task,
    classifier: OptimalFlowClassifier,
    cells: pd.DataFrame | CellsOnDisk,
    markers: list[str],
    linear: Callable[[int], np.ndarray],
    kept: np.ndarray | None = None,
    rows: np.ndarray | None = None,
) -> dict[str, Any]:
    result = classifier.gate({task.name: cells})[task.name]

    with _drawing, collect_warnings():  # a glyph that the font lacks is no reason to flag a sample
        record = sample_record(task.name, cells, result, classifier)
    statistics = label_rows(result, markers, linear)
    _write(task, result, kept, rows)
    return {"record": record, "statistics": statistics}


def _write(
    task: Task, result: GatingResult, kept: np.ndarray | None, rows: np.ndarray | None
) -> None:
    """Write a row for every event, gated or not."""
    labels, confidence, is_fcs = result.labels, result.confidence, task.output.suffix == ".fcs"
    if kept is not None:
        labels = np.full(len(kept), None, object)
        confidence = np.full(len(kept), 0.0 if is_fcs else np.nan)
        labels[kept], confidence[kept] = result.labels, result.confidence
    if is_fcs:
        added = {"labels": labels, "confidence": confidence}
        populations = list(result.proportions.index)
        task.copy_as_fcs(task.output, rows, populations=populations, **added)
    elif rows is None:
        write_labels(task.output, labels, confidence)
    else:
        columns = {"label": labels, "confidence": confidence.astype(float)}
        write_table(task.output, pd.DataFrame(columns | {"event": rows + 1}))
