"""Find pairs of markers whose names seem to have been exchanged."""

from itertools import combinations

import numpy as np

from ...gaussian import log_sum_exp, quadratic_coefficients, quadratic_terms
from ..alignment import LIMIT, AlignedTemplate, Atlas, MarkerMap, Placement, prepare_terms, race_fit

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
    pairs = [pair for pair in combinations(range(cells.shape[1]), 2) if set(pair) & set(used)]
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
    return race_fit(terms, template, start).score


def _screen(
    atlas: Atlas, template: AlignedTemplate, cells: np.ndarray, pairs: list[tuple[int, int]]
) -> list[tuple[int, int]]:
    """Return the few pairs whose exchange helps most with no refit, if any helps at all."""
    blurred = template.covariances + _BLUR * np.eye(cells.shape[1])
    coefficients = quadratic_coefficients(template.means, blurred, template.weights)
    coefficients = coefficients.astype(np.float32)

    def move(values: np.ndarray) -> np.ndarray:
        return np.clip(template.usual_map(atlas.units.standardize(values)), -LIMIT, LIMIT)

    def score(values: np.ndarray) -> float:
        return float(log_sum_exp(coefficients @ quadratic_terms(move(values))).mean())

    if len(pairs) > _SCREENED_PAIRS:  # wide panels: first ask which means would fit better
        means = np.tile(cells.mean(axis=0)[:, None], cells.shape[1])
        gaps = np.square(move(means) - template.weights @ template.means)  # column i as marker j
        i, j = np.transpose(pairs)
        errors = gaps[i, j] + gaps[j, i] - gaps[i, i] - gaps[j, j]
        pairs = [pairs[i] for i in np.argsort(errors)[:_SCREENED_PAIRS]]
    gains = np.array([score(_exchange(cells, pair)) for pair in pairs]) - score(cells)
    return [pairs[i] for i in np.argsort(-gains)[:_REFITTED_PAIRS] if gains[i] > 0]
