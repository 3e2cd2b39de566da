"""Learn how the gates of each plot move, by drawing them on each training sample in turn."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._data import thin
from ._edges import Cuts, Offsets, cut_profile, find_open_sides, widen
from ._plots import Habits, Plot, fragility, sketch
from ._scoring import f_measure
from ._warp import PlotDensity

_MOST_TRIALS = 24  # training samples, which also make the density
_TRIAL_CELLS = 3_000
_LEAST_CELLS = 30  # of a parent, to tell anything of its density
_RELIABLE_CELLS = 20  # of a gate: with as many, its F-measure counts half
# Each habit is chosen in turn, and of equally good values the first.
_CHOICES = {
    "follow": (0.0, 0.25, 0.5, 0.75, 1.0),
    "likeness": (0.0, 1.0, 3.0),
    "play": (0.0, 0.01, 0.02),
}
_CLEAR_GAIN = 1e-4


class PlotTrials:
    """A plot whose gates move, and each training sample's positions on it."""

    def __init__(self, plot: Plot, samples: Mapping[int, np.ndarray], seed: int) -> None:
        gates, n_samples = plot.gates, len(next(iter(plot.gates.values())).offsets)
        tried = thin(np.array(list(samples)), _MOST_TRIALS).tolist()
        self.samples = {i: samples[i][:_TRIAL_CELLS] for i in tried}
        drawn = {i: {p: g.own(i) for p, g in gates.items()} for i in tried}
        shifts = np.array([_mean_shift(plot, drawn[i]) for i in tried])
        density = PlotDensity.of_samples([samples[i] for i in tried], shifts, seed)
        every = [samples.get(i, np.empty((0, len(plot.axes)))) for i in range(n_samples)]
        self.profiles = {i: cut_profile(gates, drawn[i], self.samples[i]) for i in tried}
        self.plot = replace(
            plot,
            density=density,
            warps=np.array([density.register(cells) for cells in every], np.float32),
            sketches=np.array([sketch(cells) for cells in every]),
            cuts=Cuts.of_profiles(list(self.profiles.values())),
            open_sides=tuple(find_open_sides(gates, self.samples)),
        )
        self.truths = {
            i: {p: g.holds(drawn[i][p], cells) for p, g in gates.items() if g.is_drawn[i]}
            for i, cells in self.samples.items()
        }
        self._seen: dict[tuple, np.ndarray] = {}

    @staticmethod
    def can_learn(plot: Plot, samples: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
        """Return the samples that show how a plot's gates move, if there are enough."""
        usable = {
            i: cells
            for i, cells in samples.items()
            if len(cells) >= _LEAST_CELLS and any(g.is_drawn[i] for g in plot.gates.values())
        }
        return usable if plot.moves and len(plot.axes) <= 2 and len(usable) > 1 else {}

    @property
    def is_corrected(self) -> bool:
        """Whether most samples have the very same gates, so that the others were corrections."""
        drawn = [
            np.concatenate([g.own(i).ravel() for g in self.plot.gates.values()])
            for i in self.samples
        ]
        return 2 * np.unique(drawn, axis=0, return_counts=True)[1].max() > len(drawn)

    def score(self, habits: Habits) -> float:
        """Return the mean F-measure of the gates that each sample gets from the others."""
        found = [each for i in self.samples for each in self._compare(i, self._draw(i, habits))]
        weights = np.array([weight for _, _, weight in found])
        return float(weights @ [f for _, f, _ in found] / (weights.sum() + 1e-9))

    def settle(self, habits: Habits) -> Plot:
        """Return the plot with these habits, and with how much its gates then err."""
        gates = self.plot.gates
        sums = {path: np.full(2, 1e-3) for path in gates}
        for i, cells in self.samples.items():
            offsets = widen(gates, self._draw(i, habits), self.plot.open_sides, cells)
            for path, f, weight in self._compare(i, offsets):
                doubt = fragility(gates[path], offsets[path], cells)
                sums[path] += weight * np.array([1 - f, doubt])
        rates = {p: lost / doubt * gates[p].moves.any() for p, (lost, doubt) in sums.items()}
        return replace(self.plot, habits=habits, error_rates=rates)

    def _draw(self, i: int, habits: Habits) -> Offsets:
        plot, cells = self.plot, self.samples[i]
        offsets = plot.transport(cells, plot.warps[i], habits, without=i)
        if not habits.play:
            return offsets
        if (key := (i, habits.follow, habits.likeness)) not in self._seen:
            self._seen[key] = cut_profile(plot.gates, offsets, cells)
        cuts = Cuts.of_profiles([each for other, each in self.profiles.items() if other != i])
        return plot.slide(offsets, cuts.slide(self._seen[key], habits.play))

    def _compare(self, i: int, offsets: Offsets) -> Iterator[tuple[tuple, float, float]]:
        for path, truth in self.truths[i].items():
            if size := truth.sum():
                found = self.plot.gates[path].holds(offsets[path], self.samples[i])
                yield path, f_measure(truth, found), size / (size + _RELIABLE_CELLS)


def choose_habits(trials: Sequence[PlotTrials]) -> list[Plot]:
    """Give each plot the habits that serve it best. As few samples mislead, the others weigh in."""
    habits = [Habits()] * len(trials)
    for name, values in _CHOICES.items() if trials else ():
        options = [[replace(own, **{name: value}) for value in values] for own in habits]
        scores = np.array([list(map(t.score, o)) for t, o in zip(trials, options, strict=True)])
        scores += scores.mean(axis=0) - _CLEAR_GAIN * np.arange(len(values))
        habits = [own[best] for own, best in zip(options, scores.argmax(axis=1), strict=True)]
    # Sliding to where most samples are cut would take a correction back.
    pairs = zip(trials, habits, strict=True)
    return [t.settle(replace(own, play=0.0) if t.is_corrected else own) for t, own in pairs]


def _mean_shift(plot: Plot, offsets: Offsets) -> np.ndarray:
    """Return how far a sample's gates lie from the barycenter, along each axis."""
    steps: list[list[float]] = [[] for _ in plot.axes]
    for path, gate in plot.gates.items():
        for axis, gaps, moves in zip(
            gate.columns, (offsets[path] - gate.mean()).T, gate.moves.T, strict=True
        ):
            steps[axis] += gaps[moves].tolist()
    return np.array([np.median(each or [0]) for each in steps])
