"""Find pairs of markers whose names seem to have been exchanged."""

from itertools import combinations

import numpy as np

from ...gaussian import log_sum_exp
from ..alignment import (
    LIMIT,
    AlignedTemplate,
    Atlas,
    MarkerMap,
    Placement,
    Units,
    invert_blurred,
    prepare_terms,
    quick_fit,
)

_CELLS = 400
_SCREENED_PAIRS = 45
_REFITTED_PAIRS = 3
_MAX_EXCHANGES = 4
_BLUR = 0.1
_CLEAR_GAIN = 0.5  # log-likelihood a cell


def find_exchanges(placement: Placement) -> tuple[list[tuple[int, int]], np.ndarray]:
    """Return the pairs of columns which, put back, make the sample clearly likelier.

    One of a pair is always a marker that the model uses. Also returns some cells with the pairs
    put back, in their own units.
    """
    atlas, used = placement.panel, placement.atlas.columns
    template, cells = atlas.templates[placement.index], placement.measured[:_CELLS]
    is_used = np.isin(np.arange(cells.shape[1]), used).tolist()
    pairs = [(i, j) for i, j in combinations(range(len(is_used)), 2) if is_used[i] or is_used[j]]
    own = MarkerMap(template.usual_map.stretch.copy(), template.usual_map.offset.copy())
    own.stretch[used], own.offset[used] = placement.fit.map.stretch, placement.fit.map.offset
    found: list[tuple[int, int]] = []
    while pairs and len(found) < _MAX_EXCHANGES:
        scores = {}
        for pair in _screen(atlas, template, cells, pairs):
            scores[pair] = _refit(atlas, template, _exchange(cells, pair), template.usual_map)
        best = max(scores, key=scores.__getitem__, default=None)
        # A large shift can pass for an exchange, so the sample's own map competes too.
        starts = template.usual_map, own
        if best is None or scores[best] < _CLEAR_GAIN + max(
            _refit(atlas, template, cells, start) for start in starts
        ):
            break
        found.append(best)
        cells, pairs = _exchange(cells, best), [p for p in pairs if not set(p) & set(best)]
    return found, cells


def _exchange(cells: np.ndarray, pair: tuple[int, int]) -> np.ndarray:
    order = np.arange(cells.shape[1])
    order[list(pair)] = pair[::-1]
    return cells[:, order]


def _refit(atlas: Atlas, template: AlignedTemplate, cells: np.ndarray, start: MarkerMap) -> float:
    terms = prepare_terms(atlas.units.standardize(cells))
    return quick_fit(terms, template, start).score


def _screen(
    atlas: Atlas, template: AlignedTemplate, cells: np.ndarray, pairs: list[tuple[int, int]]
) -> list[tuple[int, int]]:
    """Return the few pairs whose exchange helps most with no refit, if any helps at all."""

    def move(values: np.ndarray, markers: np.ndarray) -> np.ndarray:
        """Take each column of `values` for the marker at its place in `markers`."""
        units = Units(atlas.units.centre[markers], atlas.units.scale[markers])
        return template.usual_map.select(markers)(units.standardize(values)).clip(-LIMIT, LIMIT)

    every = np.arange(cells.shape[1])
    i, j = np.transpose(pairs)
    if len(pairs) > _SCREENED_PAIRS:  # wide panels: first ask which means would fit better
        means = np.tile(cells.mean(axis=0)[:, None], len(every))
        gaps = np.square(move(means, every) - template.weights @ template.means)  # i taken for j
        errors = gaps[i, j] + gaps[j, i] - gaps[i, i] - gaps[j, j]
        i, j = np.array([i, j])[:, np.argsort(errors)[:_SCREENED_PAIRS]]
    moved = move(cells, every)
    changes = move(cells[:, j], i) - moved[:, i], move(cells[:, i], j) - moved[:, j]
    gains = _gains(template, moved, i, j, *changes)
    return [
        (int(i[at]), int(j[at])) for at in np.argsort(-gains)[:_REFITTED_PAIRS] if gains[at] > 0
    ]


def _gains(
    template: AlignedTemplate,
    cells: np.ndarray,
    i: np.ndarray,
    j: np.ndarray,
    change_i: np.ndarray,
    change_j: np.ndarray,
) -> np.ndarray:
    """Return the rise in mean log-likelihood from each change to a pair of markers `i` and `j`.

    The changes are (n_cells, n_pairs). Only the terms of the two markers are worked out again.
    """
    precisions, volumes = invert_blurred(template, _BLUR)
    precisions = precisions.astype(np.float32)
    gaps = cells.T - template.means.astype(np.float32)[:, :, None]
    pulls = precisions @ gaps
    peaks = np.log(template.weights) - volumes / 2
    before = peaks.astype(np.float32)[:, None] - (gaps * pulls).sum(axis=1) / 2
    a, b = change_i.T, change_j.T
    drop = a * (pulls[:, i] + precisions[:, i, i, None] / 2 * a + precisions[:, i, j, None] * b)
    drop += b * (pulls[:, j] + precisions[:, j, j, None] / 2 * b)
    return (log_sum_exp(before - drop.swapaxes(0, 1)) - log_sum_exp(before)).mean(axis=1)
