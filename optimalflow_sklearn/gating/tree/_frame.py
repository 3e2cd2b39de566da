"""The templates, alignment and sample checks of a tree, on its markers as they are plotted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._saving import saved
from ...gates import Axis, GatePath, match_gates
from ...templates import CytometryMetaClusterer, Summary
from .._model import fit_checks
from ..alignment import Atlas, Placement, place_sample
from ..checks import ReferenceRanges

Cells = Mapping[str, np.ndarray]  # each marker's linear values

_UNGATED = "ungated"
_BEYOND_PLOT = 0.5  # of a plot: values farther out, such as zero on a log axis, say no more


def on_plots(axes: Sequence[Axis], cells: Cells) -> np.ndarray:
    """Return the cells' positions, of shape (n_cells, n_axes)."""
    positions = np.column_stack([axis.scale.forward(cells[axis.marker]) for axis in axes])
    return positions.clip(-_BEYOND_PLOT, 1 + _BEYOND_PLOT)


def flatten(members: Mapping[GatePath, np.ndarray], n_cells: int) -> np.ndarray:
    """Name each cell after its lowest gate, and of several after the last."""
    names, codes = match_gates([members], reserved=[_UNGATED]), np.zeros(n_cells, int)
    paths = sorted(members, key=len)
    for code, path in enumerate(paths, 1):
        codes[members[path]] = code
    return np.array([_UNGATED, *(names[path] for path in paths)], object)[codes]


@saved
@dataclass(frozen=True)
class Frame:
    """How the training samples read, on the markers that all of them have."""

    axes: tuple[Axis, ...]
    atlas: Atlas
    ranges: ReferenceRanges
    align: str | None

    @classmethod
    def of_summaries(
        cls,
        axes: Sequence[Axis],
        summaries: Sequence[Summary],
        templates: CytometryMetaClusterer,
        align: str | None,
        seed: int,
    ) -> Self:
        used = np.flatnonzero(templates.sample_labels_ >= 0)
        members, groups = [summaries[i] for i in used], templates.sample_labels_[used]
        return cls(tuple(axes), *fit_checks(members, groups, align, True), align)

    @property
    def markers(self) -> list[str]:
        return [axis.marker for axis in self.axes]

    def place(self, positions: np.ndarray) -> Placement:
        return place_sample(self.atlas, positions, self.align)
