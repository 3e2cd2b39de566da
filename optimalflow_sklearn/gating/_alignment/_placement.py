"""Choose a new sample's template and move the sample onto it."""

from dataclasses import dataclass

import numpy as np

from ..._subsample import choose_rows
from ._atlas import AlignedTemplate, Atlas
from ._likelihood import Fit, fit_affine, fit_bend, prepare_terms
from ._marker_map import SLOPE_RANGE, MarkerMap
from ._units import LIMIT, SPAN, Units, central_range

_RACE_CELLS = 1_500
_FIT_CELLS = 5_000
_BLUR = 0.1
_CLEAR_WIN = 0.3  # log-likelihood a cell by which a far start must beat the usual one


@dataclass(frozen=True)
class Placement:
    """Where a sample stands in an atlas.

    Attributes
    ----------
    index : int
        The template's position in the atlas.
    cells : ndarray of shape (n_cells, n_markers)
        The standardised, unaligned cells that the fit saw, in a shuffled order.
    """

    units: Units
    index: int
    template: AlignedTemplate
    fit: Fit
    cells: np.ndarray

    def move(self, cells: np.ndarray) -> np.ndarray:
        """Take cells from the sample's own units to the common frame."""
        return self.align(self.units.standardize(cells))

    def align(self, standardized: np.ndarray) -> np.ndarray:
        return np.clip(self.fit.map(standardized), -LIMIT, LIMIT)

    def measured(self, n_cells: int) -> np.ndarray:
        """Return some of `cells` in the sample's own units."""
        return self.cells[:n_cells] * self.units.scale + self.units.centre

    @property
    def displacements(self) -> np.ndarray:
        """How far above its place in the common frame each of `cells` was measured."""
        cells = np.clip(self.cells, -LIMIT, LIMIT)
        return cells - self.fit.map(cells)

    @property
    def shifts(self) -> np.ndarray:
        """Each marker's mean displacement, in the marker's own units."""
        return self.displacements.mean(axis=0) * self.units.scale


def place_sample(
    atlas: Atlas, cells: np.ndarray, align: str | None, race: bool = True
) -> Placement:
    """Fit the sample to every template, and finish the likeliest.

    With `race` the templates compete on few cells, and the winner is fitted on 5,000.
    `align` is "piecewise", "affine", or None to choose a template but move nothing.
    """
    cells = atlas.units.standardize(cells[choose_rows(cells, _FIT_CELLS if race else None)])
    terms = prepare_terms(cells)
    few = terms[:, :_RACE_CELLS] if race else terms
    if align is None:
        index = _likeliest([fit_affine(few, each, each.usual_map, 1) for each in atlas.signatures])
        template, still = atlas.templates[index], MarkerMap.identity(cells.shape[1])
        fit = fit_affine(terms, template, still, n_steps=1)._replace(map=still)
        return Placement(atlas.units, index, template, fit, cells)

    fits = [race_fit(few, each, each.usual_map) for each in atlas.signatures]
    index = _likeliest(fits)
    # Matching ranges fails when proportions change, but reaches shifts that EM cannot.
    far = race_fit(few, atlas.signatures[index], _match_ranges(cells))
    if far.score > fits[index].score + _CLEAR_WIN:
        fits = [race_fit(few, each, far.map) for each in atlas.signatures]
        index = _likeliest(fits)
    template = atlas.templates[index]
    fit = fit_affine(terms, template, fits[index].map, n_steps=10)
    if align == "piecewise":
        fit = fit_bend(cells, template, fit, n_steps=4)
    return Placement(atlas.units, index, template, fit, cells)


def race_fit(terms: np.ndarray, template: AlignedTemplate, start: MarkerMap) -> Fit:
    """Fit just far enough to compare one start, or one template, with another."""
    return fit_affine(terms, template, start, n_steps=7, blur=_BLUR)


def _likeliest(fits: list[Fit]) -> int:
    return int(np.argmax([fit.score for fit in fits]))


def _match_ranges(cells: np.ndarray) -> MarkerMap:
    low, high = central_range(cells).astype(float)
    stretch = np.clip(SPAN / np.maximum(high - low, 1e-6), *SLOPE_RANGE)
    return MarkerMap(stretch, -stretch * (low + high) / 2)
