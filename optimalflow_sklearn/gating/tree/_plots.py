"""The gates that share a plot, which move together."""

from dataclasses import dataclass, field

import numpy as np

from ..._data import thin
from ..._saving import saved
from ...gates import Axis, GatePath
from ._edges import Cuts, Offsets, Side, cut_profile, widen
from ._examples import Examples, place
from ._frame import Cells
from ._scoring import f_measure
from ._warp import NO_WARP, PlotDensity, displace, histogram

PLOT_CELLS = 6_000  # enough for the density at an edge
_LIKENESS_BINS = 12
_ALIKE = 0.01  # the squared Hellinger distance below which two plots are equally like a third
_MOST_COMPARED = 24  # training gates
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
    """

    follow: float = 0.0
    likeness: float = 0.0
    play: float = 0.0


@saved
@dataclass(frozen=True)
class Plot:
    """A parent's cells on some axes, with the gates that are drawn there.

    Attributes
    ----------
    density : PlotDensity or None
        None if the gates are always the barycenter, as when they never moved.
    warps, sketches : ndarray of shape (n_samples, ...)
        Each training sample's warp onto the density, and its coarse histogram.
    error_rates : dict
        For each gate, the F-measure that it lost on held-out samples, over its `fragility`.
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

    @property
    def moves(self) -> bool:
        return any(gate.moves.any() for gate in self.gates.values())

    def place(self, cells: Cells, rows: np.ndarray) -> np.ndarray:
        """Return the positions of some cells, of shape (n_rows, n_axes)."""
        return np.column_stack([place(axis, cells[axis.marker][rows]) for axis in self.axes])

    def barycenter(self) -> Offsets:
        return {path: gate.mean() for path, gate in self.gates.items()}

    def recall(self, sample: int) -> Offsets:
        """Return a training sample's own gates."""
        return {path: gate.own(sample) for path, gate in self.gates.items()}

    def draw(self, cells: np.ndarray) -> Offsets:
        """Return each gate's offset for a sample whose parent has cells at these positions."""
        if self.density is None:
            return self.barycenter()
        warp = self.density.register(cells) if self.habits.follow else NO_WARP
        offsets = self.transport(cells, warp, self.habits)
        if self.cuts and self.habits.play:
            profile = cut_profile(self.gates, offsets, cells)
            offsets = self.slide(offsets, self.cuts.slide(profile, self.habits.play))
        return widen(self.gates, offsets, self.open_sides, cells)

    def transport(
        self, cells: np.ndarray, warp: np.ndarray, habits: Habits, without: int | None = None
    ) -> Offsets:
        """Carry the training gates to a sample with this warp, and take their barycenter."""
        distances = np.square(self.sketches - sketch(cells)).sum(axis=1) / 2
        weights = (distances + _ALIKE) ** -habits.likeness
        if without is not None:
            weights[without] = 0
        offsets = {}
        for path, gate in self.gates.items():
            offset = gate.mean(weights)
            if habits.follow:
                # Warps are smooth, so the mean warp carries the barycenter as each would its gate.
                usual = np.tensordot(gate.shares(weights), self.warps, 1)
                for each, back in ((usual, False), (warp, True)):
                    own = habits.follow * each[list(gate.columns)]
                    offset = offset + displace(own, gate.positions + offset, back=back)
            offsets[path] = offset * gate.moves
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
