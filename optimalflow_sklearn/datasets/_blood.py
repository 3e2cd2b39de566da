"""A simulated study of blood cells, as a cytometer records it and a lab gates it."""

from dataclasses import replace
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state, check_scalar

from .._panel import compensate, make_spillover
from ..gates import GateTree, Shape, is_below, path_text
from ._blood_panel import CELL_TYPES, DETECTORS, SCATTER, SPILLOVER, TOP, gating_strategy

# Standard deviations of logarithms.
_DONOR_SHARES = 0.25  # of a cell type's share, between donors
_SIZE, _GRANULARITY, _EXPRESSION = 0.1, 0.15, 0.5  # between the cells of one type
_PULSE_SHAPE = 0.03  # of a pulse's height, given its area
_GATE_ERROR = 0.2  # how far a gate misses its detector's gain, relative to the gains' spread
_SCATTER_GAIN = 0.2  # scatter is steadier than fluorescence

_DOUBLET_SHARE = 0.05
_HEIGHT_TO_AREA = 0.9
_AUTOFLUORESCENCE = 0.002  # for each unit of side scatter
_ELECTRONIC_NOISE = 130.0
_PHOTON_NOISE = 4.0  # the variance that each unit of signal adds


class BloodStudy(NamedTuple):
    """Simulated samples with their gates, as `make_blood_study` returns them.

    Attributes
    ----------
    cells : dict of DataFrame
        Each donor's events, compensated and linear, as `io.read_fcs` gives them.
    labels : dict of Series
        The gate at the end of the tree that holds each event, or "ungated".
    trees : dict of GateTree
        Each donor's gates.
    """

    cells: dict[str, pd.DataFrame]
    labels: dict[str, pd.Series]
    trees: dict[str, GateTree]


def make_blood_study(
    n_donors: int = 8,
    n_cells: int = 5000,
    *,
    gain_spread: float = 0.2,
    random_state: int | np.random.RandomState | None = None,
) -> BloodStudy:
    """Simulate a flow cytometry study of blood cells, with a tree of gates for each donor.

    The samples hold T, B and NK cells, monocytes, dead cells, debris and doublets, measured on
    three scatter channels and nine markers whose dyes spill over. Donors differ in their cells'
    proportions and in each detector's gain, and their gates follow the gains, not quite exactly.
    No real measurement went into it.

    Parameters
    ----------
    n_donors : int, default=8
        One sample each, named "donor01", "donor02", ...
    n_cells : int, default=5000
        Events in each sample.
    gain_spread : float, default=0.2
        Standard deviation of the logarithm of a marker's gain between donors. With 0, all
        donors have the same gates.
    random_state : int, RandomState instance or None, default=None
        For a given seed, raising `n_donors` leaves the earlier donors as they were.

    Returns
    -------
    BloodStudy
        The named tuple ``(cells, labels, trees)``, each a dict by donor.

    Examples
    --------
    >>> from optimalflow_sklearn.datasets import make_blood_study
    >>> cells, labels, trees = make_blood_study(n_donors=2, n_cells=1000, random_state=0)
    >>> cells["donor01"].shape, len(trees["donor01"])
    ((1000, 12), 12)
    >>> sorted(set(labels["donor01"]))
    ['B cells', 'CD8 T cells', 'Memory CD4', 'Monocytes', 'NK cells', 'Naive CD4', 'ungated']
    """
    check_scalar(n_donors, "n_donors", Integral, min_val=1)
    check_scalar(n_cells, "n_cells", Integral, min_val=1)
    check_scalar(gain_spread, "gain_spread", Real)
    if not 0 <= gain_spread <= 1:
        raise ValueError(f"gain_spread must be from 0 to 1, got {gain_spread}.")

    rng = np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
    spreads = gain_spread * np.repeat([_SCATTER_GAIN, 1], [len(SCATTER), len(DETECTORS)])
    study, strategy = BloodStudy({}, {}, {}), gating_strategy()
    for number in range(1, n_donors + 1):
        gains = pd.Series(rng.lognormal(0, spreads), [*SCATTER, *DETECTORS])
        gains["FSC-H"] = gains["FSC-A"]  # one detector
        cells = _measure(_draw_events(n_cells, rng) * gains, rng)
        tree = _scale_gates(strategy, gains * rng.lognormal(0, _GATE_ERROR * spreads))
        name = f"donor{number:02d}"
        study.cells[name], study.trees[name] = cells, tree.for_table(cells)
        study.labels[name] = _leaf_labels(tree, cells)
    return study


def _draw_events(n_events: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return one donor's scatter and amounts of dye, with some events made of two cells."""
    shares = np.array([kind.share for kind in CELL_TYPES.values()])
    shares *= rng.lognormal(0, _DONOR_SHARES, len(shares))
    events = _draw_cells(n_events, shares / shares.sum(), rng)
    doublets = rng.random(n_events) < _DOUBLET_SHARE
    partners = _draw_cells(int(doublets.sum()), shares / shares.sum(), rng)
    # Two cells pass the laser in a row: their areas add up, and the height is the larger one's.
    heights = np.maximum(events.loc[doublets, "FSC-H"], partners["FSC-H"].to_numpy())
    events.loc[doublets] += partners.to_numpy()
    events.loc[doublets, "FSC-H"] = heights
    return events


def _draw_cells(n_cells: int, shares: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    kinds = list(CELL_TYPES.values())
    codes = rng.choice(len(kinds), n_cells, p=shares)
    fsc, ssc, spread = np.array([(kind.fsc, kind.ssc, kind.spread) for kind in kinds])[codes].T
    levels = np.array([[kind.markers.get(name, 0) for name in DETECTORS] for kind in kinds])[codes]
    size = rng.lognormal(0, _SIZE * spread)
    fsc, ssc = fsc * size, ssc * size * rng.lognormal(0, _GRANULARITY * spread**0.5)
    height = _HEIGHT_TO_AREA * fsc * rng.lognormal(0, _PULSE_SHAPE, n_cells)
    dyes = levels * size[:, None] * rng.lognormal(0, _EXPRESSION, levels.shape)
    dyes += _AUTOFLUORESCENCE * ssc[:, None]
    return pd.DataFrame(np.column_stack([fsc, height, ssc, dyes]), columns=[*SCATTER, *DETECTORS])


def _measure(events: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Mix the dyes, add the detectors' noise and compensate, which spreads the dim cells."""
    markers = list(DETECTORS)
    matrix = np.eye(len(markers))
    for (dye, detector), share in SPILLOVER.items():
        matrix[markers.index(dye), markers.index(detector)] = share
    signal = events[markers].to_numpy() @ matrix
    events[markers] = rng.normal(signal, np.sqrt(_ELECTRONIC_NOISE**2 + _PHOTON_NOISE * signal))
    table = events.clip(upper=TOP).astype(np.float32)
    table.attrs = {
        "detectors": {name: DETECTORS.get(name, name) for name in table},
        "spillover": make_spillover(list(DETECTORS.values()), matrix, "The simulated matrix"),
    }
    return compensate(table, "auto", "The simulated sample")


def _scale_gates(tree: GateTree, gains: pd.Series) -> GateTree:
    def scale(shape: Shape) -> Shape:
        factors = gains[[axis.marker for axis in shape.axes]].to_numpy()
        return replace(shape, points=(shape.points * factors).tolist())

    return tree.with_gates({p: scale(gate) for p, gate in tree.items() if isinstance(gate, Shape)})


def _leaf_labels(tree: GateTree, cells: pd.DataFrame) -> pd.Series:
    members, labels = tree.apply(cells), np.full(len(cells), "ungated", dtype=object)
    for path in tree:
        if not any(is_below(other, path) for other in tree):
            labels[members[path_text(path)]] = path[-1]
    return pd.Series(labels, name="label")
