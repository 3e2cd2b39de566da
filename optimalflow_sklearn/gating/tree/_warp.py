"""How far a sample's cells lie from the training samples', along each axis of one plot.

The plot's density is a Gaussian mixture whose proportions are free in every sample, so that a
population which grows moves nothing. Each axis is bent smoothly until the cells fit it.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController

from ..._runtime import kept_while_alive

_BINS = 64
_EDGES = np.linspace(0, 1, _BINS + 1)
_COMPONENTS = 8  # with many more, their proportions alone can imitate a shift
_POOLED_CELLS = 4_000
_EM_STEPS, _EM_TOL = 40, 1e-3
_LEAST_WIDTH = 0.5 / _BINS
_BEND_LENGTH = 0.15  # of the plot: negative and positive cells may shift apart
_BEND_TERMS = 8
_USUAL_SHIFT = 0.05  # of the plot, unless the gates themselves move farther
# Real cells are no Gaussian mixture, so any number of them is only as telling as this many.
_EFFECTIVE_CELLS = 40
_PROPORTION_PRIOR = 0.1  # the precision of a log proportion: a factor of 20 is no surprise
_NEAR_OR_FAR = (0.01, 0.15)  # of the plot: usual shifts for a gate that is told to follow
_FAR_BETTER = 0.25  # in log-likelihood a cell
_STRAY_SHARE = 0.01
_STARTS = np.linspace(-2, 2, 9)  # plain shifts to try first, in units of the usual one


def _smooth_bends() -> np.ndarray:
    """Return the main terms of a Gaussian process on the bins' edges, as rows."""
    variances, terms = np.linalg.eigh(
        np.exp(-0.5 * ((_EDGES[:, None] - _EDGES) / _BEND_LENGTH) ** 2)
    )
    return (terms * np.sqrt(variances.clip(0))).T[-_BEND_TERMS:]


_BENDS = _smooth_bends()
_INNER_BENDS = _BENDS.T[1:-1].copy()
_PLAIN_SHIFT = np.linalg.lstsq(_BENDS.T, np.ones(_BINS + 1), rcond=None)[0]
NO_WARP = np.zeros((2, _BINS + 1))
_thread_pools = cache(ThreadpoolController)


def histogram(cells: np.ndarray, bins: int = _BINS) -> np.ndarray:
    """Count the cells of a plot on a square grid. Those of a one-axis plot lie along its middle."""
    at = (cells[:, :2] * bins).clip(0, bins - 1).astype(int)
    at = at[:, 0] * bins + (at[:, 1] if at.shape[1] > 1 else bins // 2)
    return np.bincount(at, minlength=bins**2).reshape(bins, bins).astype(float)


def cells_of(counts: np.ndarray, n_axes: int) -> np.ndarray:
    """Return shuffled positions that have this `histogram`."""
    rng = np.random.default_rng(0)
    at = np.argwhere(counts).repeat(counts[counts > 0], axis=0)
    return rng.permutation(at + rng.random(at.shape))[:, :n_axes] / len(counts)


def _on_two_axes(cells: np.ndarray) -> np.ndarray:
    return np.column_stack([cells, np.full(len(cells), 0.5)])[:, :2]


def displace(warp: np.ndarray, positions: np.ndarray, *, back: bool = False) -> np.ndarray:
    """Return the steps that take a sample's positions to the common ones, or `back`."""
    steps = np.zeros(positions.shape)
    for axis, (values, moves) in enumerate(zip(positions.T, warp, strict=False)):
        places = np.maximum.accumulate(_EDGES + moves) if back else _EDGES
        steps[:, axis] = np.interp(values, places, -moves if back else moves)
    return steps


@dataclass(frozen=True)
class PlotDensity:
    """The training samples' cells on a plot, once warped onto each other.

    Attributes
    ----------
    means, widths : ndarray of shape (2, n_components)
    usual_shifts : ndarray of shape (2,)
    """

    weights: np.ndarray
    means: np.ndarray
    widths: np.ndarray
    usual_shifts: np.ndarray

    @classmethod
    def of_samples(cls, samples: Sequence[np.ndarray], shifts: np.ndarray, seed: int) -> Self:
        """Fit to each sample's positions, given roughly how far its gates lie from the mean."""
        shifts = np.pad(shifts, ((0, 0), (0, 2)))[:, :2]
        usual = np.maximum(_USUAL_SHIFT, 1.5 * np.sqrt(np.mean(shifts**2, axis=0)))
        few = [_on_two_axes(each[: _POOLED_CELLS // len(samples) + 1]) for each in samples]
        moved = [cells - shift for cells, shift in zip(few, shifts, strict=True)]
        rough = cls._of_cells(np.vstack(moved), usual, seed)
        warps = map(rough.register, samples)
        moved = [cells + displace(warp, cells) for cells, warp in zip(few, warps, strict=True)]
        return cls._of_cells(np.vstack(moved), usual, seed)

    @classmethod
    def _of_cells(cls, cells: np.ndarray, usual_shifts: np.ndarray, seed: int) -> Self:
        """Run EM from k-means. On two axes, `GaussianMixture` takes five times as long."""
        cells = cells.clip(0, 1)
        # Threads only wait for each other on so few cells.
        quiet = warnings.catch_warnings(action="ignore", category=ConvergenceWarning)
        with quiet, _thread_pools().limit(limits=1, user_api="openmp"):
            labels = KMeans(_COMPONENTS, n_init=1, random_state=seed).fit(cells).labels_
        terms = np.vstack([np.ones(len(cells)), cells.T, cells.T**2])
        shares, scores = (labels == np.arange(_COMPONENTS)[:, None]) * 1.0, [-np.inf, np.inf]
        while True:
            sizes, *sums = terms @ shares.T
            sizes += 1e-14
            means, squares = np.reshape(sums, (2, 2, -1)) / sizes
            variances = squares - means**2 + _LEAST_WIDTH**2
            if len(scores) - 2 == _EM_STEPS or abs(scores[-1] - scores[-2]) < _EM_TOL:
                return cls(sizes / sizes.sum() + 1e-9, means, np.sqrt(variances), usual_shifts)
            peaks = np.log(sizes) - (means**2 / variances + np.log(variances)).sum(axis=0) / 2
            logs = np.vstack([peaks, means / variances, -0.5 / variances]).T @ terms
            shares = np.exp((logs - (top := logs.max(axis=0))).clip(-60))
            shares /= (total := shares.sum(axis=0))
            scores.append(np.mean(top + np.log(total)))

    def register(self, cells: np.ndarray) -> np.ndarray:
        """Return the likeliest warp: for each axis, the step at each edge of the bins."""
        return self._register(cells)[0]

    def register_freely(self, cells: np.ndarray) -> list[np.ndarray]:
        """Return a slight warp, and a large one too if that fits far better.

        It serves where no training sample has shown how far the cells may shift.
        """
        (near, cost), (far, least) = (
            replace(self, usual_shifts=np.full(2, shift))._register(cells) for shift in _NEAR_OR_FAR
        )
        return [near, far] if cost - least > _FAR_BETTER * _EFFECTIVE_CELLS else [near]

    def _register(self, cells: np.ndarray) -> tuple[np.ndarray, float]:
        if not len(cells):
            return NO_WARP, 0.0
        counts = histogram(cells, _BINS) * _EFFECTIVE_CELLS / (len(cells) + _EFFECTIVE_CELLS)
        start = np.append(np.outer(self._rough_shift(counts), _PLAIN_SHIFT), 0 * self.weights)
        options = {"maxiter": 50, "ftol": 1e-6}
        best = minimize(self._cost, start, (counts,), "L-BFGS-B", True, options=options)
        return self._warp(best.x), best.fun

    def _warp(self, parameters: np.ndarray) -> np.ndarray:
        return self.usual_shifts[:, None] * parameters[: 2 * _BEND_TERMS].reshape(2, -1) @ _BENDS

    def _rough_shift(self, counts: np.ndarray) -> np.ndarray:
        """Descent cannot cross the gap between tight populations, so try whole shifts."""
        shares = _bins_of(self).at_starts
        margins = np.array([counts.sum(axis=1), counts.sum(axis=0)])
        weights = np.broadcast_to(self.weights[:, None], (*shares.shape[:3], 1))
        for _ in range(4):
            density = (weights * shares).sum(axis=2) + _STRAY_SHARE / _BINS
            weights = weights * (shares @ (margins / density)[..., None]) + self.weights[:, None]
            weights /= weights.sum(axis=2, keepdims=True)
        costs = _STARTS[:, None] ** 2 * (_PLAIN_SHIFT**2).sum() / 2
        return _STARTS[(costs - (margins * np.log(density)).sum(axis=2)).argmin(axis=0)]

    def _cost(self, parameters: np.ndarray, counts: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the negative log posterior of bends and log proportions, and its gradient."""
        bends, logs = parameters[: 2 * _BEND_TERMS], parameters[2 * _BEND_TERMS :]
        weights = self.weights * np.exp(logs - max(logs.tolist()))
        weights /= sum(weights.tolist())  # NumPy takes longer on so few
        bins = _bins_of(self)
        shares, scores = bins.shares(bends.reshape(2, 1, -1) @ _BENDS)
        across, up = shares[0] * weights[:, None], shares[1]
        density = across.T @ up + _STRAY_SHARE / _BINS**2
        ratios = counts / density
        by_bin = np.array([weights[:, None] * (up @ ratios.T), across @ ratios])
        by_weight = np.vecdot(by_bin[1], up)
        heights = np.exp(-0.5 * np.square(scores[..., 1:-1]).clip(0, 100))  # none underflows
        by_bend = bins.peaks @ ((by_bin[..., :-1] - by_bin[..., 1:]) * heights) @ _INNER_BENDS
        prior = (bends @ bends + _PROPORTION_PRIOR * (logs @ logs)) / 2
        by_log = _PROPORTION_PRIOR * logs - by_weight + weights * sum(by_weight.tolist())
        gradient = np.concatenate([bends - by_bend.ravel(), by_log])
        return prior - np.vdot(counts, np.log(density)), gradient


class _Bins:
    """A density's components on the bins of each axis."""

    def __init__(self, density: PlotDensity) -> None:
        self._scores = (_EDGES - density.means[..., None]) / density.widths[..., None]
        self._scores[..., [0, -1]] = -np.inf, np.inf  # the outer bins take all beyond them
        self._slopes = (density.usual_shifts[:, None] / density.widths)[..., None]
        self.peaks = self._slopes.swapaxes(1, 2) / np.sqrt(2 * np.pi)
        self.at_starts = self.shares(_STARTS[:, None, None, None])[0]

    def shares(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each component's share in each bin, and its score at the edges.

        The edges take `steps`, in units of the usual shift.
        """
        scores = self._scores + self._slopes * steps
        below = ndtr(scores)
        return np.maximum(below[..., 1:] - below[..., :-1], 0), scores


_bins_of = kept_while_alive(_Bins)
