"""The fitted parts of a tree's classifier, and the steps that one sample takes through them."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._data import choose_rows
from ..._runtime import list_some, single_blas_thread
from ..._saving import saved
from ...gates import Axis, BooleanGate, Gate, GatePath, GateTree, Shape, sort_gates
from ...gaussian import Mixture
from ...templates import CytometryMetaClusterer
from .._rule import Match
from ..checks import Review
from ._excerpt import select_cells
from ._frame import Frame, flatten, on_plots
from ._hierarchy import Hierarchy
from ._plots import Plot
from ._result import GateTreeResult
from ._sources import find_column, open_gate

_SUMMARY_CELLS = 10_000


def barycenter_tree(plots: list[Plot], forms: dict[GatePath, BooleanGate | list[int]]) -> GateTree:
    """Return the mean of the training gates, in the order of `forms`."""
    gates: dict = dict(forms)
    for plot in plots:
        for path, offset in plot.barycenter().items():
            shape = plot.gates[path].shape
            gates[path] = shape.moved_to(shape.positions + offset)
    return GateTree(gates)


@saved
@dataclass(frozen=True)
class TreeModel:
    """All that is needed to draw the gates on a new sample. It holds no cells.

    Attributes
    ----------
    tree : GateTree
        The barycenter gates.
    spellings : dict
        The axes by which each marker is looked for in a table.
    """

    hierarchy: Hierarchy
    tree: GateTree
    plots: list[Plot]
    spellings: dict[str, tuple[Axis, ...]]
    frame: Frame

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
        values = select_cells(table, list(columns.values()), name)
        cells = dict(zip(columns, values[choose_rows(values, max_cells)].T.copy(), strict=True))
        del values
        tree, lacking, notes = self._without_missing_markers(columns)
        positions = on_plots(self.frame.axes, {m: v[:_SUMMARY_CELLS] for m, v in cells.items()})
        with single_blas_thread():
            placement = self.frame.place(positions)
            review = self.frame.ranges.review(placement, self.frame.markers) if check else Review()
            found = tree.apply(pd.DataFrame(cells)[: len(positions)])
            labels = flatten(dict(zip(tree, found.to_numpy().T, strict=True)), len(positions))
            match = Match(
                templates, lambda: Mixture.from_cells(positions, labels, 1), placement.index
            )
            nearest, distance = match.nearest_name, match.distance
        tree = tree.with_axes(lambda a: Axis(columns[a.marker], a.scale, None, a.compensated))
        tree = tree.for_table(table)
        return GateTreeResult(
            tree=tree,
            members=tree.apply(table),
            warnings=[*review.warnings, *lacking],
            notes=[*review.notes, *notes],
            expected_agreement=np.nan,
            template=match.template,
            nearest_sample=nearest,
            distance=distance,
            shifts=pd.Series(placement.shifts, self.frame.markers, name=name),
        )

    def _find_columns(self, table: pd.DataFrame, name: Hashable) -> dict[str, str]:
        columns = {}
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

    def _without_missing_markers(
        self, columns: dict[str, str]
    ) -> tuple[GateTree, list[str], list[str]]:
        """Return the gates for a sample that lacks some training samples' markers, and why."""
        gates: dict[GatePath, Gate] = {}
        opened, parents = [], {path[:-1] for path in self.tree}
        for path, gate in self.tree.items():
            if not isinstance(gate, Shape) or all(axis.marker in columns for axis in gate.axes):
                gates[path] = gate
            elif path in self.hierarchy.clean_ups and path in parents:
                gates[path] = open_gate(self.frame.axes[0])
                opened.append(path[-1])
        sound = set(sort_gates(gates))
        tree = GateTree({path: gate for path, gate in gates.items() if path in sound})
        absent = list_some(marker for marker in self.spellings if marker not in columns)
        effects = []
        if lost := [path[-1] for path in self.tree if path not in tree]:
            effects.append(f"{list_some(lost)} cannot be drawn")
        if opened:
            effects.append(f"{list_some(opened)} lets every cell through")
        told = f"Like some training samples it lacks {absent}, so {', and '.join(effects)}."
        return tree, [told] if effects else [], []
