"""TClust's random starts.

Successive halving: all starts take a few steps, then ever fewer go on, on ever more cells. So do
variations on the winner, which escapes local optima far more cheaply than fresh starts.
Only the last winner is run to convergence, as the slow tail of a run gains little.
"""

import math
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed

from ._tclust_steps import Outcome, Problem, Runs, iterate, restrict

_STEPS_PER_ROUND = 3
_THINNING = 3  # one run in so many survives a round, and goes on with so many times the cells
_CELLS_PER_CLUSTER_AND_MARKER = 15  # in the first round
_MIN_CELLS = 500
_FINAL_CELLS = 50_000  # over the number of cells: how many finalists, and how many steps each
_RELOCATION_ROUNDS = 4
_SURVEY_CELLS = 5_000  # enough to tell which clusters are of little use
_BATCH_VALUES = 4_000_000  # runs x clusters x cells iterated together
_NUDGE_VALUES = 1_500_000  # runs x clusters x cells x markers
_AUTO_STARTS = (50, 500)  # the fewest that find the optimum reliably, and the most that help
_AUTO_VALUES = 6_000_000  # starts x clusters x cells x markers, which sets the time taken
_STARTS_A_VARIATION = 4  # so that the relocation rounds together cost as much as the first
_STARTS_A_FINALIST = 10  # more finalists would mostly repeat one optimum
_NUDGE_ROUNDS = 2  # the second tries the neighbours of a better neighbour
_NUDGE_STRENGTHS = (0.01, 0.2)  # in standard deviations: from moving one cell to moving many
_MISFIT_DRAWS = 10  # the worst of so many is badly fitted, yet seldom a lone outlier


def count_starts(n_values: int, n_clusters: int) -> int:
    """Return how many random starts to try on a table of `n_values` numbers."""
    return int(np.clip(_AUTO_VALUES // (n_values * n_clusters), *_AUTO_STARTS))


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
        size = self._first_size(n_clusters)
        best = self._successive_halving(self._draw_starts(n_clusters, n_init), size)
        n_variations = n_init // _STARTS_A_VARIATION
        for _ in range(_RELOCATION_ROUNDS if n_variations and n_clusters > 1 else 0):
            # Variations differ less than starts do, so it takes more cells to rank them.
            best = _better(
                best, self._successive_halving(self._relocate(best.runs, n_variations), 2 * size)
            )
        best = self._finish(best)
        # On small data single cells sway the fit, so an optimum has many close neighbours.
        n_nudges = min(n_variations, _NUDGE_VALUES // (self.cells.size * n_clusters))
        for _ in range(_NUDGE_ROUNDS if n_nudges else 0):
            nudged = self._iterate(self.cells, self._nudge(best.runs, n_nudges), self.max_iter)
            best = _better(best, nudged.best(1))
        return best

    def _first_size(self, k: int) -> int:
        """Return the number of cells on which starts are first compared."""
        n_cells, d = self.cells.shape
        enough = max(_CELLS_PER_CLUSTER_AND_MARKER * k * (d + 1), _MIN_CELLS)
        return math.ceil(enough / (1 - self.problem.alpha)) if self.subsample else n_cells

    def _draw_starts(self, k: int, n_runs: int) -> Runs:
        """Fit each cluster to d + 1 random cells, the fewest that span the markers."""
        n_cells, d = self.cells.shape
        drawn = self.cells[self.rng.randint(n_cells, size=(n_runs, k, d + 1))]
        means = drawn.mean(axis=2)
        centred = drawn - means[:, :, None]
        covariances = centred.swapaxes(2, 3) @ centred / (d + 1)
        return restrict(np.ones((n_runs, k)), means, covariances, self.problem)

    def _relocate(self, winner: Runs, n_runs: int) -> Runs:
        """Copy one run, moving a cluster of little use to a misfit or to split another."""
        _, k, d = winner.means.shape
        cells = self.cells[self.rng.permutation(len(self.cells))[:_SURVEY_CELLS]]
        scores = winner.kernel().log_densities(cells)
        spare = 1 / (1 + _removal_losses(scores, self.problem.alpha))
        lumpiness = _lumpiness(cells, scores, winner.axes[0, :, :, -1], self.problem.alpha)
        need = np.sqrt(lumpiness + winner.weights[0])  # zero only for an empty cluster
        runs = winner.take(np.zeros(n_runs, dtype=int))
        for run, (weights, means, variances, axes) in enumerate(zip(*runs, strict=True)):
            if run % 2 == 0:
                moved, patch = self._draw_cluster(spare), self._draw_misfits(cells, scores)
                weights[moved], means[moved] = 1 / k, patch.mean(axis=0)
                variances[moved] = patch.var(axis=0).mean().clip(variances.min(), variances.max())
                continue
            split = self._draw_cluster(need)
            moved = self._draw_cluster(spare * (np.arange(k) != split))
            for part in (weights, means, variances, axes):
                part[moved] = part[split]
            leaning = (variances[split] / variances[split].max()) ** 3  # towards the long axes
            direction = self.rng.standard_normal(d) * leaning
            shift = axes[split] @ (np.sqrt(variances[split]) * direction)
            means[[split, moved]] += np.outer([0.5, -0.5], shift / np.linalg.norm(direction))
        return restrict(runs.weights, runs.means, runs.covariances(), self.problem)

    def _draw_cluster(self, odds: np.ndarray) -> int:
        return self.rng.choice(len(odds), p=odds / odds.sum())

    def _draw_misfits(self, cells: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the 2 d cells nearest to the worst fitted of a few random ones."""
        drawn = self.rng.randint(len(cells), size=_MISFIT_DRAWS)
        worst = cells[drawn[scores[drawn].max(axis=1).argmin()]]
        return cells[np.square(cells - worst).sum(axis=1).argsort()[: 2 * len(worst)]]

    def _nudge(self, winner: Runs, n_runs: int) -> Runs:
        """Copy one run, with small random errors in all its parameters."""
        weights, means, variances, axes = winner
        _, k, d = means.shape
        strengths = np.geomspace(*_NUDGE_STRENGTHS, n_runs)[:, None, None, None]
        noise = strengths * self.rng.standard_normal((n_runs, k, d, d + 2))
        roots = axes * np.sqrt(variances)[..., None, :]
        weights = weights * np.exp(noise[..., 0, -1])
        means = means + (roots @ noise)[..., d]
        roots = roots + roots @ noise[..., :d]
        return restrict(weights, means, roots @ roots.swapaxes(2, 3), self.problem)

    def _successive_halving(self, runs: Runs, size: int) -> Outcome:
        """Thin out the runs, on `size` cells at first; return the best of a final on all cells."""
        n_runs, n_cells = len(runs.weights), len(self.cells)
        shuffled = self.rng.permutation(n_cells)
        effort = _FINAL_CELLS // n_cells
        n_finalists = max(min(effort, n_runs // _STARTS_A_FINALIST), 1)
        while n_runs > n_finalists:
            cells = self.cells.take(shuffled[:size], axis=0)
            outcome = self._iterate(cells, runs, min(_STEPS_PER_ROUND, self.max_iter))
            n_runs, size = max(n_runs // _THINNING, n_finalists), _THINNING * size
            runs = outcome.best(n_runs).runs
        return self._iterate(self.cells, runs, min(max(effort, 2), self.max_iter)).best(1)

    def _finish(self, best: Outcome) -> Outcome:
        """Give one run the rest of its `max_iter` steps on all the cells."""
        steps_left = self.max_iter - int(best.n_iter[0])
        if best.converged[0] or not steps_left:
            return best
        end = iterate(self.cells, best.runs, self.problem, steps_left)
        return end._replace(n_iter=best.n_iter + end.n_iter)

    def _iterate(self, cells: np.ndarray, runs: Runs, max_iter: int) -> Outcome:
        n_runs, k = runs.weights.shape
        size = max(_BATCH_VALUES // (k * len(cells)), 1)
        # scikit-learn's Parallel would rewrite the process's warning filters from each thread.
        batches = Parallel(n_jobs=self.n_jobs if n_runs > size else 1, require="sharedmem")(
            delayed(iterate)(cells, runs.take(slice(i, i + size)), self.problem, max_iter)
            for i in range(0, n_runs, size)
        )
        ends, *records = zip(*batches, strict=True)
        joined = Runs(*map(np.concatenate, zip(*ends, strict=True)))
        return Outcome(joined, *map(np.concatenate, records))


def _removal_losses(scores: np.ndarray, alpha: float) -> np.ndarray:
    """Return about what the objective loses without each cluster, from (n_cells, k) scores.

    Its cells would go to their second best cluster, or be trimmed.
    """
    second, first = np.sort(scores, axis=1)[:, -2:].T
    losses = first - np.maximum(second, np.quantile(first, alpha))
    return np.bincount(scores.argmax(axis=1), losses.clip(min=0), minlength=scores.shape[1])


def _lumpiness(cells: np.ndarray, scores: np.ndarray, axes: np.ndarray, alpha: float) -> np.ndarray:
    """Return each cluster's Jarque-Bera statistic along its row of the (k, d) `axes`.

    It is about 2 for one Gaussian population, and grows with the cells of two merged ones.
    """
    top = scores.max(axis=1)
    labels = np.where(top >= np.quantile(top, alpha), scores.argmax(axis=1), -1)
    statistics = np.zeros(len(axes))
    for cluster, axis in enumerate(axes):
        z = cells[labels == cluster] @ axis
        if len(z) and (spread := z.std()):
            z = (z - z.mean()) / spread
            statistics[cluster] = len(z) * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4) / 6
    return statistics


def _better(best: Outcome, rival: Outcome) -> Outcome:
    return rival if rival.objectives[0] > best.objectives[0] else best
