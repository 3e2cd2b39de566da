"""All the work on one sample. It may run in any worker, and returns only a small record."""

from dataclasses import astuple, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..gating import GatingResult, OptimalFlowClassifier
from ..io import SampleFile, file_format, write_fcs, write_labels, write_table
from ..plotting import preprocess, split_model
from ..report import sample_record
from ._finite import finite_events
from ._notices import FINDING, Notice, collect_warnings
from ._outputs import digest, read_receipt, real, write_receipt

_TRIAL_CELLS = 100


@dataclass(frozen=True)
class Task:
    """A sample, and the absolute path of its output."""

    sample: SampleFile
    output: Path
    input_digest: str | None = None  # given for a file that several tasks share

    @property
    def name(self) -> str:
        return self.sample.name


@dataclass(frozen=True)
class Gated:
    """A sample's report record, the reasons to look at it, and whether an earlier run made it."""

    record: dict[str, Any]
    notices: list[Notice]
    is_reused: bool


def gate_sample(task: Task, model: Any, settings: dict[str, Any]) -> Gated:
    """Gate a sample and write its output, unless an earlier run has done just that.

    `settings` is JSON that differs whenever the model or an option could change the result.
    """
    sample, output = task.sample, task.output
    file_format(sample.path)  # says so plainly if there is no such file
    # Contents, as dates and sizes can survive a change.
    contents = task.input_digest or digest(sample.path)
    made_from = {**settings, "name": sample.name, "part": repr(sample.part), "input": contents}
    receipt = read_receipt(output) or {}
    is_current = receipt.get("made_from") == made_from and output.is_file()
    if is_current and receipt.get("output") == digest(output):
        return Gated(receipt["record"], [Notice(*each) for each in receipt["notices"]], True)

    steps, classifier = split_model(model, OptimalFlowClassifier)
    writes_table = output.suffix == ".fcs" and file_format(sample.path) != "fcs"
    with collect_warnings() as notices:
        table, _, rows = sample.load_with_rows()
        kept = finite_events(table, sample.name, partial(_is_needed, table, model))
        cells = preprocess(steps, classifier, sample.name, table if kept is None else table[kept])
        original = table if writes_table else sample.path
        del table  # large files would otherwise be held twice
        result = classifier.gate({sample.name: cells})[sample.name]
    with collect_warnings():  # a glyph that the font lacks is no reason to flag a sample
        record = sample_record(sample.name, cells, result, classifier)
    del cells
    notices += [Notice(text, FINDING) for text in record["warnings"]]
    record["warnings"] = [notice.text for notice in notices if not notice.is_remark]
    _write(task, original, result, kept, rows)
    receipt = {"source": str(real(sample.path)), "made_from": made_from, "record": record}
    receipt |= {"notices": list(map(astuple, notices)), "output": digest(output)}
    write_receipt(output, receipt)
    return Gated(record, notices, False)


def _is_needed(table: pd.DataFrame, model: Any, column: str) -> bool:
    """Tell whether NaN in a column reaches the classifier, by trying a few cells."""
    trial = table[:_TRIAL_CELLS].replace([np.nan, np.inf, -np.inf], 1.0)
    trial[column] = np.nan
    try:
        with collect_warnings():
            preprocess(*split_model(model, OptimalFlowClassifier), None, trial)
    except ValueError:
        return True
    return False


def _write(
    task: Task,
    original: pd.DataFrame | Path,
    result: GatingResult,
    kept: np.ndarray | None,
    rows: np.ndarray | None,
) -> None:
    """Write a row for every event, gated or not. `rows` are their places in a concatenated file."""
    labels, confidence, is_fcs = result.labels, result.confidence, task.output.suffix == ".fcs"
    if kept is not None:
        labels = np.full(len(kept), None, object)
        confidence = np.full(len(kept), 0.0 if is_fcs else np.nan)
        labels[kept], confidence[kept] = result.labels, result.confidence
    if is_fcs:
        write_fcs(
            task.output,
            original,
            labels,
            confidence,
            populations=list(result.proportions.index),
            dataset=task.sample.part.dataset if task.sample.part else None,
            events=rows if isinstance(original, Path) else None,
        )
    elif rows is None:
        write_labels(task.output, labels, confidence)
    else:
        columns = {"label": labels, "confidence": confidence.astype(float), "event": rows + 1}
        write_table(task.output, pd.DataFrame(columns))
