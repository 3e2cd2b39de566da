"""Draw the gates of one sample, and count the cells that they hold."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._panel import Channel, without_attrs
from .._runtime import RemedyError
from ..gates import Axis, Gate, GateTree, Shape
from ..gating import GateTreeClassifier, GateTreeResult
from ..gating.tree import is_open
from ..io import SampleFile
from ..io.workspaces import Lab
from ..report import drawing_record
from ._gated import CellResults, Summary
from ._large_file import store_if_large
from ._linear import linear_table
from ._notices import collect_warnings
from ._recount import Counter, note_drawing
from ._task import EventRows, Task

_CHECKED_CELLS = 1000  # enough for the Preprocessor to judge a scale by


def gate_tree(
    task: Task,
    steps: list[BaseEstimator],
    classifier: GateTreeClassifier,
    statistics: Sequence[str],
) -> tuple[Summary, CellResults]:
    events, table, own_names = _read(task, steps, classifier)
    given = classifier._gate_table(table, task.key, task.thresholds)
    table, result = _name_detectors(table, given, classifier.trees_[given.template])
    detectors = table.attrs["detectors"]
    named = {ours: own for ours, own in own_names.items() if own != detectors.get(ours, own)}
    drawing = note_drawing(result.tree, table, named, events)
    counter = Counter(statistics, list(classifier.training_trees_.values()), Lab.of(classifier))
    record = drawing_record(task.key, result, classifier)
    summary, cells = counter.count(task, table, events, drawing, record, result)
    return summary, cells if task.corrected_by() else replace(cells, result=given)


def place_on_controls(
    tasks: list[Task],
    sheet: pd.DataFrame,
    steps: list[BaseEstimator],
    classifier: GateTreeClassifier,
) -> list[Task]:
    """Return the tasks with the edges that their controls set."""

    def read(task: Task) -> pd.DataFrame:
        with collect_warnings():  # they come again when the control is gated
            return _read(task, steps, classifier)[1]

    found = classifier._place_on_controls(sheet, {task.name: task for task in tasks}, read)
    return [replace(task, thresholds=found[task.name]) for task in tasks]


def _read(
    task: Task, steps: list[BaseEstimator], classifier: GateTreeClassifier
) -> tuple[EventRows, pd.DataFrame, dict[str, str]]:
    if task.file and (mapped := _map_if_huge(task.file, steps, classifier, task.name)):
        return EventRows(), *mapped
    table, events = task.read(partial(_refuse_nan, steps, classifier, task.name))
    return events, *_prepare(table, steps, classifier, task.name)


def _map_if_huge(
    file: SampleFile, steps: list[BaseEstimator], classifier: GateTreeClassifier, name: str
) -> tuple[pd.DataFrame, dict[str, str]] | None:
    """Return what `_prepare` does, with the cells left on disk."""
    head: list[tuple[pd.DataFrame, dict[str, str]]] = []

    def convert(run: pd.DataFrame) -> list[np.ndarray]:
        if not head:
            head.append(_prepare(run, steps, classifier, name))
        if not np.isfinite(cells := linear_table(run, steps)[0].to_numpy()).all():
            raise ValueError("Events with NaN or infinity are set aside in the whole table.")
        return list(cells.T)

    with store_if_large(file, convert, mapped=True) as stored:
        if stored is None:
            return None
        first, own_names = head[0]
        table = pd.DataFrame(stored.as_array(), columns=first.columns, copy=False)
    table.attrs = first.attrs
    return table, own_names


def draw_gates(
    table: pd.DataFrame, steps: list[BaseEstimator], classifier: GateTreeClassifier, name: str
) -> GateTreeResult:
    """Gate a sample's table as `gate_tree` does."""
    return classifier.gate({name: _prepare(table, steps, classifier, name)[0]})[name]


def _prepare(
    table: pd.DataFrame, steps: list[BaseEstimator], classifier: GateTreeClassifier, name: str
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Keep every channel, also for a model that was trained without `keep_others`."""
    _check(steps, classifier, name, table.iloc[:: len(table) // _CHECKED_CELLS + 1])
    return linear_table(table, steps)


def _name_detectors(
    table: pd.DataFrame, result: GateTreeResult, model: GateTree
) -> tuple[pd.DataFrame, GateTreeResult]:
    """Give the model's marker to each channel that it gated and that the file leaves unnamed."""
    markers = defaultdict(set)
    for path, gate in result.tree.items():
        for own, usual in zip(_axes(gate), _axes(model[path]), strict=False):
            if own.marker == own.detector:
                markers[own.marker].add(usual.marker)
    names = {own: min(each) for own, each in markers.items() if len(each) == 1}
    names = {own: marker for own, marker in names.items() if marker not in table}
    table = table.copy(deep=False)
    table.columns = pd.Index([names.get(name, name) for name in table])
    table.attrs["detectors"] = {names.get(k, k): v for k, v in table.attrs["detectors"].items()}
    tree = result.tree.with_axes(lambda a: replace(a, marker=names.get(a.marker, a.marker)))
    return table, replace(result, tree=tree)


def _axes(gate: Gate) -> tuple[Axis, ...]:
    """A gate whose marker is missing stands open on another, which must not get its name."""
    return gate.axes if isinstance(gate, Shape) and not is_open(gate) else ()


def _check(
    steps: list[BaseEstimator], classifier: GateTreeClassifier, name: str, table: pd.DataFrame
) -> None:
    """Raise and warn as the model's steps would of a table's channels and values."""
    try:
        for step in steps:
            step.transform({name: table})
    except RemedyError as error:
        nearest = classifier._model.tell_nearest_panel(table)
        raise RemedyError(f"{error} {nearest}", f"{error.for_shell} {nearest}") from error


def _refuse_nan(
    steps: list[BaseEstimator], classifier: GateTreeClassifier, name: str, table: pd.DataFrame
) -> None:
    _check(steps, classifier, name, table)
    table = linear_table(table, steps)[0]
    plain = without_attrs(table)
    for channel in _gated_channels(classifier, table):
        if not np.isfinite(plain[channel.column].to_numpy(float)).all():
            raise ValueError(f"Sample {name!r} has NaN or infinity in {channel.column!r}.")


def _gated_channels(classifier: GateTreeClassifier, table: pd.DataFrame) -> Iterator[Channel]:
    shown = (axis for tree in classifier.trees_ for axis in tree.axes)
    for axis in dict.fromkeys(axis for own in shown for axis in own.inputs):
        with suppress(ValueError):  # gating says what a missing marker means
            yield axis.find(table)
