"""TClust's random starts.

Starts race: all take a few steps, then ever fewer go on, on ever more cells. Variations on
the winner then race in turn, which escapes local optima far more cheaply than fresh starts.
"""

import math
from dataclasses import dataclass

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from ._tclust_steps import Outcome, Problem, Runs, iterate, restrict

_STEPS_PER_ROUND = 8
_CELLS_PER_CLUSTER_AND_MARKER = 15  # in the first round
_MIN_CELLS = 500
_FINAL_CELLS = 50_000  # the runs that are finished visit about so many cells a step in all
_BATCH_VALUES = 4_000_000  # runs x clusters x cells iterated together
_NUDGE_VALUES = 1_500_000  # runs x clusters x cells x markers


@dataclass(frozen=True)
class Search:
    """A search for the best clustering of `cells`."""

    cells: np.ndarray
    problem: Problem
    max_iter: int
    subsample: bool
    rng: np.random.RandomState
    n_jobs: int | None

    def run(self, n_clusters: int, n_init: int) -> Outcome:
        """Return the best run found from `n_init` starts."""
        best = self._race(self._draw_starts(n_clusters, n_init))
        n_variations = n_init // 4
        if n_variations and n_clusters > 1:
            best = _better(best, self._race(self._relocate(best.runs, n_variations)))
        # On small data single cells sway the fit, so an optimum has many close neighbours.
        n_nudges = min(n_variations, _NUDGE_VALUES // (self.cells.size * n_clusters))
        for _ in range(2 if n_nudges else 0):
            best = _better(best, self._finish(self._nudge(best.runs, n_nudges)))
        return best

    def _draw_starts(self, k: int, n_runs: int) -> Runs:
        """Fit each cluster to d + 1 random cells, the fewest that span the markers."""
        n_cells, d = self.cells.shape
        drawn = self.cells[self.rng.randint(n_cells, size=(n_runs, k, d + 1))]
        means = drawn.mean(axis=2)
        centred = drawn - means[:, :, None]
        covariances = centred.swapaxes(2, 3) @ centred / (d + 1)
        return restrict(np.ones((n_runs, k)), means, covariances, self.problem)

    def _relocate(self, winner: Runs, n_runs: int) -> Runs:
        """Copy one run, moving one cluster to split another or, in every third, to a misfit."""
        runs = winner.take(np.zeros(n_runs, dtype=int))
        _, k, d = runs.means.shape
        misfits = self._draw_misfits(winner, n_runs)
        shares = np.sqrt(winner.weights[0])
        for run, (weights, means, variances, axes) in enumerate(zip(*runs, strict=True)):
            # Wide, large clusters are the likeliest to hold two; small ones are missed least.
            need = shares * np.sqrt(variances.max(axis=1))
            split = self.rng.choice(k, p=need / need.sum())
            spare = (np.arange(k) != split) / (shares + 1e-6)
            moved = self.rng.choice(k, p=spare / spare.sum())
            for part in (weights, means, variances, axes):
                part[moved] = part[split]
            if run % 3 == 2:
                means[moved] = misfits[run]
                continue
            direction = self.rng.standard_normal(d) * variances[split]
            shift = axes[split] @ (np.sqrt(variances[split]) * direction)
            means[[split, moved]] += np.outer([0.5, -0.5], shift / np.linalg.norm(direction))
        return runs

    def _draw_misfits(self, winner: Runs, n_cells: int) -> np.ndarray:
        """Draw each cell as the worst fitted of 20 random ones."""
        drawn = self.cells[self.rng.randint(len(self.cells), size=20 * n_cells)]
        scores = winner.kernel().best(drawn)[1].reshape(n_cells, -1)
        return drawn.reshape(*scores.shape, -1)[np.arange(n_cells), scores.argmin(axis=1)]

    def _nudge(self, winner: Runs, n_runs: int) -> Runs:
        """Copy one run, with small random errors in all its parameters."""
        weights, means, variances, axes = winner
        _, k, d = means.shape
        strengths = np.geomspace(0.01, 0.2, n_runs)[:, None, None, None]
        noise = strengths * self.rng.standard_normal((n_runs, k, d, d + 2))
        roots = axes * np.sqrt(variances)[..., None, :]
        weights = weights * np.exp(noise[..., 0, -1])
        means = means + (roots @ noise)[..., d]
        roots = roots + roots @ noise[..., :d]
        return restrict(weights, means, roots @ roots.swapaxes(2, 3), self.problem)

    def _race(self, runs: Runs) -> Outcome:
        """Halve the runs until few are left, finish those and return the best."""
        (n_runs, k, d), n_cells = runs.means.shape, len(self.cells)
        enough = max(_CELLS_PER_CLUSTER_AND_MARKER * k * (d + 1), _MIN_CELLS)
        size = math.ceil(enough / (1 - self.problem.alpha)) if self.subsample else n_cells
        shuffled = self.rng.permutation(n_cells)
        n_finalists = max(min(_FINAL_CELLS // n_cells, n_runs // 10), 1)
        while n_runs > n_finalists:
            cells = self.cells.take(shuffled[:size], axis=0)
            outcome = self._iterate(cells, runs, min(_STEPS_PER_ROUND, self.max_iter))
            n_runs, size = max(n_runs // 2, n_finalists), 2 * size
            runs = outcome.best(n_runs).runs
        return self._finish(runs)

    def _finish(self, runs: Runs) -> Outcome:
        return self._iterate(self.cells, runs, self.max_iter).best(1)

    def _iterate(self, cells: np.ndarray, runs: Runs, max_iter: int) -> Outcome:
        n_runs, k = runs.weights.shape
        size = max(_BATCH_VALUES // (k * len(cells)), 1)
        batches = Parallel(n_jobs=self.n_jobs if n_runs > size else 1, require="sharedmem")(
            delayed(iterate)(cells, runs.take(slice(i, i + size)), self.problem, max_iter)
            for i in range(0, n_runs, size)
        )
        ends, *records = zip(*batches, strict=True)
        joined = Runs(*map(np.concatenate, zip(*ends, strict=True)))
        return Outcome(joined, *map(np.concatenate, records))


def _better(best: Outcome, rival: Outcome) -> Outcome:
    return rival if rival.objectives[0] > best.objectives[0] else best
