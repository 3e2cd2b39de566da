"""A small simulated study with every kind of gate."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn import GateTreeClassifier
from optimalflow_sklearn.gates import (
    ArcsinhScale,
    Axis,
    BooleanGate,
    Ellipse,
    GateTree,
    Polygon,
    Rectangle,
    Shape,
)

MARKERS = ["CD3", "CD19", "CD4", "CD8"]
CD3, CD19, CD4, CD8 = (Axis(name, ArcsinhScale(m=3.5, a=0.5)) for name in MARKERS)
LEVELS = np.array([[8e3, 0, 6e3, 0], [8e3, 0, 0, 9e3], [8e3, 0, 0, 0], [0, 7e3, 0, 0], [0] * 4])
TREE = GateTree(
    {
        ("T",): Polygon([CD3, CD19], [[1500, -400], [9e4, -400], [9e4, 1500], [1500, 900]]),
        ("T", "CD4"): Rectangle([CD4, CD8], [[1200, -np.inf], [np.inf, 1300]]),
        ("T", "CD8"): Rectangle([CD8, CD4], [[1300, -np.inf], [np.inf, 1200]]),
        ("T", "CD4-/CD8-"): Rectangle([CD4, CD8], [[-np.inf, -np.inf], [1200, 1300]]),
        ("T", "bright"): Rectangle([CD4], [[1200], [np.inf]]),
        ("T", "single"): BooleanGate("or", [("T", "CD4"), ("T", "CD8")]),
        ("B",): Ellipse([CD3, CD19], [[100, 7e3], [900, 7e3], [100, 5e4]]),
    }
)


def simulate(seed, gains=1.0, n_cells=1200):
    """Return a sample's cells and gates, both multiplied by each marker's gain."""
    rng, gains = np.random.default_rng(seed), pd.Series(gains, MARKERS, float)
    kinds = rng.choice(len(LEVELS), n_cells, p=rng.dirichlet([12] * len(LEVELS)))
    values = LEVELS[kinds] * rng.lognormal(0, 0.45, (n_cells, 4))
    cells = pd.DataFrame(values + rng.normal(100, 90, values.shape), columns=MARKERS) * gains
    shapes = {path: gate for path, gate in TREE.items() if isinstance(gate, Shape)}
    moved = {
        path: replace(s, points=(s.points * gains[[a.marker for a in s.axes]].to_numpy()).tolist())
        for path, s in shapes.items()
    }
    return cells, TREE.with_gates(moved)


def fitted(gains):
    X, y = map(list, zip(*(simulate(*each) for each in enumerate(gains)), strict=True))
    return SimpleNamespace(X=X, y=y, model=GateTreeClassifier(random_state=0).fit(X, y))


@pytest.fixture(scope="session")
def sample():
    return simulate


@pytest.fixture(scope="session")
def fixed():
    """Three samples with the same gates."""
    return fitted([1.0] * 3)


@pytest.fixture(scope="session")
def moving():
    """Six samples whose gates follow their gains."""
    return fitted(np.random.default_rng(0).lognormal(0, 0.6, (6, 4)))
