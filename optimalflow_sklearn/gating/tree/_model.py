"""The fitted parts of a tree's classifier."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._panel import Columns
from ...gates import Axis, GatePath, GateTree
from ._choice import Template, read_markers
from ._controls import Cuts
from ._panels import Profile, TrainingPanel
from ._strategy import Strategy


@dataclass(frozen=True)
class GatedSample:
    """What is kept of a training sample.

    Attributes
    ----------
    n_cells, sums
        Its size and the sum of some markers, by which it is known again.
    tree : GateTree
        Its own gates, on the model's names for the markers.
    cuts : dict
        Where those lie among its cells, in case it is a control.
    """

    name: Hashable
    template: int
    n_cells: int
    sums: dict[str, float]
    tree: GateTree
    cuts: Cuts

    @property
    def is_returned(self) -> bool:
        """Whether a model drew its gates, of which the lab may have corrected some."""
        return self.tree._automatic is not None

    def own_gates(self, paths: Collection[GatePath], markers: Collection[str]) -> dict:
        """Return those of some gates that the lab drew or corrected on it."""
        drawn = self.tree.keys() - (self.tree._automatic or set())
        own = {path: gate for path, gate in self.tree.items() if path in drawn and path in paths}
        return {path: gate for path, gate in own.items() if markers_of(gate) <= set(markers)}


@dataclass(frozen=True)
class TreeTemplates:
    """All that is needed to draw the gates on a new sample. It holds no cells.

    Attributes
    ----------
    batch_radii : list of float
        For each panel, the distance within which two samples may be of one batch.
    axes : tuple of Axis
        Those on which the meta-clusterer saw the samples.
    controls : tuple
        Each training control's name, with a gate and a marker that it is the control for.
    is_pooled : bool
        True for a model of format 2, whose one tree serves all panels.
    """

    samples: list[GatedSample]
    panels: list[TrainingPanel]
    batch_radii: list[float]
    strategies: list[Strategy]
    templates: list[Template]
    axes: tuple[Axis, ...]
    controls: tuple[tuple[str, GatePath, str], ...] = ()
    is_pooled: bool = False

    @property
    def trees(self) -> list[GateTree]:
        return [template.tree for template in self.templates]

    @property
    def names(self) -> list[Hashable]:
        return [sample.name for sample in self.samples]

    def tell_nearest_panel(self, table: pd.DataFrame) -> str:
        profile = Profile.of_table(table)
        panel = min(self.panels, key=lambda each: each.match(profile).n_differences)
        return panel.match(profile).tell_nearest(self.names[panel.samples[0]])

    def recognise(self, table: pd.DataFrame) -> GatedSample | None:
        """Find a training sample with these very cells: the user's own gates beat any guess."""
        for sample in (each for each in self.samples[::-1] if each.n_cells == len(table)):
            strategy = self.strategies[self.templates[sample.template].strategy]
            extended, columns = read_markers(strategy, table)
            plain = Columns(extended)
            if columns.keys() >= sample.sums.keys() != set() and all(
                (values := plain[columns[marker]]).dtype.kind in "fiu"
                and np.isclose(total, values.sum(dtype=float), rtol=1e-6, atol=0)
                for marker, total in sample.sums.items()
            ):
                return sample
        return None


def markers_of(gate: object) -> set[str]:
    return {axis.marker for axis in getattr(gate, "axes", ())}
