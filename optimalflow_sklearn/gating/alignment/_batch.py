"""How the training samples read, and whether a new sample's shift is beyond theirs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._data import choose_rows, thin
from ..._runtime import map_items
from ...templates import Summary
from ._atlas import AlignedTemplate
from ._density import fit_density, fit_to_density, invert_mean_map
from ._frame import AlignedCohort
from ._likelihood import Fit
from ._marker_map import MarkerMap
from ._placement import FIT_CELLS, Placement
from ._units import LIMIT

_BIAS_CELLS = 2_000
_LEAST_SHIFT = 0.04  # about the error of a map, so the least that can be called usual
_PRIOR_SHIFT = 0.035  # between replicates, for a lone sample, which shows no variation
# Each pair is where a judgement starts and where it is certain. The first three are multiples of
# a marker's usual shift. Biology moves few markers, so many together need move less than one.
_FAR_MEDIAN = (1.0, 1.4)  # times an allowance for chance, which is large among few markers
_FAR_SECOND = (3.0, 4.5)
_FAR_ALONE = (4.5, 6.0)
_LARGE = (0.35, 0.6)  # standard units; a stimulus, too, can raise one marker a little in all cells
_MISFIT = (0.15, 0.35)  # log-likelihood a cell and marker below the worst training sample's


class Shift(NamedTuple):
    """A sample against the training batch.

    Attributes
    ----------
    map : MarkerMap
        Onto the batch's density.
    beyond : ndarray of shape (n_markers,)
        From 0 to 1, how surely each marker's shift is beyond the usual.
    misshapen : float
        From 0 to 1, how surely its populations have other shapes, which no map undoes.
    """

    map: MarkerMap
    beyond: np.ndarray
    misshapen: float


@dataclass(frozen=True)
class Batch:
    """The training samples' density, and how far they stray from it.

    Attributes
    ----------
    unbias : MarkerMap
        Takes cells that are aligned to `density` to where a typical sample has them.
    usual_shifts : ndarray of shape (n_markers,)
        The typical displacement to expect of a further sample of the same batch.
    least_score : float
        The worst fit of a training sample to `density`.
    """

    density: AlignedTemplate
    unbias: MarkerMap
    usual_shifts: np.ndarray
    least_score: float
    align: str | None

    @classmethod
    def of_samples(
        cls, cohort: AlignedCohort, summaries: Mapping[int, Summary], align: str | None, seed: int
    ) -> tuple[Self, dict[int, MarkerMap]]:
        """Return the batch of some of the cohort's samples, and the map of each, by its row."""
        density, identity = fit_density(cohort, seed), MarkerMap.identity(len(cohort.bandwidth))
        if align is None:
            still = cls(density, identity, identity.stretch, -np.inf, None)
            return still, dict.fromkeys(summaries, identity)
        cells = {i: _shuffled(cohort, summary) for i, summary in summaries.items()}

        def fit_one(i: int) -> Fit:
            return fit_to_density(cells[i], density, cohort.maps[i], align)

        fits = dict(zip(cells, map_items(fit_one, list(cells)), strict=True))
        maps = {i: fit.map for i, fit in fits.items()}
        pooled = thin(np.concatenate(list(cells.values())), _BIAS_CELLS).clip(-LIMIT, LIMIT)
        unbias = invert_mean_map(list(maps.values()), pooled)
        batch = cls(density, unbias, identity.stretch, min(map(_shape_score, fits.values())), align)
        squares, n = [batch.size_of_shift(cells[i], maps[i]) ** 2 for i in maps], len(maps)
        prior = np.full_like(squares[0], _PRIOR_SHIFT**2)
        # A further sample lies farther from the mean than those that the mean was taken of.
        variance = np.mean(squares, axis=0) * (n + 1) / (n - 1) if n > 1 else prior
        return replace(batch, usual_shifts=np.sqrt(variance + _LEAST_SHIFT**2)), maps

    def displace(self, cells: np.ndarray, move: MarkerMap) -> np.ndarray:
        """Return what takes standardised cells, once clipped, to a typical sample's place."""
        return np.clip(self.unbias(move(cells)), -LIMIT, LIMIT) - np.clip(cells, -LIMIT, LIMIT)

    def size_of_shift(self, cells: np.ndarray, move: MarkerMap) -> np.ndarray:
        """Return each marker's root mean square displacement."""
        return np.sqrt(np.mean(np.square(self.displace(cells, move), dtype=float), axis=0))

    def measure(self, placement: Placement) -> Shift:
        cells, d = placement.cells, len(self.usual_shifts)
        if self.align is None:
            return Shift(MarkerMap.identity(d), np.zeros(d), 0.0)
        fit = fit_to_density(cells, self.density, placement.fit.map, self.align)
        sizes = self.size_of_shift(cells, fit.map)
        ratios = sizes / self.usual_shifts
        alone = np.minimum(np.interp(ratios, _FAR_ALONE, (0, 1)), np.interp(sizes, _LARGE, (0, 1)))
        whole = max(
            np.interp(np.median(ratios) / (1 + 2 / np.sqrt(d)), _FAR_MEDIAN, (0, 1)),
            np.interp(np.sort(ratios)[-min(d, 2)], _FAR_SECOND, (0, 1)),
        )
        misshapen = np.interp((self.least_score - _shape_score(fit)) / d, _MISFIT, (0, 1))
        return Shift(fit.map, np.maximum(alone, whole), float(misshapen))


def _shuffled(cohort: AlignedCohort, summary: Summary) -> np.ndarray:
    cells = cohort.units.standardize(summary.proportional_cells())
    return cells[choose_rows(cells, FIT_CELLS)]


def _shape_score(fit: Fit) -> float:
    """Return the log-likelihood of the aligned cells, which a change of gain leaves as it is."""
    return float(fit.score - np.log(fit.map.stretch).sum())
