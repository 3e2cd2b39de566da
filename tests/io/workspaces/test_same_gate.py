from itertools import product

import numpy as np

from optimalflow_sklearn.gates import Axis, Rectangle
from optimalflow_sklearn.io.workspaces.flowjo.writing._pattern import is_same_gate


def test_gates_are_the_same_only_within_flowjos_rounding():
    edges = [0, 2e-10, 1.5e-9, 1000, 1000 + 2e-7, 1000 + 1.5e-6, -np.inf, np.inf]
    gates = {edge: Rectangle([Axis("CD3")], [[-np.inf], [edge]]) for edge in edges}
    for a, b in product(edges, repeat=2):
        assert is_same_gate(gates[a], gates[b]) == np.isclose(a, b, 1e-9, 1e-9), (a, b)
