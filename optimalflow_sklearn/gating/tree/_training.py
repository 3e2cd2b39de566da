"""Turn gated samples into the examples of each gate."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..._runtime import list_some
from ...gates import Axis, BooleanGate, GatePath, GateTree, Scale, Shape
from ._examples import Examples, place
from ._excerpt import Excerpt, commonest
from ._hierarchy import Hierarchy
from ._plots import Plot

_FITTED_CELLS = 5_000


class TreeTrainer:
    """The training samples, with their gates under the model's paths."""

    def __init__(self, excerpts: Sequence[Excerpt], hierarchy: Hierarchy) -> None:
        self.excerpts = excerpts
        self.paths = [hierarchy.match(each.members) for each in excerpts]
        shown = [(e.columns[a], a.scale) for e in excerpts for a in e.tree.axes if a in e.columns]
        self.scales: dict[str, Scale] = {
            marker: commonest(scale for name, scale in shown if name == marker)
            for marker in dict(shown)
        }

    def plots(self, forms: dict[GatePath, BooleanGate | list[int]]) -> list[Plot]:
        """Gather the shapes by parent and axes."""
        found: dict[tuple, dict[GatePath, Examples]] = defaultdict(dict)
        for path, usual in forms.items():
            if not isinstance(usual, BooleanGate):
                examples = self._examples(path, usual)
                found[path[:-1], frozenset(examples.shape.axes)][path] = examples
        return [
            Plot(parent, next(iter(gates.values())).shape.axes, gates)
            for (parent, _), gates in found.items()
        ]

    def shared_axes(self, tree: GateTree) -> list[Axis]:
        """Return the tree's markers that every sample has, each on its usual scale."""
        markers = dict.fromkeys(axis.marker for axis in tree.axes)
        if not (shared := [m for m in markers if all(m in each.cells for each in self.excerpts)]):
            raise ValueError(
                f"The samples share none of the gates' markers, {list_some(markers)}. Train one "
                "model for each panel."
            )
        return [Axis(marker, self.scales[marker]) for marker in shared]

    def members(self, i: int, path: GatePath) -> np.ndarray:
        """Return a sample's cells in a gate, or in the nearest ancestor that it has."""
        while path and path not in self.paths[i]:
            path = path[:-1]
        each = self.excerpts[i]
        return each.members[self.paths[i][path]] if path else np.ones(len(each), bool)

    def _examples(self, path: GatePath, usual: list[int]) -> Examples:
        gates = {i: self.excerpts[i].tree[self.paths[i][path]] for i in usual}
        shapes = {i: gate for i, gate in gates.items() if isinstance(gate, Shape)}
        markers = [self.excerpts[usual[0]].columns[axis] for axis in shapes[usual[0]].axes]
        drawn = zip(*(shape.axes for shape in shapes.values()), strict=True)
        axes = [self._axis(*each) for each in zip(markers, drawn, strict=True)]
        examples = Examples.of_shapes(axes, shapes, len(self.excerpts))
        # A gate of another shape, or on other markers, teaches by the cells that it holds.
        redrawn = {}
        for i, each in enumerate(self.excerpts):
            if i not in usual and path in self.paths[i] and each.cells.keys() >= set(markers):
                rows = np.flatnonzero(self.members(i, path[:-1]))[:_FITTED_CELLS]
                cells = np.column_stack([place(a, each.cells[a.marker][rows]) for a in axes])
                redrawn[i] = examples.fit(cells, self.members(i, path)[rows])
        for i, offset in redrawn.items():
            examples.offsets[i] = offset
        return examples

    def _axis(self, marker: str, drawn: Sequence[Axis]) -> Axis:
        """Keep to the marker's usual scale, as FlowJo has only one for each."""
        scales = [axis.scale for axis in drawn]
        scale = self.scales[marker] if self.scales[marker] in scales else commonest(scales)
        return Axis(marker, scale, None, commonest(axis.compensated for axis in drawn))
