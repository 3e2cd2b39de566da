"""Train our method, and let held-out samples choose how far its gates follow the populations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from ..._data import choose_rows_by_label, thin
from ..._runtime import map_items
from ...templates import Summary
from ..alignment import LIMIT, WIDE, AlignedCohort, Placement, Shift
from ._descent import Trained, TrainingCells
from ._method import AlignedMethod
from ._network import Network
from ._sharp import FOLLOWED, SharpGates, SharpTrainer
from ._smooth import (
    FULL_REFINEMENT,
    NO_REFINEMENT,
    REFINEMENTS,
    ForeignClassifier,
    Refinement,
    SmoothGates,
    train_smooth,
)
from ._validation import Trial, Validation, blend, choose_temperature, measure_uncertainty

_FOLDS = 3
_HELD_OUT_A_FOLD = 4
_HELD_OUT_CELLS = 6_000
_MAX_SAMPLES = 100  # that the sharp gates, or a fold's model, learn from
_FOLD_EFFORT = 0.5
_SHARP_WEIGHTS = (0.0, 0.6, 1.0)
_FOLD_STEPS, _FINAL_STEPS, _LONG_STEPS = 500, 800, 4_000
_LONE_STEPS = 3_000  # in the time that folds would have taken
_UNDERFIT = 1.7  # longer training pays while the held-out error is under this many times its own
_EXACT = 1.3  # under this many, the gates are found in a new sample as well as in a known one
_FAR_BETTER = 0.3  # and so they are if sharp gates leave only this share of the smooth ones' error
_GOOD_ENOUGH = 0.002  # an error of the smooth gates that leaves sharp ones nothing to gain
_GOOD_ENOUGH_IF_WIDE = 0.01  # where Gaussians do so well, and a trial of sharp gates is dear
_AS_WELL = 1.5  # times the network's error; Gaussians double it where gates cut through clouds
_CLEAR_GAIN = 0.94  # a bolder option must cut the error to this share
_LEAST_GAIN = 0.005  # in agreement, that shows gates to follow a marker
_FOLLOWED_STRIDE = 3  # every third held-out cell is enough to show it
_HOPELESS = 0.03  # a lag in agreement, on one fold, that the others will not make up

_Fold = tuple[np.ndarray, np.ndarray]  # the samples to train on, and those to test


class _HeldOut(NamedTuple):
    """A training sample's cells of known populations, and a fold's smooth gates for it."""

    row: int
    fold: int
    gates: SmoothGates
    cells: np.ndarray
    truth: np.ndarray
    weights: np.ndarray
    n_cells: int

    def trial(self, scores: np.ndarray) -> Trial:
        return Trial(scores, self.gates.placement.template.codes, self.truth, self.weights)

    def try_smooth(self, refinements: Sequence[Refinement]) -> list[Trial]:
        aligned = self.gates.placement.align(self.cells)
        scores = self.gates.try_refinements(refinements, aligned, self.weights * self.n_cells)
        return [self.trial(each) for each in scores]

    def try_holding(self) -> list[float]:
        """Return the agreement when fully aligned, then with each marker in turn left as it is."""
        rows = slice(None, None, _FOLLOWED_STRIDE)
        placement, cells = self.gates.placement, self.cells[rows]
        aligned, measured = placement.align(cells), cells.clip(-LIMIT, LIMIT)
        is_held = np.eye(cells.shape[1] + 1, cells.shape[1], k=-1, dtype=bool)
        scores = (self.gates.log_odds(np.where(each, measured, aligned)) for each in is_held)
        known = placement.template.codes, self.truth[rows], self.weights[rows]
        return [Trial(each, *known).agreement() for each in scores]


@dataclass(frozen=True)
class AlignedTrainer:
    """The training samples on the markers that their gates use, and the classifier's options.

    `placed` holds some of the samples, placed without their labels as a new one will be.
    """

    summaries: Sequence[Summary]
    cohort: AlignedCohort
    synonyms: np.ndarray
    placed: dict[int, Placement]
    align: str | None
    refine: bool | str
    calibrate: bool
    classifier: BaseEstimator | None
    max_cells: int | None
    seed: int

    def fit(self) -> AlignedMethod:
        everyone = np.arange(len(self.summaries))
        folds = self._split()
        network = self._train_smooth(everyone, effort=1)
        held_out = [
            sample
            for fold, (rest, tested) in enumerate(folds)
            # A lone sample still shows whether refinement keeps its gates.
            for model in [self._train_smooth(rest, _FOLD_EFFORT) if len(folds) > 1 else network]
            for index in tested
            if (sample := self._hold_out(index, fold, model, rest))
        ]
        options: Sequence[Refinement] = [FULL_REFINEMENT if self.refine else NO_REFINEMENT]
        if self.refine == "auto":
            # A network knows its own sample best unrefined, which says nothing of the next.
            options = [each for each in REFINEMENTS if each.n_steps or len(folds) > 1]
        n_markers = len(self.cohort.bandwidth)
        is_wide = n_markers > WIDE
        method = AlignedMethod(
            self.cohort.labels, network, options[0], 1.0, self.max_cells, is_wide=is_wide
        )
        largest = np.max([each.shift_sizes for each in self.placed.values()], axis=0)
        method = replace(method, followed=np.zeros(n_markers, dtype=bool), largest_shifts=largest)
        if not held_out:
            return method
        by_sample = map_items(lambda sample: sample.try_smooth(options), held_out)
        by_option = [list(trials) for trials in zip(*by_sample, strict=True)]
        best = _best(by_option)
        method, trials = replace(method, refinement=options[best]), by_option[best]
        if self.refine == "auto" and len(folds) == 1:
            first, *_, gaussian = map(_mean_error, by_option)
            method = replace(method, is_clustered=gaussian < _AS_WELL * first + _GOOD_ENOUGH)
        is_free = self.classifier is None and self.refine is not True
        is_gaussian = is_wide and method.refinement.weight >= 0.5
        enough = _GOOD_ENOUGH_IF_WIDE if is_gaussian else _GOOD_ENOUGH
        if is_free and (len(folds) == 1 or _mean_error(trials) > enough):
            method, trials = self._add_sharp_gates(method, folds, held_out, trials)
        if len(folds) == 1:
            return method
        if len(folds) == _FOLDS and self.align is not None:  # two samples differ only one way
            method = replace(method, followed=_find_followed(held_out, method.sharp))
        uncertainties = [
            each.weights
            @ measure_uncertainty(trial.scores, each.try_smooth([NO_REFINEMENT])[0].scores)
            for each, trial in zip(held_out, trials, strict=True)
        ]
        if self.calibrate:
            temperature = choose_temperature(trials, np.array([each.fold for each in held_out]))
            method = replace(method, temperature=temperature)
        validation = Validation.of_trials(trials, uncertainties, len(self.cohort.labels))
        return replace(method, validation=validation)

    def _train_smooth(self, members: np.ndarray, effort: float) -> Network | ForeignClassifier:
        data = TrainingCells.of_cohort(self.cohort, self.synonyms, members)
        return train_smooth(data, self.cohort.bandwidth, self.classifier, self.seed, effort)

    def _split(self) -> list[_Fold]:
        """Return each fold's samples to train on and to test.

        Samples that read alike are held out together, or replicates would vouch for each other.
        """
        order = self.cohort.order_by_batch()
        if len(order) == 1:
            return [(order, order)]
        placed = list(self.placed)
        order = order[np.isin(order, [*placed, *thin(order, _MAX_SAMPLES - len(placed))])]
        return [
            (order[~np.isin(order, block)], thin(block[np.isin(block, placed)], _HELD_OUT_A_FOLD))
            for block in np.array_split(order, min(_FOLDS, len(order)))
        ]

    def _hold_out(
        self, index: int, fold: int, network: Network | ForeignClassifier, rest: np.ndarray
    ) -> _HeldOut | None:
        """Populations that the sample's template or the fold lacks are not scored."""
        sample, placement = self.summaries[index], self.placed[index]
        known, codes = self.cohort.counts[rest].any(axis=0), placement.template.codes
        rows_of = {self.cohort.labels[code]: row for row, code in enumerate(codes) if known[code]}
        truth = np.array([rows_of.get(label, -1) for label in sample.labels])[sample.codes]
        if (truth < 0).all():
            return None
        rows = choose_rows_by_label(sample.cells, truth, _HELD_OUT_CELLS)
        sizes = sample.counts[sample.codes[rows]] / np.bincount(truth[rows])[truth[rows]]
        cells = self.cohort.units.standardize(sample.cells[rows])
        gates = SmoothGates(network, placement, known)
        return _HeldOut(index, fold, gates, cells, truth[rows], sizes / sizes.sum(), sizes.sum())

    def _add_sharp_gates(
        self,
        method: AlignedMethod,
        folds: list[_Fold],
        held_out: list[_HeldOut],
        smooth: list[Trial],
    ) -> tuple[AlignedMethod, list[Trial]]:
        """Return the method with as much of the sharp gates as helps, and its trials."""
        members = np.unique(np.concatenate([rest for rest, _ in folds]))
        summaries = {i: self.summaries[i] for i in members}
        make_trainer = partial(SharpTrainer, self.cohort, self.synonyms, summaries, seed=self.seed)
        if len(folds) == 1:  # the prior: gates stay put until a sample is measurably shifted
            trainer = make_trainer(self.align)
            gates = trainer.train(members, _LONE_STEPS)[0]
            return replace(method, batch=trainer.batch, sharp=gates, sharp_weight=1.0), smooth
        # Where populations wander on their own, a quick try without the maps mostly settles it.
        wander = method.refinement == FULL_REFINEMENT
        if wander and not _try_sharp(make_trainer(None), folds[:1], held_out, smooth):
            return method, smooth
        trainer = make_trainer(self.align)
        method = replace(method, batch=trainer.batch)
        if not (found := _try_sharp(trainer, folds, held_out, smooth)):
            return method, smooth
        by_weight, own_error, start = found
        if not (best := _best(by_weight)):
            return method, smooth
        error = _mean_error(by_weight[-1])
        excess = error / max(own_error, 1e-9)
        is_exact = bool(excess < _EXACT or error < _FAR_BETTER * _mean_error(smooth))
        # Long training will add to the sharp gates' lead. Without it, the blend is the safer.
        is_underfit = is_exact or excess < _UNDERFIT
        best = best if is_underfit else 1 + _best(by_weight[1:])
        n_steps = _LONG_STEPS if is_underfit else _FINAL_STEPS
        gates = trainer.train(members, n_steps, start, is_exact)[0]
        method = replace(method, sharp=gates, sharp_weight=_SHARP_WEIGHTS[best], is_exact=is_exact)
        if self.refine == "auto" and method.sharp_weight == 1 and not method.refinement.n_steps:
            # The smooth gates then serve only other batches, of which the trials say nothing.
            method = replace(method, refinement=REFINEMENTS[0])
        return method, by_weight[best]


def _find_followed(held_out: list[_HeldOut], sharp: SharpGates | None) -> np.ndarray:
    """Mark the markers on which moving the gates clearly beats copying them."""
    moved, *copied = 1 - np.mean(map_items(_HeldOut.try_holding, held_out), axis=0)
    helps = np.array(copied) > max(moved / _CLEAR_GAIN, moved + _LEAST_GAIN)
    # Smooth gates also gain where a map only mends the bias of their template.
    return helps if sharp is None else helps & (sharp.follow > FOLLOWED)


def _try_sharp(
    trainer: SharpTrainer, folds: list[_Fold], held_out: list[_HeldOut], smooth: list[Trial]
) -> tuple[list[list[Trial]], float, Trained] | None:
    """Return each weight's trials, the error on the training cells, and the last network.

    Returns None as soon as the sharp gates lag hopelessly.
    """
    by_weight: list[list[Trial]] = [[] for _ in _SHARP_WEIGHTS]
    own_errors = []
    for fold, (rest, _) in enumerate(folds):
        gates, trained, error = trainer.train(rest, _FOLD_STEPS)
        own_errors.append(error)
        for sample, trial in zip(held_out, smooth, strict=True):
            if sample.fold == fold:
                shift = Shift(trainer.maps[sample.row], np.zeros_like(gates.follow), 0.0)
                scores = gates.log_odds(sample.cells, trainer.batch, shift, trial.codes)
                for trials, weight in zip(by_weight, _SHARP_WEIGHTS, strict=True):
                    trials.append(sample.trial(blend(trial.scores.copy, scores.copy, weight)))
        if by_weight[0] and _agreement(by_weight[-1]) < _agreement(by_weight[0]) - _HOPELESS:
            return None
    return by_weight, float(np.mean(own_errors)), trained


def _agreement(trials: Sequence[Trial]) -> float:
    return float(np.mean([trial.agreement() for trial in trials]))


def _mean_error(trials: Sequence[Trial]) -> float:
    return float(np.mean([trial.error for trial in trials]))


def _best(by_option: Sequence[Sequence[Trial]]) -> int:
    """Return the best option, or the first, which is the safest, unless that is clearly worse."""
    losses = 1 - np.array([_agreement(trials) for trials in by_option])
    return int(losses.argmin()) if losses.min() < _CLEAR_GAIN * losses[0] else 0
