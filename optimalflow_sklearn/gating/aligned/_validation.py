"""What held-out training samples say of a model: its agreement, and its calibration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._data import f_of_counts
from ...gaussian import softmax

_TEMPERATURES = (0.25, 4.0)
_BINS = 15
_WORSE_FACTOR, _WORSE_MARGIN = 1.5, 0.03
_CLEAR_GAIN = 0.75  # calibration must leave at most this much of its error


class Trial(NamedTuple):
    """A gated sample: (k, n_cells) log-scores of the labels `codes`, true rows, cell weights."""

    scores: np.ndarray
    codes: np.ndarray
    truth: np.ndarray
    weights: np.ndarray

    @property
    def is_right(self) -> np.ndarray:
        return self.scores.argmax(axis=0) == self.truth

    @property
    def error(self) -> float:
        return float(self.weights @ ~self.is_right)

    def tally(self) -> np.ndarray:
        """Return each population's true share, predicted share and share of hits."""
        predicted, k = self.scores.argmax(axis=0), len(self.scores)
        parts = (self.truth, 1), (predicted, 1), (self.truth, predicted == self.truth)
        return np.array([np.bincount(rows, self.weights * each, k) for rows, each in parts])

    def agreement(self) -> float:
        """Return the populations' F, weighted by the root of their size so that rare ones count."""
        tally = self.tally()
        return float(np.average(_f_measure(tally), weights=np.sqrt(tally[0])))

    def confidence(self, temperature: float) -> np.ndarray:
        return softmax(self.scores / temperature).max(axis=0)


def _f_measure(tally: np.ndarray) -> np.ndarray:
    true, predicted, hits = tally
    return f_of_counts(hits, true, predicted)


def blend(
    smooth: Callable[[], np.ndarray], sharp: Callable[[], np.ndarray], weight: float
) -> np.ndarray:
    """Return the log-scores of a mixture of two classifiers, asking only those that count."""
    if weight in (0, 1):
        return sharp() if weight else smooth()
    return np.log((1 - weight) * softmax(smooth()) + weight * softmax(sharp()))


def measure_uncertainty(scores: np.ndarray, smooth_scores: np.ndarray) -> np.ndarray:
    """Return the chance that each cell's label would change if the gates were a little off."""
    return 1 - softmax(smooth_scores.copy())[scores.argmax(axis=0), range(scores.shape[1])]


@dataclass(frozen=True)
class Validation:
    """The results on held-out samples.

    Attributes
    ----------
    f_measures : ndarray of shape (n_labels,)
        NaN for a population that was never both trained on and held out.
    errors, uncertainties : ndarray of shape (n_held_out,)
        Each sample's share of wrong labels, and its mean of `measure_uncertainty`.
    """

    f_measures: np.ndarray
    errors: np.ndarray
    uncertainties: np.ndarray

    @classmethod
    def of_trials(
        cls, trials: Sequence[Trial], uncertainties: Sequence[float], n_labels: int
    ) -> Self:
        tally = np.zeros((3, n_labels))
        for trial in trials:
            tally[:, trial.codes] += trial.tally()
        f_measures = np.where(tally[0] > 0, _f_measure(tally), np.nan)
        return cls(f_measures, np.array([trial.error for trial in trials]), np.array(uncertainties))

    @property
    def least_agreement(self) -> float:
        """An expectation below this is clearly worse than any held-out sample did."""
        return 1 - _WORSE_FACTOR * float(self.errors.max()) - _WORSE_MARGIN

    def expect(self, uncertainty: float) -> float:
        """Return the agreement to expect: errors go with uncertainty, as in held-out samples."""
        return float(
            np.clip(1 - uncertainty * self.errors.sum() / max(self.uncertainties.sum(), 1e-9), 0, 1)
        )


def choose_temperature(trials: Sequence[Trial], folds: np.ndarray) -> float:
    """Return the divisor of the scores that calibrates them, or 1 unless that clearly helps.

    Each fold of trials is judged at the temperature of the others.
    """
    if len(np.unique(folds)) < 2:
        return 1.0
    grid = np.geomspace(*_TEMPERATURES, 13)
    errors = np.array([[_calibration_error(trial, each) for each in grid] for trial in trials])
    before = errors[:, len(grid) // 2]
    after = np.empty(len(trials))
    for fold in np.unique(folds):
        after[folds == fold] = errors[folds == fold, errors[folds != fold].sum(axis=0).argmin()]
    helps = after.sum() < _CLEAR_GAIN * before.sum() and np.mean(after < before) > 0.5
    return float(grid[errors.sum(axis=0).argmin()]) if helps else 1.0


def _calibration_error(trial: Trial, temperature: float) -> float:
    """Return the mean gap between confidence and accuracy, over equal bins of confidence."""
    confidence = trial.confidence(float(temperature))
    bins = np.minimum(confidence * _BINS, _BINS - 1).astype(int)
    return float(np.abs(np.bincount(bins, trial.weights * (trial.is_right - confidence))).sum())
