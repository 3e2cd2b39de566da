"""The units in which TClust works, so that cells are centred and of about unit scale."""

import numpy as np

from ..gaussian import Mixture

# Units are kept large enough that no square overflows and no variance underflows.
_MIN_UNIT, _MAX_UNITS = 1e-100, 1e50
_UNIT_CELLS = 256  # units need only be of the right order of magnitude


def choose_units(
    cells: np.ndarray, init: Mixture | None, per_marker: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return a centre and a scale for each marker."""
    centre, scale = _robust_units(cells, per_marker)
    return centre, _bound_units(scale, cells, centre, init, per_marker)


def _robust_units(cells: np.ndarray, per_marker: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return a centre and a scale for each marker that outliers do not sway."""
    some = np.sort(cells[:: len(cells) // _UNIT_CELLS + 1], axis=0)
    centre = some[len(some) // 2]
    deviations = np.sort(np.abs(some - centre), axis=0)
    n_zero = (deviations == 0).sum(axis=0)
    scale = deviations[(n_zero + len(some) - 1) // 2, np.arange(len(centre))]
    common = scale.max() or 1.0
    # The eigenvalue restriction changes its meaning unless all markers are scaled alike.
    return centre, np.where(per_marker & (scale > 0), scale, common)


def _bound_units(
    scale: np.ndarray, cells: np.ndarray, centre: np.ndarray, init: Mixture | None, per_marker: bool
) -> np.ndarray:
    """Enlarge a unit that is vanishingly small, in itself or beside an outlier or the start."""
    reach = np.full(len(centre), max(cells.max(), -cells.min()))
    if per_marker and (scale * _MAX_UNITS < reach).any():
        reach = np.abs(cells - centre).max(axis=0)
    if init is not None:
        spreads = np.sqrt(np.abs(np.einsum("kii->ki", init.covariances)))
        reach = np.maximum(reach, (np.abs(init.means - centre) + spreads).max(axis=0))
    least = np.maximum(reach / _MAX_UNITS, _MIN_UNIT)
    return np.maximum(scale, least if per_marker else least.max())
