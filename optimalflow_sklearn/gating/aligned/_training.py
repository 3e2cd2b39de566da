"""Train the transport method, and let held-out samples choose its refinement and temperature."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ..._data import thin
from ...gaussian import softmax
from ...templates import Summary
from ..alignment import Atlas, align_cohort, place_sample
from ._method import NO_REFINEMENT, REFINEMENTS, Refinement, Transport
from ._network import train_network

_FOLDS = 3
_HELD_OUT_A_FOLD = 3
_TRAINED_ON_A_FOLD = 60
_FOLD_EFFORT = 0.5
_TEMPERATURES = (0.25, 4.0)


class _Trial(NamedTuple):
    """One gated sample's (k, n_cells) log-scores, true rows of them, and cell weights."""

    scores: np.ndarray
    truth: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class TransportTrainer:
    align: str | None
    refine: bool | str
    borrow: bool
    calibrate: bool
    max_cells: int | None
    seed: int

    def fit(self, summaries: Sequence[Summary], groups: np.ndarray) -> Transport:
        options: tuple[Refinement, ...] = REFINEMENTS
        if self.refine != "auto":
            options = (REFINEMENTS[-1] if self.refine else NO_REFINEMENT,)
        model, atlas = self._train(summaries, groups, effort=1)
        can_calibrate = self.calibrate and len(summaries) > 1
        if len(options) == 1 and not can_calibrate:
            return replace(model, refinement=options[0])
        # A lone sample still shows whether refinement keeps its gates.
        folds = (
            self._hold_out(summaries, groups)
            if len(summaries) > 1
            else [(model, atlas, summaries[0])]
        )
        by_sample = [trials for fold in folds if (trials := self._try(*fold, options))]
        if not by_sample:
            return replace(model, refinement=options[0])
        by_option = list(zip(*by_sample, strict=True))
        best = int(np.argmax([np.mean([_agreement(t) for t in trials]) for trials in by_option]))
        temperature = _fit_temperature(by_option[best]) if can_calibrate else 1.0
        return replace(model, refinement=options[best], temperature=temperature)

    def _train(
        self, summaries: Sequence[Summary], groups: np.ndarray, effort: float
    ) -> tuple[Transport, Atlas]:
        cohort = align_cohort(summaries, groups, self.align is not None)
        network = train_network(cohort, self.seed, effort)
        model = Transport(cohort.labels, network, NO_REFINEMENT, 1.0, self.max_cells)
        return model, Atlas.of_cohort(cohort, self.borrow)

    def _hold_out(
        self, summaries: Sequence[Summary], groups: np.ndarray
    ) -> Iterator[tuple[Transport, Atlas, Summary]]:
        """Yield samples, each with a model that has not seen it."""
        order = np.argsort(groups, kind="stable")  # so that every fold draws on every group
        n_folds = min(_FOLDS, len(order))
        tested = thin(order, n_folds * _HELD_OUT_A_FOLD)
        for fold in range(n_folds):
            held_out = tested[fold::n_folds]
            rest = thin(order[~np.isin(order, held_out)], _TRAINED_ON_A_FOLD)
            model, atlas = self._train([summaries[i] for i in rest], groups[rest], _FOLD_EFFORT)
            yield from ((model, atlas, summaries[i]) for i in held_out)

    def _try(
        self, model: Transport, atlas: Atlas, sample: Summary, options: Sequence[Refinement]
    ) -> list[_Trial]:
        """Gate a sample with each option. Populations that the template lacks are not scored."""
        placement = place_sample(atlas, sample.proportional_cells(), self.align)
        rows = {label: row for row, label in enumerate(atlas.labels[placement.template.codes])}
        truth = np.array([rows.get(label, -1) for label in sample.labels])[sample.codes]
        if not (known := truth >= 0).any():
            return []
        aligned, weights = placement.move(sample.cells), sample.cell_weights
        trials = []
        for option in options:
            adapted = replace(model, refinement=option)
            score = adapted.scorer(placement, aligned, weights * sample.counts.sum())
            trials.append(_Trial(score(aligned[known]), truth[known], weights[known]))
        return trials


def _agreement(trial: _Trial) -> float:
    """Return the populations' F, weighted by the root of their size so that rare ones count."""
    predicted, k = trial.scores.argmax(axis=0), len(trial.scores)
    sizes = np.bincount(trial.truth, trial.weights, k)
    hits = np.bincount(trial.truth, trial.weights * (predicted == trial.truth), k)
    f = 2 * hits / (sizes + np.bincount(predicted, trial.weights, k)).clip(1e-12)
    return float(np.average(f, weights=np.sqrt(sizes)))


def _fit_temperature(trials: Sequence[_Trial]) -> float:
    """Return the divisor of the scores that best makes confidence the chance of being right."""
    correct = [trial.scores.argmax(axis=0) == trial.truth for trial in trials]

    def brier(log_temperature: float) -> float:
        total = 0.0
        for trial, hits in zip(trials, correct, strict=True):
            confidence = softmax(trial.scores / float(np.exp(log_temperature))).max(axis=0)
            total += trial.weights @ (confidence - hits) ** 2
        return total

    found = minimize_scalar(brier, bounds=np.log(_TEMPERATURES), options={"xatol": 0.02})
    return float(np.exp(found.x))
