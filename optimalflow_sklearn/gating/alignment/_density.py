"""A closer model of the aligned cells than a template, and the map that it gives a sample.

One Gaussian describes a large, lumpy population such as the ungated cells badly, and a map fitted
to it errs by more than a fixed gate can bear. Several Gaussians place a sample from a familiar
instrument more exactly, but mislead on one whose populations have other shapes.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._data import thin
from ...gaussian import moments_from_terms, quadratic_coefficients, quadratic_terms, softmax
from ._atlas import AlignedTemplate, pool_cohort
from ._frame import AlignedCohort
from ._likelihood import Fit, fit_affine, fit_bend, prepare_terms
from ._marker_map import SLOPE_RANGE, MarkerMap, segments
from ._placement import SEARCH_CELLS
from ._units import LIMIT

_COMPONENTS = 16  # shared out by the populations' sizes, beyond one each for the small ones
_CELLS = 6_000  # of a population that is split
_EM_STEPS = 15
_RIDGE = 1e-3
_FAR = 0.7  # a marker whose mean is this far off starts from there, as EM cannot cross the gap
_WEIGHT_PRIOR = 0.5  # with free weights, overlapping Gaussians would absorb a shift
_MAP_PRIOR, _MOMENTUM = 0.1, 0.6  # the start is near already, so the map is left nearly free
_STRAIGHTNESS = 1e-3  # holds a segment that no cell reaches to a slope of 1


def fit_density(cohort: AlignedCohort, seed: int) -> AlignedTemplate:
    """Return the whole cohort's template, with each large population split into Gaussians."""
    pooled, rng = pool_cohort(cohort), np.random.default_rng(seed)
    parts: list[tuple[np.ndarray, ...]] = []
    for code, weight in enumerate(pooled.weights):
        if (n_parts := round(_COMPONENTS * weight)) > 1:
            size = -(-_CELLS // len(cohort.cells))
            members = zip(cohort.cells, cohort.codes, strict=True)
            cells = np.concatenate([thin(each[codes == code], size) for each, codes in members])
            shares, means, within = _split(cells.astype(float), n_parts, rng)
            parts.append((np.full(len(shares), code), weight * shares, means, within, 0 * within))
        else:
            own = pooled.codes, pooled.weights, pooled.means, pooled.within, pooled.between
            parts.append(tuple(each[[code]] for each in own))
    codes, weights, *moments = map(np.concatenate, zip(*parts, strict=True))
    means, within, between = moments
    return AlignedTemplate(
        codes,
        weights,
        weights,
        means,
        within,
        between,
        pooled.usual_map,
        pooled.bandwidth / 2,
        _WEIGHT_PRIOR,
        pooled.tol,
    )


def _split(cells: np.ndarray, n_parts: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Fit a Gaussian mixture by EM, after as many steps of k-means from random cells."""
    terms, identity = quadratic_terms(cells), np.eye(cells.shape[1])
    means = cells[rng.integers(len(cells), size=n_parts)]
    counts, covariances = np.ones(n_parts), np.array([_RIDGE * identity] * n_parts)
    for step in range(2 * _EM_STEPS):
        membership = softmax(quadratic_coefficients(means, covariances, counts) @ terms)
        counts, means, scatter = moments_from_terms(membership @ terms.T)
        if step >= _EM_STEPS:
            covariances = scatter + _RIDGE * identity
    kept = counts > min(len(identity), counts.max() / 2)
    return counts[kept] / counts[kept].sum(), means[kept], covariances[kept]


def fit_to_density(
    cells: np.ndarray, density: AlignedTemplate, start: MarkerMap, align: str
) -> Fit:
    """Fit the map of standardised, shuffled cells, from `start` or the usual map if better."""
    terms = prepare_terms(cells)
    fit_from = partial(fit_affine, template=density, map_prior=_MAP_PRIOR, momentum=_MOMENTUM)
    usual = density.usual_map
    gaps = density.weights @ density.means - usual(cells).clip(-LIMIT, LIMIT).mean(axis=0)
    starts = (
        _straighten(start, cells),
        replace(usual, offset=usual.offset + gaps * (abs(gaps) > _FAR)),
    )
    fits = [fit_from(terms[:, :SEARCH_CELLS], start=each, n_steps=7) for each in starts]
    fit = fit_from(terms, start=max(fits, key=lambda each: each.score).map, n_steps=8)
    return fit_bend(cells, density, fit, n_steps=4) if align == "piecewise" else fit


def _straighten(move: MarkerMap, cells: np.ndarray) -> MarkerMap:
    """Return the affine part of `move`, shifted so that it takes the median cell as far."""
    middle, affine = np.median(cells, axis=0, keepdims=True), replace(move, bend=None)
    return replace(affine, offset=move.offset + (move(middle) - affine(middle))[0])


def invert_mean_map(maps: Sequence[MarkerMap], cells: np.ndarray) -> MarkerMap:
    """Return the map that undoes the mean of `maps`, as closely as it can at `cells`.

    Gaussians are not the true density, so maps fitted to them share a bias. This removes it.
    """
    moved = np.mean([each(cells) for each in maps], axis=0).T.astype(float)
    basis = np.stack([np.ones_like(moved), *segments(moved)], axis=1)
    straight, ridge = np.array([0.0, 1, 1, 1, 1]), _STRAIGHTNESS * len(cells)
    curvature = basis @ basis.swapaxes(1, 2) + ridge * np.eye(5)
    bend = np.linalg.solve(curvature, basis @ cells.T[:, :, None] + ridge * straight[:, None])
    bend[:, 1:] = np.clip(bend[:, 1:], *SLOPE_RANGE)
    return replace(MarkerMap.identity(cells.shape[1]), bend=bend[:, :, 0])
