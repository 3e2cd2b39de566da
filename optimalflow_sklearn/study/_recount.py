"""Count a sample's cells in a tree, and again without the model once a person has changed it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from .._panel import Columns, compensate
from ..gates import Gate, GatePath, GateTree, gates_from_json, gates_to_json, parse_path, path_text
from ..gating import GateTreeResult
from ..gating.tree import is_open
from ..io.workspaces import Lab, sample_part
from ..report import Record, as_bytes, from_bytes, gates_record
from ._gate_sample import Gater
from ._gated import CellResults, Drawing, Summary
from ._journal import corrected
from ._linear import linear_table, marker_columns
from ._outputs import read_receipt
from ._renames import new_paths, renamed_tree
from ._statistics import population_rows
from ._task import EventRows, Task

Training = Sequence[Mapping[GatePath, Gate]]


def note_drawing(
    tree: GateTree, table: pd.DataFrame, own_names: dict[str, str], events: EventRows
) -> Drawing:
    return {
        "gates": gates_to_json(tree),
        "automatic": None if tree._automatic is None else sorted(map(path_text, tree._automatic)),
        "spillover": table.attrs.get("applied_spillover"),
        "columns": list(map(str, table.columns)),
        "detectors": table.attrs["detectors"],
        "own_names": own_names,
        "kept": None if events.kept is None else as_bytes(events.kept),
    }


def drawn_tree(drawing: Drawing) -> GateTree:
    tree, automatic = GateTree(gates_from_json(drawing["gates"]), drawing["spillover"]), None
    if drawing["automatic"] is not None:
        automatic = map(parse_path, drawing["automatic"])
    return tree._mark_automatic(automatic)


def read_as_drawn(task: Task, drawing: Drawing) -> tuple[pd.DataFrame, EventRows]:
    """Return the very table that the model drew on."""
    (table, rows), kept = task.load(), None
    if drawing["kept"] is not None:
        kept = from_bytes(drawing["kept"]).view(bool)
        table = table[kept] if len(table) == len(kept) else table
    if table.attrs.get("applied_spillover") != drawing["spillover"]:
        table = compensate(table, drawing["spillover"] or False, f"Sample {task.name!r}")
    if table.shape[1] != len(drawing["columns"]):
        raise ValueError(
            f"Sample {task.name!r} has other channels than were gated. Save it as a file, and gate "
            "that into this folder."
        )
    table = table.copy(deep=False)
    table.columns, table.attrs["detectors"] = pd.Index(drawing["columns"]), drawing["detectors"]
    return table, EventRows(kept, rows)


@dataclass(frozen=True)
class Counter:
    """Makes all that the results hold of a sample's gates."""

    statistics: Sequence[str]
    training: Training
    lab: Lab | None

    def count(
        self,
        task: Task,
        table: pd.DataFrame,
        events: EventRows,
        drawing: Drawing,
        record: Record,
        result: GateTreeResult,
    ) -> tuple[Summary, CellResults]:
        """`result` has the gates as `drawing` has them, and their cells unless there are none."""
        if task.corrected_by() or result.members.shape != (len(table), len(result.tree)):
            tree = corrected(renamed_tree(result.tree, task.renames), task.corrections or {})
            result = replace(result, tree=tree, members=tree.apply(table))
        tree, members, workspace = result.tree, result.members, None
        populations = list(_populations(tree, members))
        rows = population_rows(marker_columns(table), populations, len(table), self.statistics)
        if task.whole_fcs:
            like = self.lab, result.nearest_sample
            workspace = sample_part(task.whole_fcs, tree, task.dataset or 0, (table, members), like)
        training = self.training
        if task.renames:
            training = [
                {new: each[old] for old, new in new_paths(each, task.renames).items()}
                for each in training
            ]
        record = record | gates_record(tree, table, members, training)
        names = drawing["own_names"]
        own = tree.with_axes(lambda a: replace(a, marker=names.get(a.marker, a.marker)))
        return Summary(record, rows, workspace, drawing), CellResults(result, events, own)


@dataclass(frozen=True, kw_only=True)
class Recounter(Gater):
    """Starts from what a sample's receipt says that the model made of it."""

    counter: Counter

    def made_from(self, task: Task) -> dict[str, str]:
        earlier = dict(self._receipt(task)["made_from"])
        earlier.pop("corrections", None)
        return earlier | task.corrected_by()

    def gate(self, task: Task) -> tuple[Summary, CellResults]:
        earlier = Summary.of_receipt(self._receipt(task))
        assert earlier.drawing is not None
        table, events = read_as_drawn(task, earlier.drawing)
        result = _uncounted(drawn_tree(earlier.drawing), earlier.record["nearest_sample"])
        summary, cells = self.counter.count(
            task, table, events, earlier.drawing, earlier.record, result
        )
        return replace(summary, notices=earlier.notices), cells

    def _receipt(self, task: Task) -> dict:
        assert task.output is not None
        return read_receipt(task.output) or {}


@dataclass(frozen=True, kw_only=True)
class BlankGater(Gater):
    """Draws no gate, and so leaves them all to a person."""

    def _gate(self, task: Task) -> tuple[Summary, CellResults]:
        def refuse_nan(trial: pd.DataFrame) -> None:
            if not np.isfinite(list(marker_columns(trial).values())).all():
                raise ValueError

        table, events = task.read(refuse_nan)
        table = linear_table(table, [])[0]
        tree = GateTree({}, table.attrs.get("applied_spillover"))
        record = {"name": task.name, "n_cells": len(table), "checked": True, "shifts": {}}
        record |= {"warnings": [], "notes": [], "gate_agreement": {}, "controls": {}}
        record |= dict.fromkeys(["expected_agreement", "template", "nearest_sample", "distance"])
        drawing = note_drawing(tree, table, {}, events)
        return Counter(self.statistics, (), None).count(
            task, table, events, drawing, cast(Record, record), _uncounted(tree, None)
        )


def _uncounted(tree: GateTree, nearest_sample: str | None) -> GateTreeResult:
    return GateTreeResult(
        tree=tree,
        members=pd.DataFrame(),
        warnings=[],
        notes=[],
        expected_agreement=np.nan,
        template=0,
        nearest_sample=nearest_sample,
        distance=np.nan,
        shifts=pd.Series(dtype=float),
    )


def _populations(
    tree: GateTree, members: pd.DataFrame
) -> Iterator[tuple[str, np.ndarray, int | None]]:
    columns = Columns(members)
    inside = {path: columns[path_text(path)] for path in tree}
    for path in tree:
        n_parent = int(np.count_nonzero(inside[path[:-1]])) if path[:-1] else len(members)
        yield path_text(path), inside[path], None if is_open(tree[path]) else n_parent
