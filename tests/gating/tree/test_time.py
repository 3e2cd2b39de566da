"""Gates on time: windows are populations, and clean-ups are particular to one acquisition."""

import numpy as np
import pytest

from optimalflow_sklearn import GatingWarning
from optimalflow_sklearn.gates import Axis, BooleanGate, GateTree, Polygon, Rectangle

from .studies import SCALE, TIME, above, fit, gate, lymphocytes

CD3 = Axis("CD3", SCALE)


def timed(seed, seconds=100):
    """Return a sample whose cells respond half way through."""
    cells = lymphocytes(seed).assign(Time=np.linspace(0, seconds, 1500, endpoint=False))
    return cells.assign(CD69=cells["CD69"].where(cells["Time"] < 50, cells["CD69"] * 8))


def window(start, end):
    return Rectangle([TIME], [[start], [end]])


def train(gates):
    return fit([timed(i) for i in range(3)], GateTree(gates))


@pytest.mark.parametrize("late", [window(50, 100), BooleanGate("not", [("Baseline",)])])
def test_windows_with_children_are_populations(late):
    gates = {("Baseline",): window(0, 50), ("Response",): late}
    gates |= {(*path, "Flux+"): above("CD69", 900) for path in gates}
    cells = timed(9)
    found = gate(train(gates), cells).members
    assert found.equals(GateTree(gates).apply(cells)[found.columns])
    assert found["Response/Flux+"].sum() > 3 * found["Baseline/Flux+"].sum() > 0


@pytest.mark.parametrize(
    "late",
    [
        {("Response",): window(10, 100), ("Response", "Flux+"): above("CD69", 900)},
        {("Flux+",): Rectangle([TIME, Axis("CD69", SCALE)], [[10, 900], [100, np.inf]])},
    ],
)
def test_a_long_window_beside_a_baseline_is_no_clean_up(late):
    gates, cells = {("Baseline",): window(0, 10)} | late, timed(9)
    assert gate(train(gates), cells).members.equals(GateTree(gates).apply(cells))


def test_a_window_needs_the_time():
    model = train({("Early",): window(0, 30), ("Early", "T"): above("CD3", 1000)})
    with pytest.raises(ValueError, match="all_channels=True"):
        gate(model, lymphocytes(9))


@pytest.mark.parametrize(
    "shape",
    [
        Rectangle([TIME, CD3], [[2, 1000], [98, np.inf]]),
        Polygon([TIME, CD3], [[2, 1000], [98, 1000], [98, 2e5], [2, 2e5]]),
    ],
)
def test_a_gate_on_time_and_a_marker_keeps_its_cut(shape):
    cells = timed(9, seconds=300)
    found = gate(train({("T",): shape}), cells).members["T"]
    assert found.tolist() == (cells["CD3"] >= 1000).tolist()


@pytest.mark.parametrize(
    "clean_up",
    [
        {("Clog",): window(40, 45), ("Good",): BooleanGate("not", [("Clog",)])},
        {
            ("Before",): window(0, 40),
            ("After",): window(45, 100),
            ("Good",): BooleanGate("or", [("Before",), ("After",)]),
        },
    ],
)
def test_a_boolean_clean_up_is_passed_over(clean_up):
    with pytest.warns(GatingWarning, match="'Good'.* drawn on time"):
        model = train(clean_up | {("Good", "T"): above("CD3", 1000)})
    cells = timed(9)
    assert gate(model, cells).members["T"].tolist() == (cells["CD3"] >= 1000).tolist()
