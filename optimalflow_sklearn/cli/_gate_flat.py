"""Give each cell of one sample a label, and write the labels."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..gating import GatingResult, OptimalFlowClassifier
from ..io import file_format, write_labels, write_table
from ..plotting import preprocess
from ..preprocessing import Preprocessor
from ..report import sample_record
from ._linear import linear_table, marker_columns
from ._notices import collect_warnings
from ._statistics import Row, population_rows
from ._task import Task

_LARGE_VALUES = 2**24  # 64 MB: a second copy of less is lost beside the libraries
_BLOCK_VALUES = 2**22  # enough that matching the channels again takes no time


def gate_flat(task: Task, steps: list[Any], classifier: OptimalFlowClassifier) -> dict[str, Any]:
    """Return the sample's record and statistics."""
    read = partial(task.read, partial(preprocess, steps, classifier, None))
    events = read()
    is_reread = _can_overwrite(task, events.table, steps)
    if is_reread:
        cells = _preprocess_in_place(task.name, events.table, steps, classifier)
    else:
        cells = preprocess(steps, classifier, task.name, events.table)
    result = classifier.gate({task.name: cells})[task.name]
    with collect_warnings():  # a glyph that the font lacks is no reason to flag a sample
        record = sample_record(task.name, cells, result, classifier)
    del cells
    if is_reread:
        del events
        events = read()
    statistics = _statistics(linear_table(events.table, steps)[0], result)
    kept, rows = events.kept, events.rows
    del events
    _write(task, result, kept, rows)
    return {"record": record, "statistics": statistics}


def _can_overwrite(task: Task, table: pd.DataFrame, steps: list[Any]) -> bool:
    """Tell whether to read a sample again for its medians, rather than hold its cells twice."""
    is_large = table.size > _LARGE_VALUES and set(table.dtypes) == {np.dtype(np.float32)}
    is_cellwise = len(steps) == 1 and isinstance(steps[0], Preprocessor)
    return is_large and is_cellwise and file_format(task.sample.path) == "fcs"


def _preprocess_in_place(
    name: str, table: pd.DataFrame, steps: list[Any], classifier: OptimalFlowClassifier
) -> pd.DataFrame:
    """Like `preprocess`, into the memory of `table`, which is of no use afterwards."""
    values, step = table.to_numpy(), _BLOCK_VALUES // table.shape[1] + 1
    values.setflags(write=True)
    for start in range(0, len(table), step):
        block = preprocess(steps, classifier, name, table.iloc[start : start + step])
        values[start : start + step, : block.shape[1]] = block
    return pd.DataFrame(values[:, : block.shape[1]], columns=block.columns, copy=False)


def _statistics(table: pd.DataFrame, result: GatingResult) -> list[Row]:
    """Every population's parent is the whole sample."""
    names = result.proportions.index
    codes = names.get_indexer(result.labels).astype(np.min_scalar_type(len(names)))
    ends = np.bincount(codes, minlength=len(names)).cumsum()
    parts = zip(names, np.split(np.argsort(codes, stable=True), ends[:-1]), strict=True)
    populations = ((str(name), rows, len(table)) for name, rows in parts)
    return population_rows(marker_columns(table), populations, len(table))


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
