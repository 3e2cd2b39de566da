"""Tell several stacked samples from one, by the order of the rows.

Between stacked samples, the populations shift together. Within one sample they shift far less,
whether its rows are in order of time, of label or of nothing.
"""

import numpy as np
from scipy.special import ndtri

from .._data import Sample, thin
from ..gaussian import GaussianKernel, Mixture, regularize_covariances

_OVERSIZE = 1.5  # times the cells of a training sample: nearer to two samples than to one
_SURVEY_CELLS = 20_000  # evenly spaced rows, which fix a population's mean well enough
_TRIED = 500  # cells, to choose between two fits
_BLOCKS = 40  # the places along the rows where a join between samples is looked for
_MIN_CELLS = 20  # of a population on each side of a join, for their means to count
_MIN_BALANCE = 0.5  # a typical population's share on one side over that on the other
_MIN_AGREEMENT = 0.3  # the part of the populations' squared shifts that they must share
_MIN_SHIFT = 0.17  # in standard deviations, over all markers: more than drift within a run
_MIN_SHIFT_IF_SMALL = 0.3  # at the size of one sample: a mass cytometer's signal can drop by 0.2
_MIN_EXCESS = 2  # times the squared shift that sampling alone gives
_FALSE_ALARMS = 1e-3  # a sample in random order, over all the cuts and markers that are tried
_MAX_REPEATS = 0.1  # beyond chance, of neighbouring rows in one population, unless they are sorted


def is_pooled(template: Mixture, usual_size: float, sample: Sample) -> bool:
    """Tell whether what came as one sample seems to be several."""
    cells = np.asarray(sample.cells[thin(np.arange(len(sample.cells)), _SURVEY_CELLS)], dtype=float)
    steps = np.diff(cells, axis=0)
    if (steps.any(axis=0) & ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0))).any():
        return False  # sorted by a marker, which shifts every population along the rows
    if len(cells) < 4 * _MIN_CELLS:
        return False
    populations = _assign_populations(cells, template)
    # Runs of one label each can mimic a join, so their number of cells must speak for one too.
    chance = np.square(np.bincount(populations) / len(cells)).sum()
    is_sorted = np.mean(populations[1:] == populations[:-1]) - chance > _MAX_REPEATS * (1 - chance)
    is_small = len(sample.cells) < _OVERSIZE * usual_size
    if is_sorted and is_small:
        return False
    return _largest_step(cells, populations) > (_MIN_SHIFT_IF_SMALL if is_small else _MIN_SHIFT)


def _assign_populations(cells: np.ndarray, template: Mixture) -> np.ndarray:
    """Number each cell's population, with the cells as they are or centred, whichever fits."""
    kernel = GaussianKernel(template.means, regularize_covariances(template), template.weights)
    # Centring undoes a batch effect, but misplaces a sample that is rich in one population.
    centred = cells + (template.weights @ template.means - cells.mean(axis=0))
    best = max((cells, centred), key=lambda each: np.median(kernel.best(thin(each, _TRIED))[1]))
    return np.unique(kernel.best(best)[0], return_inverse=True)[1]


def _largest_step(cells: np.ndarray, populations: np.ndarray) -> float:
    """Return the largest shift, in standard deviations, between earlier and later rows."""
    blocks = np.arange(len(cells)) * _BLOCKS // len(cells)
    counts = np.zeros((_BLOCKS, populations.max() + 1))
    sums = np.zeros((*counts.shape, cells.shape[1]))
    for population in range(counts.shape[1]):
        rows = np.flatnonzero(populations == population)
        centred, is_in_block = cells[rows], blocks[rows] == np.arange(_BLOCKS)[:, None]
        centred -= centred.mean(axis=0)
        spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(rows))
        counts[:, population] = is_in_block.sum(axis=1)
        sums[:, population] = is_in_block @ centred / np.where(spread > 0, spread, np.inf)
    before = zip(np.cumsum(counts, axis=0)[:-1], np.cumsum(sums, axis=0)[:-1], strict=True)
    return max(_step(n, part, counts.sum(axis=0) - n) for n, part in before)


def _step(before: np.ndarray, sums: np.ndarray, after: np.ndarray) -> float:
    """Return the shift that the populations share at one cut; the sums after it are `-sums`."""
    both = np.minimum(before, after) >= _MIN_CELLS
    if both.sum() < 2:
        return 0.0
    # Each side must be like a whole sample, which a side of rows sorted by label is not.
    shares = np.array([before / before.sum(), after / after.sum()])
    common = before + after >= 2 * _MIN_CELLS
    if np.median(shares.min(axis=0)[common] / shares.max(axis=0)[common]) < _MIN_BALANCE:
        return 0.0
    # Among so many cuts, one near either end often shows a step by chance.
    variance = (before * after)[both] @ (1 / (before + after)[both])
    limit = -ndtri(_FALSE_ALARMS / (2 * _BLOCKS * sums.shape[1]))
    if np.abs(sums[both].sum(axis=0)).max() < limit * np.sqrt(variance):
        return 0.0
    shifts = sums[both] * (1 / before[both] + 1 / after[both])[:, None]
    # Products between different populations, in which noise and their own changes cancel.
    sizes = np.sqrt(np.minimum(before, after)[both])
    weights = np.outer(sizes, sizes) * (1 - np.eye(len(sizes)))
    products = shifts @ shifts.T / shifts.shape[1]
    shared = np.average(products, weights=weights)
    chance = np.average(1 / before[both] + 1 / after[both], weights=sizes)
    is_clear = shared > max(
        _MIN_EXCESS * chance, _MIN_AGREEMENT * np.average(np.diag(products), weights=sizes)
    )
    return float(np.sqrt(shared)) if is_clear else 0.0
