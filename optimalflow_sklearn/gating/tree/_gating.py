"""Gate one sample: draw its gates, copy the edges that its controls set, and check it."""

from collections.abc import Hashable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..._panel import Columns
from ..._runtime import single_blas_thread
from ...gates import GatePath, GateTree, Shape, path_text
from ...gaussian import Mixture
from ...templates import CytometryMetaClusterer
from .._rule import Match
from ._blocks import axis_columns
from ._controls import Pairing, Threshold, move_edge, place_threshold, sample_key
from ._drawing import FEW_IN_GATE, Options, draw_sample
from ._frame import flatten, on_plots
from ._lineage import counterparts
from ._messages import Messages
from ._missing import check_measured
from ._model import TreeTemplates, markers_of
from ._plots import PLOT_CELLS
from ._result import GateTreeResult
from ._strategy import Drawing


def gate_table(
    model: TreeTemplates,
    table: pd.DataFrame,
    name: Hashable,
    clusterer: CytometryMetaClusterer,
    options: Options,
    thresholds: Sequence[Threshold] = (),
) -> GateTreeResult:
    """Draw the gates on a subsample, and apply them to every cell."""
    # Threads slow these small products down, and could change their rounding.
    with single_blas_thread():
        drawn = draw_sample(model, table, name, options)
        messages, frame = drawn.messages, drawn.strategy.frame
        tree, expected, controls = _copy_thresholds(drawn.drawing, thresholds, messages)
        few = {marker: values[:PLOT_CELLS] for marker, values in drawn.cells.items()}
        positions = on_plots(model.axes, few)
        placement = checked = frame.place(positions, model.axes)
        if options.check:
            if drawn.gains:
                usual = {m: values / drawn.gains.get(m, 1) for m, values in few.items()}
                checked = frame.place(on_plots(frame.axes, usual), frame.axes)
            messages.on_review(frame.review(checked), model.is_pooled)
        tree = drawn.on_table(tree, table)
        members = tree.apply(table)
        template = placement.index if model.is_pooled else drawn.template
        summarize = partial(_summarize, tree, members, drawn.rows[:PLOT_CELLS], positions)
        match = Match(clusterer, summarize, template, is_rough=True)
        nearest, distance = match.nearest_name, match.distance
    messages.on_agreement(expected)
    agreement = pd.Series({path_text(p): f for p, f in expected.items()}, dtype=float, name=name)
    return GateTreeResult(
        tree=tree._mark_automatic(drawn.automatic),
        members=members,
        warnings=[*messages.warnings, *check_measured(tree, table)],
        notes=messages.notes,
        expected_agreement=_mean_agreement(agreement, members),
        gate_agreement=agreement,
        controls=controls,
        template=template,
        nearest_sample=nearest,
        distance=distance,
        shifts=pd.Series(placement.shifts, frame.markers, name=name),
    )


def place_on_control(
    model: TreeTemplates,
    table: pd.DataFrame,
    name: Hashable,
    options: Options,
    rows: Sequence[Pairing],
    sheet: Sequence[Pairing],
) -> list[Threshold]:
    """Return the edges that a control sets, parents first. `rows` are its part of the sheet."""
    with single_blas_thread():
        drawn = draw_sample(model, table, name, options)
    tree, thresholds = drawn.drawing.tree, []
    rows = list({(row.path, row.marker): row for row in rows if row.path in tree}.values())
    if not rows:
        raise ValueError(f"The control {name!r} has none of its gates. Check its panel.")
    for row in sorted(rows, key=lambda row: len(row.path)):
        shape, own = tree[row.path], drawn.on_table(tree.select([row.path]), table)
        markers = [axis.marker for axis in getattr(shape, "axes", ())]
        if not isinstance(shape, Shape) or row.marker not in markers:
            raise ValueError(f"The control {name!r} has no gate on {row.marker!r}.")
        columns = axis_columns(own, table)
        values = np.column_stack([columns[a] for a in own[row.path].axes])  # type: ignore[union-attr]
        if parent := row.path[:-1]:
            values = values[own.apply(table)[path_text(parent)].to_numpy()]
        sides = [s.cuts[key][0] for s in model.samples if (key := row[2:4]) in s.cuts]
        learnt = list(_training_cuts(model, row, sheet))
        thresholds.append(found := place_threshold(name, row, shape, values, learnt, sides))
        tree = tree if np.isnan(found.value) else move_edge(tree, row.path, found)
    return thresholds


def _training_cuts(model: TreeTemplates, row: Pairing, sheet: Sequence[Pairing]) -> Iterator[tuple]:
    """Yield where the lab cut its training controls, or this very control if it is one."""
    named = {*model.controls, *(each[1:4] for each in sheet)}
    key = row.path, row.marker
    known = [s for s in model.samples if (sample_key(s.name), *key) in named and key in s.cuts]
    for sample in [s for s in known if sample_key(s.name) == row.control] or known:
        yield sample.cuts[key]


def _summarize(
    tree: GateTree, members: pd.DataFrame, rows: np.ndarray, positions: np.ndarray
) -> Mixture:
    inside = members.to_numpy().T.take(rows, axis=1)
    names = {path: f"/{path_text(path)}" for path in tree}
    labels = flatten(dict(zip(tree, inside, strict=True)), names, inside.shape[1])
    return Mixture.from_cells(positions, labels, min_cells=1)


def _copy_thresholds(
    drawing: Drawing, thresholds: Sequence[Threshold], messages: Messages
) -> tuple[GateTree, dict[GatePath, float], dict[str, tuple[Hashable, ...]]]:
    """Return the tree with its controls' edges, each gate's expected F, and each one's controls."""
    tree, expected = drawing.tree, dict(drawing.expected)
    controls: dict[str, tuple[Hashable, ...]] = {}
    for each in thresholds:
        path = counterparts([each.path], tree).get(each.path)
        has_gate = path is not None and each.marker in markers_of(tree[path])
        messages.on_control(each, has_gate)
        if path is not None and has_gate and not np.isnan(each.value):
            tree, own = move_edge(tree, path, each), controls.get(path_text(path), ())
            controls[path_text(path)] = tuple(dict.fromkeys((*own, each.control)))
    return tree, expected, controls


def _mean_agreement(agreement: pd.Series, members: pd.DataFrame) -> float:
    """A gate of few cells counts less, and one that is not drawn in full."""
    inside = Columns(members)
    sizes = [np.count_nonzero(inside[name]) if f > 0 else np.inf for name, f in agreement.items()]
    weights = np.array(sizes, float).clip(1e-9, FEW_IN_GATE)
    if 2 * (known := agreement.notna()).sum() <= len(agreement):
        return np.nan
    return float(np.average(agreement[known], weights=weights[known]))
