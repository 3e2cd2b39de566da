"""Give each cell of one sample a label, and write the labels."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..gating import GatingResult, OptimalFlowClassifier
from ..io import write_labels, write_table
from ..plotting import preprocess
from ..report import sample_record
from ._linear import linear_table, marker_columns
from ._notices import collect_warnings
from ._statistics import Row, population_rows
from ._task import Events, Task


def gate_flat(task: Task, steps: list[Any], classifier: OptimalFlowClassifier) -> dict[str, Any]:
    """Return the sample's record and statistics."""
    events = task.read(partial(preprocess, steps, classifier, None))
    cells = preprocess(steps, classifier, task.name, events.table)
    result = classifier.gate({task.name: cells})[task.name]
    with collect_warnings():  # a glyph that the font lacks is no reason to flag a sample
        record = sample_record(task.name, cells, result, classifier)
    del cells
    statistics = _statistics(linear_table(events.table, steps)[0], result)
    _write(task, events, result)
    return {"record": record, "statistics": statistics}


def _statistics(table: pd.DataFrame, result: GatingResult) -> list[Row]:
    """Every population's parent is the whole sample."""
    names = result.proportions.index
    codes = names.get_indexer(result.labels).astype(np.min_scalar_type(len(names)))
    ends = np.bincount(codes, minlength=len(names)).cumsum()
    parts = zip(names, np.split(np.argsort(codes, stable=True), ends[:-1]), strict=True)
    populations = ((str(name), rows, len(table)) for name, rows in parts)
    return population_rows(marker_columns(table), populations, len(table))


def _write(task: Task, events: Events, result: GatingResult) -> None:
    """Write a row for every event, gated or not."""
    labels, confidence, is_fcs = result.labels, result.confidence, task.output.suffix == ".fcs"
    if (kept := events.kept) is not None:
        labels = np.full(len(kept), None, object)
        confidence = np.full(len(kept), 0.0 if is_fcs else np.nan)
        labels[kept], confidence[kept] = result.labels, result.confidence
    if is_fcs:
        added = {"labels": labels, "confidence": confidence}
        populations = list(result.proportions.index)
        task.copy_as_fcs(task.output, events.rows, populations=populations, **added)
    elif events.rows is None:
        write_labels(task.output, labels, confidence)
    else:
        columns = {"label": labels, "confidence": confidence.astype(float)}
        write_table(task.output, pd.DataFrame(columns | {"event": events.rows + 1}))
