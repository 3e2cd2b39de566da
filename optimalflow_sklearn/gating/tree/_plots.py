"""The gates that share a plot, which move together."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..._data import thin
from ..._saving import saved
from ...gates import Axis, GatePath
from ._edges import Cuts, Offsets, Side, cut_profile, widen
from ._examples import Examples, place, weighted_median
from ._frame import Cells
from ._scoring import f_measure
from ._warp import NO_WARP, PlotDensity, displace, histogram

PLOT_CELLS = 6_000  # enough for the density at an edge
_LIKENESS_BINS = 12
_ALIKE = 0.01  # the squared Hellinger distance below which two plots are equally like a third
_MOST_COMPARED = 24  # training gates
_FOLLOWED_SHIFT = 0.15  # of the plot: usual for a gate that is told to follow
_NUDGE = 0.01  # of the plot: about as exactly as a gate can be placed


@saved
@dataclass(frozen=True)
class Habits:
    """How a lab moves the gates of a plot.

    Attributes
    ----------
    follow : float
        The share of the cells' shift by which the gates move.
    likeness : float
        The power of a training sample's likeness to the new one, by which its gates are weighed.
    play : float
        How far the gates then slide, to cut the cells as the training gates do.
    loyalty : float
        How many times more a sample of the new one's own template counts than another.
    median : float
        The share of the way from the training gates' mean to their median.
    """

    follow: float = 0.0
    likeness: float = 0.0
    play: float = 0.0
    loyalty: float = 1.0
    median: float = 0.0


@saved
@dataclass(frozen=True)
class Plot:
    """A parent's cells on some axes, with the gates that are drawn there.

    Attributes
    ----------
    density : PlotDensity or None
        None if the gates cannot follow the cells, as on time or on three markers.
    warps, sketches : ndarray of shape (n_samples, ...)
        Each training sample's warp onto the density, and its coarse histogram.
    error_rates : dict
        For each gate, the F-measure that it lost on held-out samples, over its `fragility`.
    in_new_batch : tuple or None
        The habits and error rates that served best when whole templates were held out.
    """

    parent: GatePath
    axes: tuple[Axis, ...]
    gates: dict[GatePath, Examples]
    density: PlotDensity | None = None
    warps: np.ndarray = field(default_factory=lambda: np.empty(0))
    sketches: np.ndarray = field(default_factory=lambda: np.empty(0))
    cuts: Cuts | None = None
    open_sides: tuple[Side, ...] = ()
    habits: Habits = field(default_factory=Habits)
    error_rates: dict[GatePath, float] = field(default_factory=dict)
    in_new_batch: tuple[Habits, dict[GatePath, float]] | None = None

    @property
    def moves(self) -> bool:
        return any(gate.moves.any() for gate in self.gates.values())

    def place(self, cells: Cells, rows: np.ndarray) -> np.ndarray:
        """Return the positions of some cells, of shape (n_rows, n_axes)."""
        return np.column_stack([place(axis, cells[axis.marker][rows]) for axis in self.axes])

    def renamed(self, paths: Mapping[GatePath, GatePath]) -> Self:
        """Return the plot for another strategy, which has the same gates under other paths."""

        def rename(by_path: dict) -> dict:
            return {paths[path]: value for path, value in by_path.items()}

        return replace(
            self,
            parent=next(iter(paths.values()))[:-1],
            gates=rename(self.gates),
            open_sides=tuple((paths[path], axis, way) for path, axis, way in self.open_sides),
            error_rates=rename(self.error_rates),
            in_new_batch=self.in_new_batch and (self.in_new_batch[0], rename(self.in_new_batch[1])),
        )

    def draw(self, cells: np.ndarray, is_kin: np.ndarray) -> Offsets:
        """Return each gate's offset for a sample whose parent has cells at these positions.

        `is_kin` marks the training samples of its template.
        """
        weights = np.where(is_kin, self.habits.loyalty, 1.0)
        if self.density is None or self.cuts is None or not self.moves:
            return self.transport(weights, NO_WARP, replace(self.habits, follow=0.0))
        warp = self.density.register(cells) if self.habits.follow else NO_WARP
        offsets = self.transport(weights * self.weigh(cells, self.habits), warp, self.habits)
        if self.habits.play:
            profile = cut_profile(self.gates, offsets, cells)
            offsets = self.slide(offsets, self.cuts.slide(profile, self.habits.play))
        return widen(self.gates, offsets, self.open_sides, cells)

    def follow(self, cells: np.ndarray, is_kin: np.ndarray) -> Offsets:
        """Like `draw`, but every point goes all the way with the cells, whatever the lab did."""
        gates = {p: replace(g, free=np.isfinite(g.positions)) for p, g in self.gates.items()}
        weights = is_kin * 1.0
        if self.density is None:
            return {path: gate.mean(weights) for path, gate in gates.items()}
        usual_shifts = np.maximum(self.density.usual_shifts, _FOLLOWED_SHIFT)
        warp = replace(self.density, usual_shifts=usual_shifts).register(cells)
        return replace(self, gates=gates).transport(weights, warp, Habits(follow=1.0))

    def weigh(self, cells: np.ndarray, habits: Habits) -> np.ndarray:
        """Return each training sample's weight, by how like these its cells lie."""
        return (
            np.square(self.sketches - sketch(cells)).sum(axis=1) / 2 + _ALIKE
        ) ** -habits.likeness

    def transport(self, weights: np.ndarray, warp: np.ndarray, habits: Habits) -> Offsets:
        """Carry the training gates to a sample with this warp, and take their centre."""
        offsets = {}
        for path, gate in self.gates.items():
            offset, shares, columns = gate.mean(weights), gate.shares(weights), list(gate.columns)
            carried = gate.offsets[shares > 0]
            if habits.follow:
                warps = habits.follow * self.warps[shares > 0][:, columns]
                # Warps are smooth, so each may be read at the barycenter in place of its gate.
                steps = np.array([displace(each, gate.positions + offset) for each in warps])
                offset = offset + np.tensordot(shares[shares > 0], steps, 1)
                carried = carried + steps
            if habits.median:
                offset += habits.median * (weighted_median(carried, shares[shares > 0]) - offset)
            if habits.follow:
                own = habits.follow * warp[columns]
                offset = offset + displace(own, gate.positions + offset, back=True)
            offsets[path] = gate.keep_home(offset)
        return offsets

    def slide(self, offsets: Offsets, step: np.ndarray) -> Offsets:
        return {p: offsets[p] + step[list(g.columns)] * g.moves for p, g in self.gates.items()}


def sketch(cells: np.ndarray) -> np.ndarray:
    """Return the roots of a coarse histogram's shares."""
    return np.sqrt(histogram(cells, _LIKENESS_BINS).ravel() / max(len(cells), 1), dtype=np.float32)


def disagreement(gate: Examples, offset: np.ndarray, cells: np.ndarray) -> float:
    """Return the F-measure that a gate loses, on average, against the training samples' gates."""
    found = gate.holds(offset, cells)
    drawn = thin(gate.offsets[gate.is_drawn], _MOST_COMPARED)
    scores = [f_measure(truth, found) for at in drawn if (truth := gate.holds(at, cells)).any()]
    return 1 - float(np.mean(scores)) if scores else 0.0


def fragility(gate: Examples, offset: np.ndarray, cells: np.ndarray) -> float:
    """Return the F-measure that a gate loses if it is nudged: much if it cuts through cells."""
    lower, higher = (gate.holds(offset + step, cells) for step in (-_NUDGE, _NUDGE))
    return (1 - f_measure(lower | higher, lower & higher)) / 2 if (lower | higher).any() else 0.0
