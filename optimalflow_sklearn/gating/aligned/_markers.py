"""Find out from the labels which markers the gates use."""

from dataclasses import replace

import numpy as np

from ..._data import thin
from ..alignment import AlignedCohort
from ._descent import TrainingCells, TrainingOptions, count_steps, draw_rows, train_network

# With its own gates for each sample, the network needs no marker to tell the samples apart.
_PILOT = TrainingOptions(rate=0.015, sparsity=0.1, shrinkage=1e-3, seek_edges=True)
_STEPS = 600
# In one or two samples many markers go with the labels by chance, and take longer to weed out.
_FEW_SAMPLES, _SPARSITY_IF_FEW, _STEPS_A_MARKER_IF_FEW = 2, 0.2, 100
_MAX_SAMPLES = 60
_TESTED_CELLS = 8_000
_MIN_LOSS = 0.004  # of accuracy when a marker is shuffled, with populations drawn by root share
_MIN_POPULATION_LOSS, _MIN_POPULATION_CELLS = 0.2, 20  # or of any one population's recall
_APART = 2.0  # times the sum of two populations' standard deviations, for a gap with few cells
_RELIABLE_CELLS = 30
_MOST_SAMPLES = 0.8
_OUTSIDE, _MIN_MASS = 4.0, 0.01  # standard deviations of every other population; a share of all


def find_gate_markers(cohort: AlignedCohort, synonyms: np.ndarray, seed: int) -> np.ndarray:
    """Return the columns that the labels depend on, or that alone could have drawn a gate.

    Where populations lie well apart, several markers may separate them and the labels cannot
    show which was used. All of those stay, since they steady the alignment and the checks.
    """
    is_used = _separates_populations(cohort) | _sets_cells_apart(cohort)
    if not is_used.all():
        is_used |= _is_needed(cohort, synonyms, seed)
    return np.flatnonzero(is_used) if is_used.any() else np.arange(len(is_used))


def _separates_populations(cohort: AlignedCohort) -> np.ndarray:
    """Mark the markers on which some two populations lie apart in nearly all samples."""
    spreads = np.sqrt(np.diagonal(cohort.covariances, axis1=2, axis2=3).clip(0))
    is_reliable = cohort.kept >= _RELIABLE_CELLS
    found = np.zeros(cohort.means.shape[2], dtype=bool)
    for code in range(len(cohort.labels)):
        both = (is_reliable & is_reliable[:, [code]])[:, :, None]
        gaps = cohort.means - cohort.means[:, [code]]
        is_above = both & (gaps > _APART * (spreads + spreads[:, [code]]))
        found |= (is_above.sum(axis=0) > _MOST_SAMPLES * both.sum(axis=0)).any(axis=0)
    return found


def _sets_cells_apart(cohort: AlignedCohort) -> np.ndarray:
    """Mark the markers on which part of one label lies above all others, as dead cells do."""
    spreads = np.sqrt(np.diagonal(cohort.covariances, axis1=2, axis2=3).clip(0))
    tops = np.where(cohort.kept[:, :, None] > 0, cohort.means + _OUTSIDE * spreads, -np.inf)
    found = []
    for i in thin(np.arange(len(tops)), _MAX_SAMPLES):
        if np.count_nonzero(cohort.kept[i]) > 1:
            codes, weights = cohort.codes[i], cohort.shares[i] / cohort.kept[i].clip(1)
            is_highest = codes[:, None] == tops[i].argmax(axis=0)
            is_apart = is_highest & (cohort.cells[i] > np.sort(tops[i], axis=0)[-2])
            found.append(weights[codes] @ is_apart > _MIN_MASS)
    return np.sum(found, axis=0) > _MOST_SAMPLES * len(found)


def _is_needed(cohort: AlignedCohort, synonyms: np.ndarray, seed: int) -> np.ndarray:
    """Mark the markers that cost a sparse network accuracy when shuffled within each sample."""
    members = thin(np.arange(len(cohort.cells)), _MAX_SAMPLES)
    data = TrainingCells.of_cohort(cohort, synonyms, members)
    data = replace(data, offsets=data.pooled_offsets())
    options, most = _PILOT, _STEPS
    if len(members) <= _FEW_SAMPLES:
        options = replace(options, sparsity=_SPARSITY_IF_FEW)
        most = max(most, _STEPS_A_MARKER_IF_FEW * data.cells.shape[1])
    model = train_network(data, options, count_steps(len(data.cells), most), seed)
    rng = np.random.default_rng(seed)
    # The chances go by share to the power 3/4; this takes them to the root.
    rows = draw_rows(data.chances * data.shares[data.codes] ** (-1 / 3), _TESTED_CELLS, rng)
    cells, codes, samples = model.inputs(data, rows), data.codes[rows], data.samples[rows]
    partners = np.lexsort([rng.random(len(rows)), samples])

    def count_hits(values: np.ndarray) -> np.ndarray:
        is_right = model.scores(values, data.offsets[samples]).argmax(axis=0) == codes
        return np.bincount(codes, is_right)

    hits, sizes, losses = count_hits(cells), np.bincount(codes), []
    for marker in range(cells.shape[1]):
        shuffled = cells.copy()
        shuffled[:, marker] = cells[partners, marker]
        losses.append(hits - count_hits(shuffled))
    is_sizable = np.bincount(data.codes[np.unique(rows)]) >= _MIN_POPULATION_CELLS
    by_population = (np.array(losses) / sizes.clip(1) * is_sizable).max(axis=1)
    return (np.sum(losses, axis=1) > _MIN_LOSS * len(rows)) | (by_population > _MIN_POPULATION_LOSS)
