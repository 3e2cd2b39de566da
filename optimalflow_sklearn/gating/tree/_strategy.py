"""The gating strategy of one panel, and drawing its gates on a sample from the top down."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import median
from typing import NamedTuple

import numpy as np

from ...gates import Axis, BooleanGate, GatePath, GateTree, Rectangle, Shape, sort_gates
from ._examples import Examples
from ._frame import Cells, Frame
from ._grouping import as_near
from ._overrides import Overrides
from ._plots import PLOT_CELLS, Plot, disagreement, edge_sensitivity
from ._sources import Members, is_clock, is_open
from ._training import Coordinate

_MATTERS = 0.25  # the F-measure lost against the training gates


@dataclass(frozen=True)
class Evidence:
    """What is known of a sample before its gates are drawn.

    Attributes
    ----------
    groups : list of ndarray
        The training samples that it takes its gates from: of each gate, the first group that has
        it. With none, it takes them from all.
    others : list of ndarray
        The training samples of each strategy.
    batch : array of int
        Those that count most for a gate that moves: of its batch if it has one, else of its panel.
    is_new_batch : bool
        Whether it reads unlike every sample of its template.
    is_copied : bool
        Whether it has a batch, and no two samples show how gates move within one.
    batch_mates : dict
        The distance to each training sample that it reads like, nearest first. Their corrections
        govern it.
    responding : list of str
        The markers on which one population lies far from where any training sample has it.
    gains, shifts : dict
        Each marker's gain where the instrument changed, and the one that best explains it.
    """

    groups: Sequence[np.ndarray] = ()
    others: Sequence[np.ndarray] = ()
    batch: np.ndarray | Sequence[int] = ()
    is_new_batch: bool = False
    is_copied: bool = False
    batch_mates: Mapping[int, float] = field(default_factory=dict)
    responding: Collection[str] = ()
    gains: Mapping[str, float] = field(default_factory=dict)
    shifts: Mapping[str, float] = field(default_factory=dict)


class Drawing(NamedTuple):
    """A sample's gates, each one's expected F-measure, and the correction that any follows."""

    tree: GateTree
    expected: dict[GatePath, float]
    corrected: dict[GatePath, int]
    stayed: set[str]  # the markers of gates that did not move with the cells
    gained: set[str]  # those of gates that a change of the instrument moved
    held: set[str]  # those of gates that the lab moves, which stayed for what may be a response
    far: list[GatePath]  # the gates that followed the cells beyond any training gate


@dataclass(frozen=True)
class Strategy:
    """The gates that some samples of one panel have, and how the lab moves them.

    Attributes
    ----------
    panel, samples
        Positions among the model's panels, and among its training samples.
    ties : tuple
        The sets of coordinates that make a shared edge.
    spellings : dict
        The axes by which each marker is looked for in a table.
    frame : Frame
        On the markers that a sample must have.
    clean_ups : tuple
        The gates whose children still mean the same without them.
    """

    panel: int
    samples: np.ndarray
    plots: list[Plot]
    ties: tuple[tuple[Coordinate, ...], ...]
    spellings: dict[str, tuple[Axis, ...]]
    frame: Frame
    clean_ups: tuple[GatePath, ...]

    def draw(
        self, tree: GateTree, cells: Cells, evidence: Evidence, overrides: Overrides
    ) -> Drawing:
        """Start from a template's tree, and draw each gate on its parent's cells."""
        members: Members = {(): np.ones(len(next(iter(cells.values()))), bool)}
        drawing = Drawing(tree, {(): 1.0}, {}, set(), set(), set(), [])
        expected, plots = drawing.expected, {p: plot for plot in self.plots for p in plot.gates}
        shapes: dict[GatePath, Shape] = {}
        booleans = [gate for gate in tree.values() if isinstance(gate, BooleanGate)]
        used = {path[:-1] for path in tree}.union(*(g.operands + g.negated for g in booleans))
        for path in sort_gates(tree):
            gate, parent = tree[path], path[:-1]
            if isinstance(gate, BooleanGate):
                members[path] = gate.combine(members) & members[parent]
                needed = (parent, *gate.operands, *gate.negated)
                expected[path] = float(np.min([expected[each] for each in needed]))
            elif is_open(gate):
                members[path], expected[path] = members[parent], expected[parent]
            elif path not in shapes:
                rows = np.flatnonzero(members[parent])
                shapes |= (
                    found := _draw_plot(plots[path], cells, rows, evidence, overrides, drawing)
                )
                for own in used.intersection(found):
                    shape = found[own]
                    members[own] = np.zeros(len(members[parent]), bool)
                    columns = [cells[axis.marker].take(rows) for axis in shape.axes]
                    members[own][rows] = shape.contains(columns)
        del expected[()]
        ties = [*self.ties, *(_shared_edges(tree) if overrides.fixed or overrides.follow else ())]
        _join(shapes, ties, drawing.corrected, overrides)
        return drawing._replace(tree=tree.with_gates(shapes))


def _draw_plot(
    plot: Plot,
    cells: Cells,
    rows: np.ndarray,
    evidence: Evidence,
    overrides: Overrides,
    drawing: Drawing,
) -> dict[GatePath, Shape]:
    """Return the gates of one plot, and enter in `drawing` how each came about."""
    taught, plot = plot, _for_sample(plot, evidence, drawing.corrected)
    usual: dict = {path: drawing.tree[path] for path in plot.gates}
    pinned = {path: overrides.pins(path, shape) for path, shape in usual.items()}
    led = {path: overrides.leads(path, shape) for path, shape in usual.items()}
    followed = {
        a.marker for p, s in usual.items() for a, on in zip(s.axes, led[p], strict=True) if on
    }
    gains = {m: gain for m, gain in evidence.shifts.items() if m in followed} | dict(evidence.gains)
    few = {a.marker: cells[a.marker][rows[:PLOT_CELLS]] / gains.get(a.marker, 1) for a in plot.axes}
    placed = plot.place(few, np.arange(min(len(rows), PLOT_CELLS)))
    n_samples = len(next(iter(plot.gates.values())).offsets)
    is_in_batch = np.isin(range(n_samples), evidence.batch)
    offsets = plot.draw(placed, is_in_batch)
    start = plot.start(is_in_batch) if evidence.responding else offsets
    carried = offsets
    if followed:
        carried = plot.follow(placed, np.isin(range(n_samples), evidence.groups[:1]))
    shapes = {}
    for path, gate in plot.gates.items():
        markers = np.array([axis.marker for axis in usual[path].axes])
        is_gained = np.array([m in evidence.gains for m in markers]) & ~pinned[path]
        is_held = [m in evidence.responding for m in markers] & ~(led[path] | is_gained)
        offset = np.where(led[path], carried[path], np.where(is_held, start[path], offsets[path]))
        if path in drawing.corrected and is_gained.any():  # it was made at the new gain
            pinned[path], is_gained = np.ones_like(is_gained), np.zeros_like(is_gained)
        elif (
            evidence.groups
            and path not in drawing.corrected
            and not (pinned[path] | led[path]).any()
        ):
            is_far = taught.gates[path].is_far(offset)
            drawing.far.extend([path] * (is_far and disagreement(gate, offset, placed) > _MATTERS))
        factors = np.array([gains.get(marker, 1.0) for marker in markers])
        points = gate.values(offset)
        is_scaled = (led[path] | gate.moves | is_gained) & ~_is_open_side(gate.shape, points)
        points = np.where(is_scaled, points * factors, points)
        origin = gate.values(gate.origin) if path in drawing.corrected else usual[path].points
        shapes[path] = replace(usual[path], points=np.where(pinned[path], origin, points))
        drawing.gained.update(markers[is_gained])
        if path not in drawing.corrected:
            is_still = is_held | pinned[path] | ~(is_gained | led[path] | gate.moves.any(0))
            drawing.stayed.update(markers[is_still])
            drawing.held.update(markers[is_held & gate.moves.any(0) & ~pinned[path]])
        is_moved = bool((is_gained | led[path]).any()) or path in drawing.corrected
        lost = _expect_loss(plot, taught.gates[path], path, offset, placed, evidence, is_moved)
        kept = 1.0 if pinned[path].all() else np.maximum(1 - lost, 0)
        drawing.expected[path] = float(drawing.expected[plot.parent] * kept)
    return shapes


def _for_sample(plot: Plot, evidence: Evidence, corrected: dict[GatePath, int]) -> Plot:
    """Return the plot with its gates where the sample's template has them, or a correction."""
    if not evidence.groups:
        return plot
    if evidence.is_new_batch:
        plot = replace(plot, error_rates=plot.error_rates | (plot.new_batch_rates or {}))
    gates = {}
    for path, gate in plot.gates.items():
        gate = gate.within(evidence.groups, evidence.others, not len(evidence.batch))
        if evidence.is_copied or any(map(is_clock, plot.axes)):
            gate = replace(gate, free=np.zeros_like(gate.moves))
        if mates := {i: d for i, d in evidence.batch_mates.items() if i in dict(gate.corrections)}:
            gate, corrected[path] = gate.as_corrected(as_near(mates)), next(iter(mates))
        gates[path] = gate
    if corrected.keys().isdisjoint(gates):
        return replace(plot, gates=gates)
    # Seeking the cut of the other samples would take a correction back.
    return replace(
        plot, gates=gates, tailoring=replace(plot.tailoring, valley_range=0.0), open_sides=()
    )


def _is_open_side(shape: Shape, points: np.ndarray) -> np.ndarray:
    """A rectangle's side beyond the plot's edge takes the cells piled there, and must stay so."""
    if not isinstance(shape, Rectangle):
        return np.zeros(points.shape, bool)
    return np.isinf(replace(shape, points=points.tolist()).bounds)


def _expect_loss(
    plot: Plot,
    taught: Examples,
    path: GatePath,
    offset: np.ndarray,
    cells: np.ndarray,
    evidence: Evidence,
    is_moved: bool,
) -> float:
    """Return the F-measure that a gate is expected to lose, if its parent is right.

    It is NaN where no two samples show whether the lab would move the gate.
    """
    gate, lost, rate = plot.gates[path], 0.0, float(is_moved)
    if evidence.is_copied and taught.moves.any():
        return np.nan
    is_compared = any(taught.among(each).sum() > 1 for each in evidence.others)
    if taught.is_drawn.sum() < 2 or (evidence.others and taught.moves.any() and not is_compared):
        return np.nan
    may_differ = gate.moves.any() or (
        taught.moves.any() and evidence.groups and not len(evidence.batch)
    )
    if may_differ and path in plot.error_rates:
        rate += plot.error_rates[path]
    elif taught.moves.any() and path not in plot.error_rates:  # it was never held out
        lost = disagreement(gate, offset, cells)
    return lost + (rate and rate * edge_sensitivity(gate, offset, cells))


def _shared_edges(tree: GateTree) -> list[list[Coordinate]]:
    """Return the sets of coordinates that sibling gates have in common, as quadrants do."""
    found = defaultdict(list)
    for path, gate in tree.items():
        for (point, axis), value in np.ndenumerate(getattr(gate, "points", np.empty((0, 0)))):
            if np.isfinite(value):
                found[path[:-1], gate.axes[axis].marker, value].append((path, point, axis))  # type: ignore[union-attr]
    return [tie for tie in found.values() if len({path for path, *_ in tie}) > 1]


def _join(
    shapes: dict[GatePath, Shape],
    ties: Sequence[Sequence[Coordinate]],
    corrected: Collection[GatePath],
    overrides: Overrides,
) -> None:
    """Make shared edges equal again. One that the user pinned, or else told to follow, leads."""
    points = {path: np.array(shape.points) for path, shape in shapes.items()}
    for tie in ties:
        tie = [each for each in tie if each[0] in shapes and each[0] not in corrected]
        pinned, led = (
            [each for each in tie if told(each[0], shapes[each[0]])[each[2]]]
            for told in (overrides.pins, overrides.leads)
        )
        values = [points[path][point, axis] for path, point, axis in pinned or led or tie]
        for path, point, axis in tie:
            points[path][point, axis] = median(values)
    shapes |= {path: replace(shapes[path], points=own.tolist()) for path, own in points.items()}
