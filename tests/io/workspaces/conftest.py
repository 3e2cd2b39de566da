from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn import gates as g
from optimalflow_sklearn.io import read_fcs

from ...flowjo_builder import write_events

INF = np.inf
SCALES = {
    "FSC-A": g.LinearScale(500, 20000),
    "A": g.BiexScale(10000, -100, 3.5),
    "B/1": g.LogicleScale(20000, 1, 4),
    "C": g.LogScale(50, 2.5),
    "D": g.HyperlogScale(20000, 1, 4),
    "E": g.ArcsinhScale(20000, 2, 1),
}


@pytest.fixture(scope="session")
def gated(tmp_path_factory):
    """A file with cells past the ends of every scale, and a tree of every shape on each."""
    path, rng = tmp_path_factory.mktemp("gated") / "a & b.fcs", np.random.default_rng(0)
    cells = {name: s.inverse(rng.uniform(-0.1, 1.1, 3000)) for name, s in SCALES.items()}
    cells = pd.DataFrame(cells).assign(Time=np.arange(3000))
    write_events(path, cells, timestep="0.01", spillover="2,A,E,1,0.01,0.02,1")
    axes = [g.Axis(name, scale) for name, scale in SCALES.items()]
    time = g.Axis("Time", g.LinearScale(0, 30))
    gates = {("early",): g.Rectangle([time], [[1.005], [28.005]])}
    shapes = {
        g.Rectangle: [[-0.05, 0.3], [0.7, 1.05]],
        g.Polygon: [[-0.2, -0.2], [0.9, 0.2], [0.5, 0.5], [0.3, 1.2], [-0.2, 0.8]],
        g.Ellipse: [[0.3, 0.5], [0.7, 0.7], [0.2, 0.8]],
        g.CurlyQuadrant: [[0.3, -INF], [INF, 0.4]],
    }
    for n, pair in enumerate(zip(axes, [*axes[1:], axes[0]], strict=True)):
        for kind, positions in shapes.items():
            gates["early", f"{kind.__name__} {n}"] = kind.from_positions(pair, positions, n != 4)
    box, oval = ("early", "Rectangle 1"), ("early", "Ellipse 2")
    gates |= {
        ("<b>\"x\" & 'y'",): g.BooleanGate("or", [box, oval]),
        ("only",): g.BooleanGate("and", [box], [oval]),
        ("neither",): g.BooleanGate("not", [box, oval]),
        ("neither", "circle"): g.Ellipse.from_positions(axes[:2], [[0.5, 0.5], [1, 0.5], [0.5, 1]]),
    }
    table = read_fcs(path, all_channels=True)
    tree = g.GateTree(gates).for_table(table)
    return SimpleNamespace(path=path, table=table, tree=tree, members=tree.apply(table))
