"""Learn how the gates of each plot move, by drawing them on each training sample in turn."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ..._data import thin
from ...gates import GatePath
from ._edges import Offsets, find_open_sides, widen
from ._plots import Plot, Tailoring, coarse_histogram, edge_sensitivity, hold_back
from ._scoring import f_measure
from ._sources import is_clock
from ._warp import histogram

COPYING = Tailoring(stay=1.0)  # the template's own gates
_MOST_TRIALS = 24  # training samples, which also make the density
_MOST_IF_FIXED = 4  # the density then serves only a gate that is told to follow
_TRIAL_CELLS = 3_000
_LEAST_CELLS = 30  # of a parent, to tell anything of its density
_RELIABLE_CELLS = 20  # of a gate: with as many, its F-measure counts half
# Each setting's values, with the F-measure that each must gain. Of equally good ones, the first.
# Estimates that err apart are best averaged, so to trust one alone must be a little better.
_CHOICES = {
    "follow": {0.0: 0.0, 0.25: 0.0, 0.5: 0.0, 0.75: 0.0, 1.0: 0.0003},
    "stay": {0.5: 0.0, 0.25: 0.0, 0.0: 0.0, 1.0: 0.003},
}
_START = Tailoring(similarity_power=2.0, stay=0.0)
_OTHER_PLOTS = 3.0  # the weight of their mean score, beside a plot's own


class Fold(NamedTuple):
    """For one held-out sample: the training samples that it may learn from, and its template's."""

    is_seen: np.ndarray
    is_in_batch: np.ndarray


def learn_density(plot: Plot, samples: Mapping[int, np.ndarray], seed: int) -> Plot:
    """Return the plot with its density, given the positions of each sample that has its gates."""
    gates, n_samples = plot.gates, len(next(iter(plot.gates.values())).offsets)
    tried = thin(np.array(_usable(plot, samples)), _MOST_TRIALS if plot.moves else _MOST_IF_FIXED)
    if not len(tried) or len(plot.axes) > 2 or any(map(is_clock, plot.axes)):
        return replace(plot, tailoring=COPYING)
    if not plot.moves:
        counts = {i: histogram(samples[i]).astype(np.uint16) for i in tried.tolist()}
        return replace(plot, counts=counts, tailoring=COPYING)
    drawn = {i: {p: g.own(i) for p, g in gates.items()} for i in tried}
    shifts = np.array([_mean_shift(plot, drawn[i]) for i in tried])
    every = [samples.get(i, np.empty((0, len(plot.axes)))) for i in range(n_samples)]
    plot = replace(plot, histograms=np.array(list(map(coarse_histogram, every))), tailoring=COPYING)
    return plot.with_density(samples, tried.tolist(), shifts, seed)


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
        self.plot = replace(
            plot,
            gates=gates,
            open_sides=tuple(find_open_sides(gates, self.samples)),
        )
        self.weights = {i: self.plot.weigh(cells, _START) for i, cells in self.samples.items()}
        self.truths = {
            i: {p: g.holds(drawn[i][p], cells) for p, g in gates.items() if g.is_drawn[i]}
            for i, cells in self.samples.items()
        }
        self._measured: dict[tuple, float] = {}

    def measure(self, i: int, path: GatePath, offset: np.ndarray) -> float:
        """Return a gate's F-measure on a sample. Different trials often put it in one place."""
        if (key := (i, path, offset.tobytes())) not in self._measured:
            found = self.plot.gates[path].holds(offset, self.samples[i])
            self._measured[key] = f_measure(self.truths[i][path], found)
        return self._measured[key]


@dataclass
class _Trial:
    """A plot's trials under one way of holding samples out."""

    trials: PlotTrials
    folds: Sequence[Fold]

    def __post_init__(self) -> None:
        self._scores: dict[Tailoring, float] = {}
        self._carried: dict[tuple, Offsets] = {}
        self.held_out = {
            i: truths
            for i, own in self.trials.truths.items()
            if (truths := {p: t for p, t in own.items() if t.any() and self._is_taught(i, p)})
        }
        plot, self._starts = self.trials.plot, {}
        for i in self.held_out:
            # A gate that only the held-out samples have is not scored, but is still on the plot.
            is_seen, is_in_batch = self.folds[i]
            taught = {p: g for p, g in plot.gates.items() if self._is_taught(i, p)}
            self._starts[i] = plot.barycenter() | replace(plot, gates=taught).start(
                is_in_batch, is_seen
            )

    def _is_taught(self, i: int, path: GatePath) -> bool:
        return bool((self.trials.plot.gates[path].is_drawn & self.folds[i].is_seen).any())

    def score(self, tailoring: Tailoring) -> float:
        """Return the mean F-measure of the gates that each sample gets from the others."""
        if tailoring not in self._scores:
            found = [
                each for i in self.held_out for each in self._compare(i, self._draw(i, tailoring))
            ]
            total = sum(weight * f for _, f, weight in found)
            self._scores[tailoring] = total / (sum(weight for _, _, weight in found) + 1e-9)
        return self._scores[tailoring]

    def error_rates(self, tailoring: Tailoring) -> dict[GatePath, float]:
        plot = self.trials.plot
        sums = {path: np.full(2, 1e-3) for own in self.held_out.values() for path in own}
        for i in self.held_out:
            cells = self.trials.samples[i]
            offsets = widen(plot.gates, self._draw(i, tailoring), plot.open_sides, cells)
            for path, f, weight in self._compare(i, offsets):
                sums[path] += weight * np.array(
                    [1 - f, edge_sensitivity(plot.gates[path], offsets[path], cells)]
                )
        return {path: lost / sensitivity for path, (lost, sensitivity) in sums.items()}

    def _draw(self, i: int, tailoring: Tailoring) -> Offsets:
        plot, (is_seen, is_in_batch) = self.trials.plot, self.folds[i]
        if (key := (i, tailoring.follow)) not in self._carried:
            weights = is_seen * self.trials.weights[i]
            self._carried[key] = plot.transport(weights, plot.warps[i], tailoring.follow)
        stay = (tailoring.stay or 0) * (is_in_batch & is_seen).any()
        n_held = sum(map(np.count_nonzero, self.trials.truths[i].values()))
        return hold_back(self._starts[i], self._carried[key], stay, n_held)

    def _compare(self, i: int, offsets: Offsets) -> Iterator[tuple[GatePath, float, float]]:
        for path, truth in self.held_out[i].items():
            size = np.count_nonzero(truth)
            yield path, self.trials.measure(i, path, offsets[path]), size / (size + _RELIABLE_CELLS)


def prepare_trials(plot: Plot, samples: Mapping[int, np.ndarray]) -> PlotTrials | None:
    """Return None for a plot that can have no trials."""
    if plot.density is None or not plot.moves or len(_usable(plot, samples)) < 2:
        return None
    return PlotTrials(plot, samples)


def choose_tailoring(plots: Sequence[PlotTrials], folds: Sequence[Sequence[Fold]]) -> list[Plot]:
    """Give each plot the tailoring that serves it best, and learn how much its gates then err.

    As few samples mislead, the other plots weigh in. `folds` hold out each sample alone, and with
    its whole template, since replicates would vouch for copying.
    """
    trials = [[_Trial(plot, each) for each in folds] for plot in plots]
    tailoring = [_START] * len(trials)
    for name, costs in _CHOICES.items() if trials else ():
        options = [[replace(own, **{name: value}) for value in costs] for own in tailoring]
        pairs = zip(trials, options, strict=True)
        scores = np.array([[fmean(t.score(h) for t in own) for h in tried] for own, tried in pairs])
        scores = (scores + _OTHER_PLOTS * scores.mean(axis=0)) / (1 + _OTHER_PLOTS)
        best = (scores - list(costs.values())).round(5).argmax(axis=1)
        tailoring = [own[at] for own, at in zip(options, best, strict=True)]
    learnt = []
    for own, (alone, apart) in zip(tailoring, trials, strict=True):
        rates = {"error_rates": alone.error_rates(own), "new_batch_rates": apart.error_rates(own)}
        learnt.append(replace(alone.trials.plot, tailoring=own, **rates))  # type: ignore[arg-type]
    return learnt


def _mean_shift(plot: Plot, offsets: Offsets) -> np.ndarray:
    """Return how far a sample's gates lie from the barycenter, along each axis."""
    steps: list[list[float]] = [[] for _ in plot.axes]
    for path, gate in plot.gates.items():
        for axis, gaps, moves in zip(
            gate.columns, (offsets[path] - gate.mean()).T, gate.moves.T, strict=True
        ):
            steps[axis] += gaps[moves].tolist()
    return np.array([np.median(each or [0]) for each in steps])
