"""Gates that follow the populations: smooth boundaries among fully aligned cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import has_fit_parameter

from ..._data import draw_evenly
from ..._runtime import map_blocks
from ...gaussian import GaussianKernel, find_best, quadratic_coefficients, quadratic_terms, softmax
from .._rule import BLOCK, membership
from ..alignment import Placement
from ._descent import TrainingCells, TrainingOptions, count_steps, train_network
from ._network import Network
from ._refinement import favour_rare, refine_gaussians

_STEPS, _STEPS_A_POPULATION = 500, 10
_POOL = 10  # rare populations are sought among this many times `max_cells`
_LARGE = 5  # times the cells that it adapts on: a sample that repays trying a shortcut on those
_HINT_FLOOR = 0.1
_LEAST_POSTERIOR = 1e-3  # a Gaussian's tail is never taken as proof against a population
# The odds against the likeliest from which a Gaussian is asked, to be tried in turn.
_LEAST_ODDS = (1e-2, 1e-3, 1e-5)
_MOST_CHANGED = 1 / 2000, 0.02  # by that: the share of all labels, and of any one population's
_FOREIGN_CELLS = 100_000
_LEAST_PROBABILITY = 1e-4  # nor is a zero from a forest

Scorer = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Refinement:
    """How far a sample's own Gaussians are followed: EM steps, and their weight in the score."""

    n_steps: int
    weight: float


NO_REFINEMENT, FULL_REFINEMENT = Refinement(0, 0.0), Refinement(12, 0.8)
# The first is the default: it costs little within a batch, and mends part of a poor alignment.
REFINEMENTS = (Refinement(4, 0.15), NO_REFINEMENT, Refinement(4, 0.5), FULL_REFINEMENT)


@dataclass(frozen=True)
class ForeignClassifier:
    """The user's own classifier in the network's place, with the shares that it learnt from."""

    estimator: BaseEstimator
    shares: np.ndarray

    def logits(self, cells: np.ndarray, codes: np.ndarray) -> np.ndarray:
        model = self.estimator
        if hasattr(model, "predict_proba"):
            probabilities = membership(model.classes_, codes) @ model.predict_proba(cells).T
        else:
            probabilities = membership(model.predict(cells), codes)
        shares = np.where(self.shares[codes] > 0, self.shares[codes], 1)[:, None]
        return np.log((probabilities + _LEAST_PROBABILITY * shares) / shares).astype(np.float32)


def train_smooth(
    data: TrainingCells,
    bandwidth: np.ndarray,
    classifier: BaseEstimator | None,
    seed: int,
    effort: float = 1.0,
) -> Network | ForeignClassifier:
    """Train on aligned cells. Jitter of the size of the alignment's error smooths the network."""
    if classifier is None or np.count_nonzero(data.shares) == 1:
        most = round(effort * (_STEPS + _STEPS_A_POPULATION * len(data.shares)))
        options = TrainingOptions(rate=0.015, sparsity=0.1, jitter=bandwidth)
        return train_network(data, options, count_steps(len(data.cells), most), seed).network
    size = min(len(data.cells), round(effort * _FOREIGN_CELLS))
    rows, weights = data.draw(size, np.random.default_rng(seed)), {}
    shares = np.bincount(data.codes[rows], minlength=len(data.shares)) / size
    if has_fit_parameter(classifier, "sample_weight"):
        rows, weights["sample_weight"] = np.unique(rows, return_counts=True)
    return ForeignClassifier(
        clone(classifier).fit(data.cells[rows], data.codes[rows], **weights), shares
    )


@dataclass(frozen=True)
class SmoothGates:
    """A classifier of aligned cells, for one placed sample.

    `known` marks the labels that the classifier has learnt, if those are not all.
    """

    network: Network | ForeignClassifier
    placement: Placement
    known: np.ndarray | None = None

    def log_odds(self, aligned: np.ndarray, dtype: type | None = None) -> np.ndarray:
        """Return (n_populations, n_cells) scores, with no refinement, by default of their dtype."""
        # The priors stay the cohort's: a manual gate does not move with the proportions.
        template = self.placement.template
        logits = self.network.logits(aligned, template.codes)
        logits = logits.astype(dtype or aligned.dtype, copy=False)
        logits += np.log(template.priors).astype(np.float32)[:, None]
        if self.known is not None:
            logits[~self.known[template.codes]] = logits.min(initial=0) - 60
        return logits

    def try_refinements(
        self, refinements: Sequence[Refinement], aligned: np.ndarray, multiplicity: np.ndarray
    ) -> list[np.ndarray]:
        """Adapt to some cells, and return their log-scores under each refinement."""
        plain, stops = self.log_odds(aligned), {each.n_steps for each in refinements} - {0}
        kernels = self._refine(aligned, multiplicity, stops) if stops else {}
        gaussians = {n_steps: _posteriors(kernel, aligned) for n_steps, kernel in kernels.items()}
        return [
            _combine(plain, gaussians[each.n_steps], each.weight) if each.n_steps else plain
            for each in refinements
        ]

    def adapt(
        self, refinement: Refinement, cells: np.ndarray, size: int | None, may_skip: bool = False
    ) -> Scorer:
        """Adapt to about `size` of the sample's cells; return a scorer of aligned cells.

        With `may_skip`, each cell of a large sample meets only the Gaussians of the populations
        that the network finds likely, unless that matters among the cells adapted to.
        """
        n_steps, weight = refinement.n_steps, refinement.weight
        if not n_steps:
            return self.log_odds
        # Only Gaussians that have the last word need every cell of a rare population.
        drawn = draw_evenly(self.placement.order, size * _POOL if size and weight > 0.5 else size)
        pool = cells[drawn]
        aligned = np.concatenate(
            map_blocks(lambda rows: self.placement.move(pool[rows]), len(pool), BLOCK)
        )
        multiplicity = np.ones(len(drawn))
        if size is not None and len(drawn) > size:
            rows, multiplicity = favour_rare(self._membership(aligned), size)
            aligned = aligned[rows]
        kernel = self._refine(aligned, multiplicity, {n_steps})[n_steps]

        def score(aligned: np.ndarray) -> np.ndarray:
            return _combine(self.log_odds(aligned), _posteriors(kernel, aligned), weight)

        def score_likely(least: float, aligned: np.ndarray) -> np.ndarray:
            plain = self.log_odds(aligned, np.float32)
            is_likely = plain >= plain.max(axis=0) + np.float32(np.log(least))
            is_contested = np.add.reduce(is_likely, dtype=np.uint16) > 1
            places = np.flatnonzero(is_likely)
            rows = places % len(aligned)
            densities = np.zeros(len(places))
            densities[is_contested[rows]] = kernel.score_some(
                aligned.T.compress(is_contested, axis=1).T, is_likely.compress(is_contested, axis=1)
            )
            scores = _combine(plain, np.float32(0), weight)
            posteriors = _softmax_by_row(densities, rows, len(aligned))
            scores.put(places, _combine(plain.take(places), posteriors, weight))
            return scores

        def label(scorer: Scorer) -> np.ndarray:
            blocks = map_blocks(
                lambda rows: find_best(scorer(aligned[rows]))[0], len(aligned), BLOCK
            )
            return np.concatenate(blocks)

        if may_skip and len(cells) > _LARGE * len(aligned):
            labels = label(score)
            for shortcut in (partial(score_likely, least) for least in _LEAST_ODDS):
                if _hardly_differ(label(shortcut), labels):
                    return shortcut
        return score

    def _refine(
        self, aligned: np.ndarray, multiplicity: np.ndarray, stops: set[int]
    ) -> dict[int, GaussianKernel]:
        start, template = self._membership(aligned), self.placement.template
        return refine_gaussians(aligned, multiplicity, start, template, stops)

    def _membership(self, aligned: np.ndarray) -> np.ndarray:
        # The network serves all groups; the template's own Gaussians settle its doubts.
        template = self.placement.template
        coefficients = quadratic_coefficients(template.means, template.covariances)
        coefficients = coefficients.astype(np.float32)

        def classify(rows: slice) -> np.ndarray:
            hint = softmax(coefficients @ quadratic_terms(aligned[rows])) + _HINT_FLOOR
            return softmax(self.log_odds(aligned[rows]) + np.log(hint))

        return np.hstack(map_blocks(classify, len(aligned), BLOCK))


def _hardly_differ(codes: np.ndarray, exact: np.ndarray) -> bool:
    is_changed, n_codes = codes != exact, max(codes.max(), exact.max()) + 1
    changes = np.bincount(np.append(codes[is_changed], exact[is_changed]), minlength=n_codes)
    of_all, of_each = _MOST_CHANGED
    is_each_kept = (changes <= of_each * np.bincount(exact, minlength=n_codes)).all()
    return bool(is_each_kept and is_changed.mean() <= of_all)


def _posteriors(kernel: GaussianKernel, aligned: np.ndarray) -> np.ndarray:
    return softmax(kernel.score_block(aligned).astype(np.float32))


def _softmax_by_row(scores: np.ndarray, rows: np.ndarray, n_rows: int) -> np.ndarray:
    top = np.full(n_rows, -np.inf)
    np.maximum.at(top, rows, scores)
    ratios = np.exp((scores - top[rows]).clip(-60, 0).astype(np.float32))
    return ratios / np.bincount(rows, ratios).astype(np.float32)[rows]


def _combine(
    log_odds: np.ndarray, posteriors: np.ndarray | np.float32, weight: float
) -> np.ndarray:
    return (1 - weight) * log_odds + weight * np.log(posteriors + _LEAST_POSTERIOR)
