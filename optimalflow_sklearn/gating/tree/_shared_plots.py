"""Learn the plots of all strategies: once each, however many strategies have it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ._plots import Plot
from ._training import StrategyTrainer
from ._trials import Fold, PlotTrials, choose_tailoring, learn_density, prepare_trials
from ._warp import histogram

SHOWN_BINS = 40  # enough for an outline of the cells


class LearntPlot(NamedTuple):
    """A plot, its held-out trials, and the shares of each sample's cells in its bins."""

    plot: Plot
    trials: PlotTrials | None
    shares: dict[int, np.ndarray]

    def density(self, members: np.ndarray) -> np.ndarray:
        """Return some samples' mean density, from 0 to 255, with a row for each step up."""
        shares = (self.shares[i] for i in members if i in self.shares)
        total = sum(shares, np.zeros((SHOWN_BINS,) * 2))
        return np.rint(255 * total.T / (total.max() or 1)).astype(np.uint8)


class SharedPlots:
    """The distinct plots of some strategies, and which of them each strategy has."""

    def __init__(self, trainers: Sequence[StrategyTrainer]) -> None:
        self._drawn = [[(_identify(p, each), p) for p in each.plots()] for each in trainers]
        self._distinct: dict[tuple, tuple[Plot, StrategyTrainer]] = {}
        for trainer, own in zip(trainers, self._drawn, strict=True):
            for key, plot in own:
                self._distinct.setdefault(key, (plot, trainer))

    def jobs(self, seed: int) -> Iterator[Callable[[], LearntPlot]]:
        """Yield a job for each plot, which learns all that needs no grouping of the samples."""
        for plot, trainer in self._distinct.values():
            yield partial(_learn, plot, trainer.positions(plot), seed)

    def tailor(
        self, learnt: Sequence[LearntPlot], folds: Sequence[Sequence[Fold]]
    ) -> list[list[LearntPlot]]:
        """Return each strategy's finished plots, given what the `jobs` gave."""
        tailored = iter(choose_tailoring([each.trials for each in learnt if each.trials], folds))
        finished = {
            key: each._replace(plot=next(tailored)) if each.trials else each
            for key, each in zip(self._distinct, learnt, strict=True)
        }
        return [[_named_as(plot, finished[key]) for key, plot in own] for own in self._drawn]


def _identify(plot: Plot, trainer: StrategyTrainer) -> tuple[int, ...]:
    """Strategies that share a gate's examples hold the very same object."""
    return tuple(id(trainer.examples[path]) for path in plot.gates)


def _learn(plot: Plot, samples: Mapping[int, np.ndarray], seed: int) -> LearntPlot:
    shares = {i: histogram(c, SHOWN_BINS) / max(len(c), 1) for i, c in samples.items()}
    plot = learn_density(plot, samples, seed)
    return LearntPlot(plot, prepare_trials(plot, samples), shares)


def _named_as(own: Plot, learnt: LearntPlot) -> LearntPlot:
    paths = dict(zip(learnt.plot.gates, own.gates, strict=True))
    return learnt._replace(plot=learnt.plot.renamed(paths))
