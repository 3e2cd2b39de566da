"""Learn how the gates of each plot move, by drawing them on each training sample in turn."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._data import thin
from ...gates import GatePath
from ._edges import Cuts, Offsets, cut_profile, find_open_sides, widen
from ._plots import Habits, Plot, fragility, sketch
from ._scoring import f_measure
from ._sources import is_clock
from ._warp import NO_WARP, PlotDensity

COPYING = Habits(loyalty=1e3, median=1.0)  # the template's own gates
_MOST_TRIALS = 24  # training samples, which also make the density
_MOST_IF_FIXED = 4  # the density then serves only a gate that is told to follow
_TRIAL_CELLS = 3_000
_LEAST_CELLS = 30  # of a parent, to tell anything of its density
_RELIABLE_CELLS = 20  # of a gate: with as many, its F-measure counts half
# Each habit is chosen in turn, and of equally good values the first, which is copying's.
_CHOICES = {
    "follow": (0.0, 0.25, 0.5, 0.75, 1.0),
    "loyalty": (1e3, 5.0, 1.0),
    "likeness": (0.0, 1.0, 3.0),
    "median": (1.0, 0.5, 0.0),
    "play": (0.0, 0.01, 0.02),
}
_CLEAR_GAIN = 1e-4


class Fold(NamedTuple):
    """For one held-out sample: the training samples that it may learn from, and its template's."""

    is_seen: np.ndarray
    is_kin: np.ndarray


def learn_density(plot: Plot, samples: Mapping[int, np.ndarray], seed: int) -> Plot:
    """Return the plot with its density, given the positions of each sample that has its gates."""
    gates, n_samples = plot.gates, len(next(iter(plot.gates.values())).offsets)
    tried = thin(np.array(_usable(plot, samples)), _MOST_TRIALS if plot.moves else _MOST_IF_FIXED)
    if not len(tried) or len(plot.axes) > 2 or any(map(is_clock, plot.axes)):
        return replace(plot, habits=COPYING)
    drawn = {i: {p: g.own(i) for p, g in gates.items()} for i in tried}
    shifts = np.array([_mean_shift(plot, drawn[i]) for i in tried])
    density = PlotDensity.of_samples([samples[i] for i in tried], shifts, seed)
    warps = np.array([NO_WARP] * n_samples, np.float32)
    for i in samples if plot.moves else tried:
        warps[i] = density.register(samples[i])
    every = [samples.get(i, np.empty((0, len(plot.axes)))) for i in range(n_samples * plot.moves)]
    sketches = np.array([sketch(cells) for cells in every])
    return replace(plot, density=density, warps=warps, sketches=sketches, habits=COPYING)


def _usable(plot: Plot, samples: Mapping[int, np.ndarray]) -> list[int]:
    is_drawn = np.any([gate.is_drawn for gate in plot.gates.values()], axis=0)
    return [i for i, cells in samples.items() if len(cells) >= _LEAST_CELLS and is_drawn[i]]


class PlotTrials:
    """A plot whose gates move, and each training sample's positions on it."""

    def __init__(self, plot: Plot, samples: Mapping[int, np.ndarray]) -> None:
        # Which coordinates move is asked for thousands of times.
        gates = {path: replace(gate, free=gate.moves) for path, gate in plot.gates.items()}
        tried = thin(np.array(_usable(plot, samples)), _MOST_TRIALS).tolist()
        self.samples = {i: samples[i][:_TRIAL_CELLS] for i in tried}
        drawn = {i: {p: g.own(i) for p, g in gates.items()} for i in tried}
        self.profiles = {i: cut_profile(gates, drawn[i], self.samples[i]) for i in tried}
        self.plot = replace(
            plot,
            gates=gates,
            cuts=Cuts.of_profiles(list(self.profiles.values())),
            open_sides=tuple(find_open_sides(gates, self.samples)),
        )
        self.truths = {
            i: {p: g.holds(drawn[i][p], cells) for p, g in gates.items() if g.is_drawn[i]}
            for i, cells in self.samples.items()
        }
        versions = [np.concatenate([at.ravel() for at in own.values()]) for own in drawn.values()]
        counts = np.unique(versions, axis=0, return_counts=True)[1]
        self.is_mostly_copied = bool(2 * counts.max() > len(versions))

    @staticmethod
    def can_try(plot: Plot, samples: Mapping[int, np.ndarray]) -> bool:
        return plot.density is not None and plot.moves and len(_usable(plot, samples)) > 1


@dataclass
class _Trial:
    """A plot's trials under one way of holding samples out."""

    trials: PlotTrials
    folds: Sequence[Fold]

    def __post_init__(self) -> None:
        self._scores: dict[Habits, float] = {}
        self._profiles: dict[tuple, np.ndarray] = {}
        self.held_out = {
            i: truths
            for i, own in self.trials.truths.items()
            if (truths := {p: t for p, t in own.items() if t.any() and self._is_taught(i, p)})
        }

    def _is_taught(self, i: int, path: GatePath) -> bool:
        return bool((self.trials.plot.gates[path].is_drawn & self.folds[i].is_seen).any())

    def score(self, habits: Habits) -> float:
        """Return the mean F-measure of the gates that each sample gets from the others."""
        if habits not in self._scores:
            found = [
                each for i in self.held_out for each in self._compare(i, self._draw(i, habits))
            ]
            total = sum(weight * f for _, f, weight in found)
            self._scores[habits] = total / (sum(weight for _, _, weight in found) + 1e-9)
        return self._scores[habits]

    def error_rates(self, habits: Habits) -> dict[GatePath, float]:
        plot = self.trials.plot
        sums = {path: np.full(2, 1e-3) for path in plot.gates}
        for i in self.held_out:
            cells = self.trials.samples[i]
            offsets = widen(plot.gates, self._draw(i, habits), plot.open_sides, cells)
            for path, f, weight in self._compare(i, offsets):
                sums[path] += weight * np.array(
                    [1 - f, fragility(plot.gates[path], offsets[path], cells)]
                )
        return {path: lost / fragile for path, (lost, fragile) in sums.items()}

    def _draw(self, i: int, habits: Habits) -> Offsets:
        plot, cells, (is_seen, is_kin) = self.trials.plot, self.trials.samples[i], self.folds[i]
        weights = is_seen * np.where(is_kin, habits.loyalty, 1.0) * plot.weigh(cells, habits)
        offsets = plot.transport(weights, plot.warps[i], habits)
        seen = [each for other, each in self.trials.profiles.items() if is_seen[other]]
        if not (habits.play and seen):
            return offsets
        if (key := (i, replace(habits, play=0.0))) not in self._profiles:
            self._profiles[key] = cut_profile(plot.gates, offsets, cells)
        return plot.slide(offsets, Cuts.of_profiles(seen).slide(self._profiles[key], habits.play))

    def _compare(self, i: int, offsets: Offsets) -> Iterator[tuple[GatePath, float, float]]:
        for path, truth in self.held_out[i].items():
            found = self.trials.plot.gates[path].holds(offsets[path], self.trials.samples[i])
            yield path, f_measure(truth, found), truth.sum() / (truth.sum() + _RELIABLE_CELLS)


def choose_habits(
    plots: Sequence[PlotTrials], folds: Sequence[Fold]
) -> list[tuple[Habits, dict[GatePath, float]] | None]:
    """Return each plot's best habits with its gates' error rates, or None if none can be tried.

    As few samples mislead, the other plots weigh in.
    """
    trials = {n: trial for n, each in enumerate(plots) if (trial := _Trial(each, folds)).held_out}
    habits = dict.fromkeys(trials, COPYING)
    for name, values in _CHOICES.items() if trials else ():
        options = {n: [replace(habits[n], **{name: value}) for value in values] for n in trials}
        scores = np.array([list(map(trials[n].score, own)) for n, own in options.items()])
        scores += scores.mean(axis=0) - _CLEAR_GAIN * np.arange(len(values))
        for n, best in zip(trials, scores.argmax(axis=1), strict=True):
            # A lab that mostly copies a gate does not follow the cells with it.
            if not (plots[n].is_mostly_copied and name in ("follow", "play", "median")):
                habits[n] = options[n][best]
    found = {n: (own, trials[n].error_rates(own)) for n, own in habits.items()}
    return [found.get(n) for n in range(len(plots))]


def _mean_shift(plot: Plot, offsets: Offsets) -> np.ndarray:
    """Return how far a sample's gates lie from the barycenter, along each axis."""
    steps: list[list[float]] = [[] for _ in plot.axes]
    for path, gate in plot.gates.items():
        for axis, gaps, moves in zip(
            gate.columns, (offsets[path] - gate.mean()).T, gate.moves.T, strict=True
        ):
            steps[axis] += gaps[moves].tolist()
    return np.array([np.median(each or [0]) for each in steps])
