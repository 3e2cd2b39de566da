"""Move a sample onto its template, and classify it there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._data import choose_rows
from ..._runtime import map_blocks
from ..._saving import saved
from ...gaussian import Mixture, quadratic_coefficients, quadratic_terms, softmax
from ...templates import CytometryMetaClusterer
from .._rule import BLOCK, Match, Rule
from ..alignment import Placement
from ._network import Network
from ._refinement import favour_rare, refine_gaussians

_POOL = 10  # rare populations are sought among this many times `max_cells`
_HINT_FLOOR = 0.1
_DOUBT = 1e-3  # a Gaussian's tail is never taken as proof against a population


@saved
@dataclass(frozen=True)
class Refinement:
    """How far a sample's own Gaussians are followed: EM steps, and their say in the score."""

    n_steps: int
    say: float


NO_REFINEMENT = Refinement(0, 0.0)
REFINEMENTS = (Refinement(2, 0.15), Refinement(4, 0.5), Refinement(12, 0.8))


@saved
@dataclass(frozen=True)
class Transport:
    labels: np.ndarray
    network: Network
    refinement: Refinement
    temperature: float
    max_cells: int | None

    def prepare(
        self, cells: np.ndarray, model: CytometryMetaClusterer, placement: Placement
    ) -> tuple[Match, Rule]:
        score = self.scorer(placement, *self._choose_cells(cells, placement))
        rule = Rule(
            self.labels[placement.template.codes],
            lambda block: softmax(score(placement.move(block)) / self.temperature),
        )

        def summarize() -> Mixture:
            few = cells[choose_rows(cells, self.max_cells)]
            return Mixture.from_cells(few, rule.best(few)[0], min_cells=1)

        return Match(model, summarize, placement.index), rule

    def scorer(
        self, placement: Placement, cells: np.ndarray, multiplicity: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Adapt to some aligned cells; return a function from such cells to (k, n) log-scores."""
        n_steps, say = self.refinement.n_steps, self.refinement.say
        if not n_steps:
            return lambda aligned: self._log_odds(placement, aligned)
        start = self._membership(placement, cells)
        kernel = refine_gaussians(cells, multiplicity, start, placement.template, n_steps)

        def score(aligned: np.ndarray) -> np.ndarray:
            gaussian = softmax(kernel.score_block(aligned).astype(np.float32))
            return (1 - say) * self._log_odds(placement, aligned) + say * np.log(gaussian + _DOUBT)

        return score

    def _choose_cells(
        self, cells: np.ndarray, placement: Placement
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return aligned cells to adapt to, and the number of cells that each stands for."""
        size = self.max_cells
        # Only Gaussians that have the last word need every cell of a rare population.
        seek_rare = size is not None and self.refinement.say > 0.5
        pool = cells[choose_rows(cells, size * _POOL if size and seek_rare else size)]
        aligned = np.concatenate(
            map_blocks(lambda rows: placement.move(pool[rows]), len(pool), BLOCK)
        )
        if size is None or len(pool) <= size:
            return aligned, np.ones(len(pool))
        rows, multiplicity = favour_rare(self._membership(placement, aligned), size)
        return aligned[rows], multiplicity

    def _membership(self, placement: Placement, aligned: np.ndarray) -> np.ndarray:
        # The network serves all groups; the template's own Gaussians settle its doubts.
        template = placement.template
        coefficients = quadratic_coefficients(template.means, template.covariances).astype(
            np.float32
        )

        def classify(rows: slice) -> np.ndarray:
            hint = softmax(coefficients @ quadratic_terms(aligned[rows])) + _HINT_FLOOR
            return softmax(self._log_odds(placement, aligned[rows]) + np.log(hint))

        return np.hstack(map_blocks(classify, len(aligned), BLOCK))

    def _log_odds(self, placement: Placement, aligned: np.ndarray) -> np.ndarray:
        # The priors stay the cohort's: a manual gate does not move with the proportions.
        template = placement.template
        logits = self.network.logits(aligned, template.codes)
        logits += np.log(template.priors).astype(np.float32)[:, None]
        return logits
