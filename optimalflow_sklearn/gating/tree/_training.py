"""Turn gated samples into the examples of each gate, plot by plot."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._runtime import list_some
from ...gates import Axis, BooleanGate, GatePath, GateTree, LinearScale, Scale, Shape
from ._examples import SAME_PLACE, Examples, place
from ._excerpt import Excerpt, commonest
from ._hierarchy import Hierarchy
from ._plots import PLOT_CELLS, Plot
from ._trials import PlotTrials, choose_habits

Coordinate = tuple[GatePath, int, int]  # a gate, one of its points, and one of its axes

_LEAST_SPAN = 0.1  # of a linear axis: cells that fill less, or overflow it, get another range
_AUDITED_CELLS = 2_000
_AUDIT_SHARE, _AUDIT_CELLS = 0.1, 20  # a polygon on another scale differs by less
_MOST_TIED_POINTS = 40  # a freehand outline with more shares no edge


class TreeTrainer:
    """The training samples, with their gates under the model's paths."""

    def __init__(
        self,
        excerpts: Sequence[Excerpt],
        hierarchy: Hierarchy,
        forms: dict[GatePath, BooleanGate | list[int]],
    ) -> None:
        self.excerpts = excerpts
        self.paths = [hierarchy.match(each.members) for each in excerpts]
        shown = [(e.columns[a], a.scale) for e in excerpts for a in e.tree.axes if a in e.columns]
        self.scales: dict[str, Scale] = {
            marker: commonest(scale for name, scale in shown if name == marker)
            for marker in dict(shown)
        }
        self._working: dict[Axis, Axis] = {}
        gates: dict = dict(forms)
        self.examples: dict[GatePath, Examples] = {}
        for path, usual in forms.items():
            if not isinstance(usual, BooleanGate):
                axes, self.examples[path] = self._collect(path, usual)
                gates[path] = replace(self.examples[path].at(self.examples[path].mean()), axes=axes)
        self.tree = GateTree(gates)

    def fit_plots(self, seed: int) -> list[Plot]:
        """Gather the gates by parent and axes, and learn how those of each plot move."""
        found: dict[tuple, Plot] = {}
        for path, gate in self.examples.items():
            axes = gate.shape.axes
            key = path[:-1], frozenset(axes), len(axes)  # a marker may be plotted against itself
            plot = found.setdefault(key, Plot(path[:-1], axes, {}))
            columns = gate.columns if axes == plot.axes else tuple(map(plot.axes.index, axes))
            plot.gates[path] = replace(gate, columns=columns)
        trials = {}
        for key, plot in found.items():
            if samples := PlotTrials.can_learn(plot, self._positions(plot) if plot.moves else {}):
                trials[key] = PlotTrials(plot, samples, seed)
        learnt = dict(zip(trials, choose_habits(list(trials.values())), strict=True))
        return list((found | learnt).values())

    def find_ties(self) -> Iterator[tuple[Coordinate, ...]]:
        """Yield the sets of moving coordinates, among siblings, that were always drawn equal."""
        families: dict[tuple, dict[Coordinate, np.ndarray]] = defaultdict(dict)
        for path, gate in self.examples.items():
            if len(gate.positions) <= _MOST_TIED_POINTS:
                drawn = np.where(
                    gate.is_exact[:, None, None], gate.positions + gate.offsets, np.nan
                )
                for point, axis in np.argwhere(gate.moves).tolist():
                    family = families[path[:-1], gate.shape.axes[axis]]
                    family[path, point, axis] = drawn[:, point, axis]
        for family in families.values():
            values = np.array(list(family.values()))
            gaps = (np.abs(values - each) for each in values)
            tied = [((g < SAME_PLACE).sum(1) > 1) & ~(g >= SAME_PLACE).any(1) for g in gaps]
            groups = connected_components(np.array(tied))[1]
            for group in np.flatnonzero(np.bincount(groups) > 1):
                yield tuple(c for c, own in zip(family, groups, strict=True) if own == group)

    def audit(self) -> list[str]:
        """Warn of gates that hold other cells on the values in X than they did when drawn."""
        wrong: dict[str, None] = {}
        for path, gate in self.examples.items():
            for i in np.flatnonzero(gate.is_exact).tolist():
                cells, truth = self._as_drawn(i, path, gate.shape.axes, _AUDITED_CELLS)
                errors = np.count_nonzero(gate.holds(gate.offsets[i], cells) != truth)
                if errors > _AUDIT_SHARE * truth.sum() + _AUDIT_CELLS:
                    wrong[path[-1]] = None
        told = (
            f"The gate(s) {list_some(wrong)} hold other cells on the values in X than they did "
            "when they were drawn, so they may be placed badly. Check that X has the gates' own "
            "compensation, and that they were not drawn on uncompensated values."
        )
        return [told] if wrong else []

    def shared_axes(self) -> list[Axis]:
        """Return the tree's markers that every sample has, each on its usual scale."""
        markers = dict.fromkeys(axis.marker for axis in self.tree.axes)
        if not (shared := [m for m in markers if all(m in each.cells for each in self.excerpts)]):
            raise ValueError(
                f"The samples share none of the gates' markers, {list_some(markers)}. Train one "
                "model for each panel."
            )
        return [self._filled(Axis(marker, self.scales[marker])) for marker in shared]

    def members(self, i: int, path: GatePath) -> np.ndarray:
        """Return a sample's cells in a gate, or in the nearest ancestor that it has."""
        while path and path not in self.paths[i]:
            path = path[:-1]
        each = self.excerpts[i]
        return each.members[self.paths[i][path]] if path else np.ones(len(each), bool)

    def _as_drawn(
        self, i: int, path: GatePath, axes: Sequence[Axis], size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return positions of the cells that a sample's gate was drawn on, and which it holds."""
        each, own = self.excerpts[i], self.paths[i][path]
        rows = np.flatnonzero(each.members.get(own[:-1], self.members(i, path[:-1])))[:size]
        cells = np.column_stack([place(axis, each.cells[axis.marker][rows]) for axis in axes])
        return cells, each.members[own][rows]

    def _positions(self, plot: Plot) -> dict[int, np.ndarray]:
        return {
            i: plot.place(each.cells, np.flatnonzero(self.members(i, plot.parent))[:PLOT_CELLS])
            for i, each in enumerate(self.excerpts)
            if all(axis.marker in each.cells for axis in plot.axes)
        }

    def _collect(self, path: GatePath, usual: list[int]) -> tuple[tuple[Axis, ...], Examples]:
        """Return the axes on which the lab draws a gate, and each sample's version of it."""
        gates = {i: self.excerpts[i].tree[self.paths[i][path]] for i in usual}
        shapes = {i: gate for i, gate in gates.items() if isinstance(gate, Shape)}
        markers = [self.excerpts[usual[0]].columns[axis] for axis in shapes[usual[0]].axes]
        drawn = zip(*(shape.axes for shape in shapes.values()), strict=True)
        shown = tuple(self._usual_axis(*each) for each in zip(markers, drawn, strict=True))
        axes = list(map(self._filled, shown))
        examples = Examples.of_shapes(axes, shapes, len(self.excerpts))
        # A gate of another shape, or on other markers, teaches by the cells that it holds.
        offsets = examples.offsets.copy()
        for i, each in enumerate(self.excerpts):
            if i not in usual and path in self.paths[i] and each.cells.keys() >= set(markers):
                offsets[i] = examples.fit(*self._as_drawn(i, path, axes, PLOT_CELLS))
        return shown, replace(examples, offsets=offsets)

    def _usual_axis(self, marker: str, drawn: Sequence[Axis]) -> Axis:
        """Keep to the marker's usual scale, as FlowJo has only one for each."""
        scales = [axis.scale for axis in drawn]
        scale = self.scales[marker] if self.scales[marker] in scales else commonest(scales)
        return Axis(marker, scale, None, commonest(axis.compensated for axis in drawn))

    def _filled(self, axis: Axis) -> Axis:
        """Return an axis that the cells fill. A linear one's range does not alter any shape."""
        if isinstance(axis.scale, LinearScale) and axis not in self._working:
            values = [e.cells[axis.marker][:1_000] for e in self.excerpts if axis.marker in e.cells]
            low, high = np.quantile(np.concatenate(values), [0.01, 0.99]).tolist()
            start, end = axis.scale.forward([low, high])
            is_poor = high > low and (end - start < _LEAST_SPAN or start < -0.1 or end > 1.1)
            margin = (high - low) / 4
            scale = LinearScale(low - margin, high + margin) if is_poor else axis.scale
            self._working[axis] = replace(axis, scale=scale)
        return self._working.get(axis, axis)
