"""The fitted parts of a tree's classifier, and the steps that one sample takes through them."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._runtime import list_some, single_blas_thread
from ..._saving import saved
from ...gates import Axis, BooleanGate, GatePath, GateTree, Rectangle, Shape, sort_gates
from ...gaussian import Mixture
from ...templates import CytometryMetaClusterer
from .._rule import Match
from ..checks import Review
from ._blocks import apply_in_blocks, subsample
from ._frame import Cells, Correction, Frame, flatten, on_plots
from ._hierarchy import Hierarchy
from ._missing import check_measured, without_markers
from ._plots import PLOT_CELLS, Plot, disagreement, fragility
from ._result import GateTreeResult
from ._sources import Members, find_column, is_open
from ._training import Coordinate

_FEW_CELLS = 50  # in a gate: its F-measure is mostly chance


@saved
@dataclass(frozen=True)
class TreeModel:
    """All that is needed to draw the gates on a new sample. It holds no cells.

    Attributes
    ----------
    tree : GateTree
        The barycenter gates.
    ties : tuple
        The sets of coordinates that make a shared edge.
    spellings : dict
        The axes by which each marker is looked for in a table.
    totals : ndarray of shape (n_samples, 1 + n_markers)
        Each training sample's number of cells, and their sum on each of the frame's markers.
    """

    hierarchy: Hierarchy
    tree: GateTree
    plots: list[Plot]
    ties: tuple[tuple[Coordinate, ...], ...]
    spellings: dict[str, tuple[Axis, ...]]
    frame: Frame
    totals: np.ndarray

    def gate(
        self,
        table: pd.DataFrame,
        name: Hashable,
        templates: CytometryMetaClusterer,
        max_cells: int | None,
        check: bool,
    ) -> GateTreeResult:
        """Draw the gates on a subsample, and apply them to every cell."""
        columns = self._find_columns(table, name)
        _, kept, sums = subsample(table, list(columns.values()), max_cells, name)
        cells = {marker: kept[column] for marker, column in columns.items()}
        absent = [marker for marker in self.spellings if marker not in columns]
        tree, notes = without_markers(
            self.tree, absent, self.hierarchy.clean_ups, self.frame.axes[0]
        )
        if not tree:
            raise ValueError(
                f"Sample {name!r} lacks the marker(s) {list_some(absent)}, without which none of "
                "the gates can be drawn. Train a model for its panel."
            )
        markers = self.frame.markers
        known = self._recognise([len(table), *(sums[columns[marker]] for marker in markers)])
        # Threads slow these small products down, and could change their rounding.
        with single_blas_thread():
            placement = self.frame.place(cells)
            review = self.frame.ranges.review(placement, markers) if check else Review()
            correction = self.frame.correct(cells, placement) if known is None else Correction()
            tree, agreement = self._draw(tree, cells, correction, known)
            match = Match(templates, lambda: self._summarize(tree, cells), placement.index)
            nearest, distance = match.nearest_name, match.distance
        if known is not None:
            trained = templates.samples_[known]
            notes.append(f"It is the training sample {trained!r}, and keeps the gates drawn on it.")
        if correction.markers:
            notes.append(
                f"It is shifted beyond the training samples on {list_some(correction.markers)}, "
                "so all gates on those markers were moved with it."
            )
        tree = tree.with_axes(lambda a: replace(a, marker=columns[a.marker])).for_table(table)
        return GateTreeResult(
            tree=tree,
            members=apply_in_blocks(tree, table),
            warnings=[*review.warnings, *check_measured(tree, table)],
            notes=[*notes, *review.notes],
            expected_agreement=agreement if len(self.totals) > 1 else np.nan,
            template=match.template,
            nearest_sample=nearest,
            distance=distance,
            shifts=pd.Series(placement.shifts, markers, name=name),
        )

    def _recognise(self, totals: list[float]) -> int | None:
        """Find a training sample with these very cells: the user's own gates beat any guess."""
        found = np.flatnonzero(np.isclose(self.totals, totals, rtol=1e-6, atol=0).all(axis=1))
        return int(found[-1]) if len(found) else None

    def _draw(
        self, tree: GateTree, cells: Cells, correction: Correction, known: int | None
    ) -> tuple[GateTree, float]:
        """Return the sample's gates, each drawn on its parent's cells, and their expected F."""
        cells = correction.undo(cells)
        members: Members = {(): np.ones(len(next(iter(cells.values()))), bool)}
        expected: dict[GatePath, float] = {(): 1.0}
        plots = {path: plot for plot in self.plots for path in plot.gates}
        points: dict[GatePath, np.ndarray] = {}
        for path in sort_gates(tree):
            gate, parent = tree[path], path[:-1]
            if isinstance(gate, BooleanGate):
                members[path] = gate.combine(members) & members[parent]
                expected[path] = min(expected[p] for p in (parent, *gate.operands, *gate.negated))
            elif is_open(gate):
                members[path], expected[path] = members[parent], expected[parent]
            elif path not in members:
                plot, rows = plots[path], np.flatnonzero(members[parent])
                placed = plot.place(cells, rows)
                few = placed[:PLOT_CELLS]
                offsets = plot.draw(few) if known is None else plot.recall(known)
                is_corrected = any(axis.marker in correction.markers for axis in plot.axes)
                for own, examples in plot.gates.items():
                    points[own] = np.array(examples.at(offsets[own]).points)
                    members[own] = np.zeros(len(members[parent]), bool)
                    members[own][rows] = examples.holds(offsets[own], placed)
                    lost = self._expect_loss(plot, own, offsets[own], few, known, is_corrected)
                    expected[own] = expected[parent] * max(1 - lost, 0)
        for tie in self.ties if known is None else ():
            _join(points, [each for each in tie if each[0] in points])
        drawn = {path: _redraw(tree[path], own, correction) for path, own in points.items()}
        sizes = np.array([0 if is_open(tree[path]) else members[path].sum() for path in tree])
        weights = np.minimum(sizes, _FEW_CELLS) + 1e-9
        return tree.with_gates(drawn), float(np.average([expected[p] for p in tree], 0, weights))

    def _expect_loss(
        self,
        plot: Plot,
        path: GatePath,
        offset: np.ndarray,
        cells: np.ndarray,
        known: int | None,
        is_corrected: bool,
    ) -> float:
        """Return the F-measure that a gate is expected to lose, if its parent is right."""
        gate, lost, rate = plot.gates[path], 0.0, 0.0
        if known is not None and gate.is_drawn[known]:
            return 0.0
        if gate.is_drawn.sum() == 1:  # which says nothing of how it moves, so go by the others
            rates = [rate for each in self.plots for rate in each.error_rates.values() if rate]
            rate = float(np.median(rates or [1.0]))
        elif known is None and path in plot.error_rates:
            rate = plot.error_rates[path]
        elif gate.moves.any():  # it is the barycenter, which was never tried on held-out samples
            lost = disagreement(gate, offset, cells)
        rate += is_corrected
        return lost + (rate and rate * fragility(gate, offset, cells))

    def _summarize(self, tree: GateTree, cells: Cells) -> Mixture:
        few = pd.DataFrame({marker: values[:PLOT_CELLS] for marker, values in cells.items()})
        members = dict(zip(tree, tree.apply(few).to_numpy().T, strict=True))
        positions = on_plots(self.frame.axes, dict(few.items()))
        return Mixture.from_cells(positions, flatten(members, len(few)), min_cells=1)

    def _find_columns(self, table: pd.DataFrame, name: Hashable) -> dict[str, str]:
        columns: dict[str, str] = {}
        for marker, axes in self.spellings.items():
            found = next(filter(None, (find_column(axis, table) for axis in axes)), None)
            if found is not None and found not in columns.values():
                columns[marker] = found
        if missing := [marker for marker in self.frame.markers if marker not in columns]:
            raise ValueError(
                f"Sample {name!r} lacks the marker(s) {list_some(missing)}, on which gates are "
                f"drawn; it has {list_some(table.columns)}. Rename its columns, or train on "
                "samples that lack them too."
            )
        return columns


def _join(points: dict[GatePath, np.ndarray], tie: list[Coordinate]) -> None:
    values = [points[path][point, axis] for path, point, axis in tie]
    for path, point, axis in tie:
        points[path][point, axis] = np.median(values)


def _redraw(shape: Any, points: np.ndarray, correction: Correction) -> Shape:
    pairs = zip(shape.axes, points.T, strict=True)
    own = np.column_stack([correction.redo(axis.marker, values) for axis, values in pairs])
    if isinstance(shape, Rectangle):  # a side beyond the plot's edge is open, and stays so
        own = np.where(np.isinf(replace(shape, points=points.tolist()).bounds), points, own)
    return replace(shape, points=own.tolist())
