"""Simulated lymphocytes with an activation marker, and plain gates on them."""

import numpy as np
import pandas as pd

from optimalflow_sklearn import GateTreeClassifier
from optimalflow_sklearn.gates import ArcsinhScale, Axis, GateTree, LinearScale, Rectangle

SCALE = ArcsinhScale(m=3.5, a=0.5)
TIME = Axis("Time", LinearScale(0, 100))


def above(marker, cut):
    return Rectangle([Axis(marker, SCALE)], [[cut], [np.inf]])


def cut_of(result, path="T/CD69+"):
    return result.tree[path].points[0][0]


def lymphocytes(seed, n_cells=1500, active=0.2, **gains):
    """Return T and B cells. A share of each is active, and some markers read higher."""
    rng = np.random.default_rng(seed)
    is_t, is_active = rng.random(n_cells) < 0.6, rng.random(n_cells) < active
    levels = {
        "FSC-A": np.full(n_cells, 5e4),
        "CD3": np.where(is_t, 8e3, 100),
        "CD19": np.where(is_t, 100, 7e3),
        "CD69": np.where(is_active, 4e3, 200),
    }
    columns = {m: v * rng.lognormal(0, 0.4, n_cells) * gains.get(m, 1) for m, v in levels.items()}
    return pd.DataFrame(columns)


def t_tree(cut=900, t_cut=1000):
    return GateTree({("T",): above("CD3", t_cut), ("T", "CD69+"): above("CD69", cut)})


def fit(X, y, controls=None, **options):
    return GateTreeClassifier(random_state=0, **options).fit(X, y, controls=controls)


def gate(model, cells):
    return model.gate({"new": cells})["new"]
