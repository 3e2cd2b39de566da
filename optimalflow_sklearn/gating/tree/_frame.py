"""The sample checks of a tree, on its markers as they are plotted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...gates import Axis, GatePath
from ...templates import Summary
from .._model import fit_checks
from ..alignment import Atlas, Placement, place_sample
from ..checks import ReferenceRanges, Review

Cells = Mapping[str, np.ndarray]  # each marker's linear values

UNGATED = "ungated"
_REACH = (-0.5, 5.0)  # positions farther out, such as zero's on a log axis, say no more
_PLACED_CELLS = 5_000


def on_plots(axes: Sequence[Axis], cells: Cells) -> np.ndarray:
    """Return the cells' positions, of shape (n_cells, n_axes). A missing marker lies at 0."""
    zeros = np.zeros(len(next(iter(cells.values()))))
    columns = [a.scale.forward(cells[a.marker]) if a.marker in cells else zeros for a in axes]
    return np.column_stack(columns).clip(*_REACH)


def flatten(
    members: Mapping[GatePath, np.ndarray], names: Mapping[GatePath, str], n_cells: int
) -> np.ndarray:
    """Name each cell after its lowest gate, and of several after the last."""
    codes, paths = np.zeros(n_cells, int), sorted(members, key=len)
    for code, path in enumerate(paths, 1):
        codes[members[path]] = code
    return np.array([UNGATED, *(names[path] for path in paths)], object)[codes]


@dataclass(frozen=True)
class Frame:
    """How the training samples read on the markers of a strategy's gates."""

    axes: tuple[Axis, ...]
    atlas: Atlas
    ranges: ReferenceRanges
    align: str | None

    @classmethod
    def of_summaries(
        cls,
        axes: Sequence[Axis],
        summaries: Sequence[Summary],
        groups: np.ndarray,
        align: str | None,
    ) -> Self:
        return cls(tuple(axes), *fit_checks(summaries, groups, align, borrow=True), align)

    @property
    def markers(self) -> list[str]:
        return [axis.marker for axis in self.axes]

    def place(self, positions: np.ndarray, axes: Sequence[Axis]) -> Placement:
        """Align the first cells of a shuffled sample, given `on_plots` of these and other axes."""
        few = positions[:_PLACED_CELLS].take([axes.index(axis) for axis in self.axes], axis=1)
        return place_sample(self.atlas, few, self.align, is_rough=True)

    def review(self, placement: Placement) -> Review:
        """Check a sample, but not for shifts: the gates have their own rules for those."""
        ranges = replace(self.ranges, shift=np.full(len(self.axes), np.inf))
        return ranges.review(placement, self.markers)
