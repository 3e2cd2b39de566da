"""The templates, alignment and sample checks of a tree, on its markers as they are plotted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar

from ..._data import thin
from ..._saving import saved
from ...gates import Axis, GatePath, Scale, match_gates
from ...templates import CytometryMetaClusterer, Summary
from .._model import map_cohort
from ..alignment import Atlas, Batch, Placement, Shift, align_cohort, place_sample
from ..checks import ReferenceRanges

Cells = Mapping[str, np.ndarray]  # each marker's linear values

_UNGATED = "ungated"
_REACH = (-0.5, 5.0)  # positions farther out, such as zero's on a log axis, say no more
_BATCH_SAMPLES = 24
_SURE = 0.95  # biology often passes for a doubtful shift, and fixed gates must not follow that
_PLACED_CELLS, _GAIN_CELLS = 5_000, 2_000
_ROUNDS = 2  # a map fits a large shift roughly, and what is left of it well
_FAR = 7.5  # usual shifts: enough for one marker alone, as a threefold gain on a dim one gives
_NO_GAIN = 6.0  # usual shifts: with as much left of a shift, it was no mere gain
_MOST_GAIN = 10.0  # in one round
_MAP_QUANTILES = np.linspace(0.002, 0.998, 100)


def on_plots(axes: Sequence[Axis], cells: Cells) -> np.ndarray:
    """Return the cells' positions, of shape (n_cells, n_axes)."""
    positions = np.column_stack([axis.scale.forward(cells[axis.marker]) for axis in axes])
    return positions.clip(*_REACH)


def flatten(members: Mapping[GatePath, np.ndarray], n_cells: int) -> np.ndarray:
    """Name each cell after its lowest gate, and of several after the last."""
    names, codes = match_gates([members], reserved=[_UNGATED]), np.zeros(n_cells, int)
    paths = sorted(members, key=len)
    for code, path in enumerate(paths, 1):
        codes[members[path]] = code
    return np.array([_UNGATED, *(names[path] for path in paths)], object)[codes]


@dataclass(frozen=True)
class Correction:
    """What undoes a sample's shift beyond the usual: a gain, then an increasing map of positions.

    Attributes
    ----------
    maps : dict
        For each marker that a gain does not put right: its scale, and positions before and after.
    """

    gains: dict[str, float] = field(default_factory=dict)
    maps: dict[str, tuple[Scale, np.ndarray, np.ndarray]] = field(default_factory=dict)

    @property
    def markers(self) -> list[str]:
        return list(self.gains | self.maps)

    def undo(self, cells: Cells) -> Cells:
        """Return the values that a training sample would have had."""
        moved = dict(cells) | {m: cells[m] / gain for m, gain in self.gains.items()}
        return moved | {m: _through(moved[m], *each) for m, each in self.maps.items()}

    def redo(self, marker: str, values: np.ndarray) -> np.ndarray:
        """Take values back to the sample's own units."""
        if marker in self.maps:
            scale, before, after = self.maps[marker]
            values = _through(values, scale, after, before)
        return values * self.gains.get(marker, 1.0)


def _through(values: np.ndarray, scale: Scale, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    positions = scale.forward(values)
    return scale.inverse(positions + np.interp(positions, start, end - start))


@saved
@dataclass(frozen=True)
class Frame:
    """How the training samples read, on the markers that all of them have."""

    axes: tuple[Axis, ...]
    atlas: Atlas
    ranges: ReferenceRanges
    batch: Batch

    @classmethod
    def of_summaries(
        cls,
        axes: Sequence[Axis],
        summaries: Sequence[Summary],
        templates: CytometryMetaClusterer,
        align: str | None,
        seed: int,
    ) -> Self:
        used = np.flatnonzero(templates.sample_labels_ >= 0).tolist()
        members, groups = [summaries[i] for i in used], templates.sample_labels_[used]
        cohort = align_cohort(members, groups, align is not None)
        some = {i: members[i] for i in thin(cohort.order_by_batch(), _BATCH_SAMPLES).tolist()}
        batch = Batch.of_samples(cohort, some, align, seed)[0]
        return cls(tuple(axes), *map_cohort(cohort, members, align, borrow=True), batch)

    @property
    def markers(self) -> list[str]:
        return [axis.marker for axis in self.axes]

    def place(self, cells: Cells) -> Placement:
        """Align the first cells of a shuffled sample."""
        few = {marker: cells[marker][:_PLACED_CELLS] for marker in self.markers}
        return place_sample(self.atlas, on_plots(self.axes, few), self.batch.align)

    def correct(self, cells: Cells, placement: Placement) -> Correction:
        """Undo the shift of each marker on which it lies beyond the training samples' own.

        A detector's gain is the usual cause. It bends the plot in one known way, so it can be
        measured more exactly than a free map, which is kept for what is left.
        """
        shift = self.batch.measure(placement)
        ratios = self.batch.size_of_shift(placement.cells, shift.map) / self.batch.usual_shifts
        beyond = (shift.beyond > _SURE) | ((shift.beyond > 0) & (ratios > _FAR))
        if not beyond.any():
            return Correction()
        cells = {marker: cells[marker][:_PLACED_CELLS] for marker in self.markers}
        gains = np.ones(len(beyond))
        for _ in range(_ROUNDS):
            before = placement.measured[:_GAIN_CELLS]
            pairs = zip(self.axes, before.T, self._align(before, shift).T, strict=True)
            gains *= [_fit_gain(axis.scale, *positions) for axis, *positions in pairs]
            correction = Correction(dict(zip(cells, gains.tolist(), strict=True)))
            shift = self.batch.measure(placement := self.place(correction.undo(cells)))
        before = np.quantile(placement.measured, _MAP_QUANTILES, axis=0)
        after = self._align(before, shift)
        left = np.sqrt(np.mean((after - before) ** 2, axis=0)) / self.atlas.units.scale
        is_left = beyond & ((shift.beyond > _SURE) | (left > _NO_GAIN * self.batch.usual_shifts))

        def correct_by(after: np.ndarray) -> Correction:
            maps = zip(self.axes, before.T, after.T, strict=True)
            return Correction(
                dict(compress(correction.gains.items(), beyond)),
                {axis.marker: (axis.scale, b, a) for axis, b, a in compress(maps, is_left)},
            )

        for _ in range(_ROUNDS if is_left.any() else 0):
            shift = self.batch.measure(self.place(correct_by(after).undo(cells)))
            after = self._align(after, shift)
        return correct_by(after)

    def _align(self, positions: np.ndarray, shift: Shift) -> np.ndarray:
        units = self.atlas.units
        return positions + units.scale * self.batch.displace(
            units.standardize(positions), shift.map
        )


def _fit_gain(scale: Scale, before: np.ndarray, after: np.ndarray) -> float:
    """Return the gain whose removal takes positions closest to `after`."""
    values = scale.inverse(before)

    def misfit(log_gain: float) -> float:
        return np.square(scale.forward(values / np.exp(log_gain)).clip(*_REACH) - after).sum()

    bounds = -np.log(_MOST_GAIN), np.log(_MOST_GAIN)
    return np.exp(minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-3}).x)
