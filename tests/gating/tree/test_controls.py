"""A gate is placed on a control tube, and copied to the control's samples."""

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn import GatingWarning
from optimalflow_sklearn.gates import Axis, GateTree, Rectangle

from .studies import SCALE, cut_of, fit, lymphocytes, t_tree


def pair(name, seed, background):
    """Return a donor's stimulated sample and its unstimulated control."""
    return {
        name: lymphocytes(seed, 3000, active=0.4, CD69=background),
        f"{name} unstim": lymphocytes(seed + 100, 3000, active=0, CD69=background),
    }


def sheet(*names, **columns):
    rows = [(name, f"{name} unstim", "CD69+") for name in names]
    return pd.DataFrame(rows, columns=["Sample", "Control", "Gate"]).assign(**columns)


def percentile(cells, at):
    return np.percentile(cells["CD69"][cells["CD3"] >= 1000], at)


@pytest.fixture(scope="module")
def model():
    X = pair("a", 0, 1) | pair("b", 1, 1.5)
    y = {name: t_tree(percentile(X[f"{name[0]} unstim"], 99)) for name in X}
    return fit(X, y, sheet("a", "b"))


@pytest.fixture(scope="module")
def new():
    return pair("c", 2, 0.5) | pair("d", 3, 3)


@pytest.mark.parametrize(("columns", "at"), [({}, 99), ({"percentile": "95,5 %"}, 95.5)])
def test_each_sample_gets_the_percentile_of_its_own_control(model, new, columns, at):
    results = model.gate(new, controls=sheet("c", "d", **columns))
    for name in "cd":
        control = results[f"{name} unstim"]
        share = control.members["T/CD69+"].sum() / control.members["T"].sum()
        assert 100 * share == pytest.approx(100 - at, abs=0.12)
        assert cut_of(results[name]) == cut_of(control)
        assert results[name].controls == {"T/CD69+": (f"{name} unstim",)}


def test_a_sample_without_a_control_is_told(model, new):
    assert "no control" in model.gate(new, controls=sheet("c"))["d"].notes[-1]
    assert "no sheet" in model.gate(new)["d"].notes[-1]


def test_a_control_of_few_cells_is_not_used(model, new):
    results = model.gate(new | {"c unstim": new["c unstim"][:60]}, controls=sheet("c"))
    assert "placed without it" in results["c"].warnings[0]
    assert not results["c"].controls


def test_quadrants_move_their_shared_edge(new):
    axes = [Axis("CD3", SCALE), Axis("CD69", SCALE)]
    low, high = [[1000, -np.inf], [np.inf, 900]], [[1000, 900], [np.inf, np.inf]]
    tree = GateTree({"CD69-": Rectangle(axes, low), "CD69+": Rectangle(axes, high)})
    model = fit(pair("a", 0, 1), tree)
    with pytest.raises(ValueError, match="column 'marker'"):
        model.gate(new, controls=sheet("d", percentile=99))
    found = model.gate(new, controls=sheet("d", percentile=99, marker="CD69"))["d"].tree
    cut = pytest.approx(percentile(new["d unstim"], 99))
    assert (found["CD69+"].points[0], found["CD69-"].points[1]) == ((1000, cut), (np.inf, cut))


@pytest.mark.parametrize("top", [1200, 1e5])
def test_a_closed_gate_moves_above_a_background_that_has_entered_it(new, top):
    closed = Rectangle([Axis("CD69", SCALE)], [[450], [top]])
    model = fit(pair("a", 0, 1), t_tree().with_gates({"T/CD69+": closed}))
    (low,), (high,) = (
        model.gate(new, controls=sheet("d", percentile=99))["d"].tree["T/CD69+"].points
    )
    assert high > low == pytest.approx(percentile(new["d unstim"], 99))


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (sheet("c").drop(columns="Gate"), "needs one column each"),
        (sheet("c", Gate="CD96+"), "Row 1.*no gate with a shape is named 'CD96\\+'"),
        (sheet("c", percentile=0.99), "from 50 to 100"),
        (sheet("c", Control="lost"), "'lost' are not among the samples"),
        (sheet("x"), "names none of the samples"),
        (pd.concat([sheet("c"), sheet("c", Control="d unstim")]), "Row 2.*another row"),
    ],
)
def test_a_wrong_sheet_is_explained(model, new, wrong, message):
    with pytest.raises(ValueError, match=message):
        model.gate(new, controls=wrong)


def test_a_misspelt_sample_and_a_missing_percentile_are_told(model, new):
    with pytest.warns(GatingWarning, match="'dd', not among"):
        model.gate(new, controls=pd.concat([sheet("c"), sheet("d", Sample="dd")]))
    with pytest.raises(ValueError, match="No training sample is known as a control"):
        fit(pair("a", 0, 1), t_tree()).gate(new, controls=sheet("c"))


def test_a_gate_drawn_clear_of_the_control_keeps_its_distance(new):
    model = fit(pair("a", 0, 1), t_tree(2000), sheet("a"))  # the control's cells end near 700
    assert cut_of(model.gate(new, controls=sheet("c", "d"))["d"]) == pytest.approx(6000, rel=0.25)
