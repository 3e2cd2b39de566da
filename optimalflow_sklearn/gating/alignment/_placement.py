"""Choose a new sample's template and move the sample onto it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._data import draw_evenly, order_rows
from ...gaussian import quadratic_coefficients, quadratic_terms
from ._atlas import AlignedTemplate, Atlas
from ._likelihood import Fit, fit_affine, fit_bend, prepare_terms
from ._marker_map import SLOPE_RANGE, MarkerMap
from ._units import LIMIT, SPAN, central_range

SEARCH_CELLS = 1_500
FIT_CELLS = 5_000
_ROUGH_CELLS = 2_000  # enough for a map that labels no cell
_BLUR = 0.1
_FAR_MEAN = 0.7
_PROPORTION_WEIGHT = 0.5
_CLEAR_WIN = 0.3  # log-likelihood a cell by which a far start must beat the usual one

_Start = tuple[MarkerMap, MarkerMap | None]  # and the map to keep near, if not the usual one


@dataclass(frozen=True)
class Placement:
    """Where a sample stands in an atlas.

    Attributes
    ----------
    index : int
        The template's position in the atlas.
    measured : ndarray of shape (n_cells, n_markers)
        The cells that the fit saw, as they were given, in a shuffled order.
    cells : ndarray of shape (n_cells, n_aligned_markers)
        The same, standardised but not aligned.
    order : ndarray of shape (n_all_cells,)
        All the sample's rows in that order, for `draw_evenly`.
    second : tuple, optional
        Another map that alignment blends in, and its weight.
    is_aligned : bool
        False if only the template was chosen.
    share : ndarray of shape (n_aligned_markers,), optional
        How much of each marker's shift `align` undoes, if not all.
    """

    atlas: Atlas
    index: int
    fit: Fit
    measured: np.ndarray
    cells: np.ndarray
    order: np.ndarray
    second: tuple[MarkerMap, float] | None = None
    is_aligned: bool = True
    share: np.ndarray | None = None

    @property
    def template(self) -> AlignedTemplate:
        return self.atlas.templates[self.index]

    @property
    def panel(self) -> Atlas:
        """The atlas of all markers, aligned or not."""
        return self.atlas.whole or self.atlas

    def move(self, cells: np.ndarray) -> np.ndarray:
        """Take cells from the sample's own units to the common frame."""
        return self.align(self.atlas.units.standardize(cells))

    def align(self, standardized: np.ndarray) -> np.ndarray:
        moved = self.fit.map(standardized)
        if self.second is not None:
            other, weight = self.second
            moved += weight * (other(standardized) - moved)
        if self.share is not None:
            share = self.share.astype(moved.dtype)
            moved = share * moved.clip(-LIMIT, LIMIT) + (1 - share) * standardized.clip(
                -LIMIT, LIMIT
            )
        return np.clip(moved, -LIMIT, LIMIT, out=moved)

    @cached_property
    def aligned(self) -> np.ndarray:
        """`cells` in the common frame."""
        return self.align(self.cells)

    @cached_property
    def scores(self) -> np.ndarray:
        """The log(weight x density) of `aligned`, of shape (n_components, n_cells)."""
        template = self.template
        coefficients = quadratic_coefficients(
            template.means, template.covariances, self.fit.weights
        )
        return coefficients.astype(np.float32) @ quadratic_terms(self.aligned)

    def blend(self, other: MarkerMap, weight: float) -> "Placement":
        return replace(self, second=(other, weight)) if weight else self

    def restrain(self, share: np.ndarray) -> "Placement":
        return replace(self, share=share) if (share < 1).any() else self

    @cached_property
    def displacements(self) -> np.ndarray:
        """How far above its place in the common frame each of `cells` was measured."""
        moved = self.fit.map(self.cells)
        is_stray, gaps = np.abs(moved) > LIMIT, self.cells - moved
        for marker in np.flatnonzero(is_stray.any(axis=0)):
            gaps[is_stray[:, marker], marker] = np.median(gaps[:, marker])
        return gaps

    @property
    def shift_sizes(self) -> np.ndarray:
        """Each aligned marker's root mean square displacement, which also shows a stretch."""
        return np.sqrt(np.mean(self.displacements**2, axis=0))

    @cached_property
    def shifts(self) -> np.ndarray:
        """Each marker's mean displacement in its own units, over the whole panel.

        For a marker that is not aligned, it is how far the mean lies above the template's.
        """
        whole = self.panel
        expected = self.fit.weights @ whole.templates[self.index].means
        shifts = whole.units.standardize(self.measured).mean(axis=0) - expected
        if self.is_aligned:
            shifts[self.atlas.columns] = self.displacements.mean(axis=0)
        return shifts * whole.units.scale


def place_sample(
    atlas: Atlas,
    cells: np.ndarray,
    align: str | None,
    subsample: bool = True,
    loose: np.ndarray | None = None,
    is_rough: bool = False,
) -> Placement:
    """Fit the sample to every template, and finish the likeliest.

    With `subsample` the templates compete on few cells, and the winner is fitted on 5,000.
    `align` is "piecewise", "affine", or None to choose a template but move nothing.
    `loose` marks aligned markers that may well lie far off, so that it counts against no fit.
    With `is_rough` the map is fitted on fewer cells, though as many are kept for the checks.
    """
    order = order_rows(cells, columns=atlas.units.columns)
    measured = cells[draw_evenly(order, FIT_CELLS if subsample else None)]
    cells = atlas.units.standardize(measured)
    fitted = cells[:_ROUGH_CELLS] if is_rough else cells
    terms = prepare_terms(fitted)
    n_searched = SEARCH_CELLS // 2 if atlas.templates[0].tol else SEARCH_CELLS  # cells say more
    few = terms[:, :n_searched] if subsample else terms
    if align is None:
        fits = [fit_affine(few, each, each.usual_map, 1) for each in atlas.signatures]
        index = _likeliest(fits, atlas)
        template, still = atlas.templates[index], MarkerMap.identity(cells.shape[1])
        fit = fit_affine(terms, template, still, n_steps=1)._replace(map=still)
        return Placement(atlas, index, fit, measured, cells, order, is_aligned=False)

    index, fit, anchor = _choose_start(atlas, few, cells, loose)
    template = atlas.templates[index]
    fit = fit_affine(terms, template, fit.map, n_steps=10, anchor=anchor)
    if align == "piecewise":
        fit = fit_bend(fitted, template, fit, n_steps=4)
    return Placement(atlas, index, fit, measured, cells, order)


def _choose_start(
    atlas: Atlas, terms: np.ndarray, cells: np.ndarray, loose: np.ndarray | None
) -> tuple[int, Fit, MarkerMap | None]:
    """Return the likeliest template, its fit, and the far map that it kept to, if any."""
    fits = [quick_fit(terms, each, each.usual_map) for each in atlas.signatures]
    index = _likeliest(fits, atlas)
    # EM cannot cross a large shift. It also starts from the shifts seen in training, and from
    # matching the ranges, which is wrong whenever proportions change and so must win clearly.
    leader = atlas.signatures[index]
    starts: list[_Start] = [(each, each) for each in atlas.far_maps]
    starts += _match_ranges(cells, leader, loose)
    far = [quick_fit(terms, leader, *start) for start in starts]
    best = int(np.argmax([fit.score for fit in far]))
    if far[best].score <= fits[index].score + _CLEAR_WIN:
        return index, fits[index], None
    anchor = starts[best][1]
    fits = [quick_fit(terms, each, far[best].map, anchor) for each in atlas.signatures]
    index = _likeliest(fits, atlas)
    return index, fits[index], anchor


def quick_fit(
    terms: np.ndarray, template: AlignedTemplate, start: MarkerMap, anchor: MarkerMap | None = None
) -> Fit:
    """Fit just far enough to compare one start, or one template, with another."""
    return fit_affine(terms, template, start, n_steps=7, blur=_BLUR, anchor=anchor)


def _likeliest(fits: list[Fit], atlas: Atlas) -> int:
    """Return the best fit; familiar proportions settle a near tie."""
    overlaps = [
        np.sqrt(fit.weights * each.weights).sum()
        for fit, each in zip(fits, atlas.signatures, strict=True)
    ]
    return int(np.argmax([fit.score for fit in fits] + _PROPORTION_WEIGHT * np.array(overlaps)))


def _match_ranges(
    cells: np.ndarray, template: AlignedTemplate, loose: np.ndarray | None
) -> list[_Start]:
    """Start by matching every marker's range, and by shifting only those far off."""
    low, high = central_range(cells).astype(float)
    stretch = np.clip(SPAN / np.maximum(high - low, 1e-6), *SLOPE_RANGE)
    starts: list[_Start] = [(MarkerMap(stretch, -stretch * (low + high) / 2), None)]
    usual = template.usual_map
    gaps = template.weights @ template.means - usual(np.clip(cells, low, high)).mean(axis=0)
    if (is_far := np.abs(gaps) > _FAR_MEAN).any():
        start, anchor = MarkerMap(usual.stretch, usual.offset + gaps * is_far), None
        if loose is not None and (loose & is_far).any():
            anchor = MarkerMap(usual.stretch, np.where(loose, start.offset, usual.offset))
        starts.append((start, anchor))
    return starts
