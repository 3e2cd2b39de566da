"""Samples whose trees and panels differ share what they can."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from optimalflow_sklearn import GateTreeClassifier, GatingWarning
from optimalflow_sklearn.gates import (
    Axis,
    BooleanGate,
    GateTree,
    LogScale,
    Polygon,
    Rectangle,
    Shape,
)
from optimalflow_sklearn.preprocessing import Preprocessor

pytestmark = pytest.mark.filterwarnings("ignore:Sample .*:optimalflow_sklearn.GatingWarning")
MATRIX = {"detectors": ["CD3", "CD4"], "values": [[1, 0.8], [0, 1]]}


def below(name, gate, tree):
    """Return the shapes of a tree under a new top gate."""
    shapes = {(name, *path): each for path, each in tree.items() if isinstance(each, Shape)}
    return GateTree({(name,): gate} | shapes)


def above(axis, cut):
    return Rectangle([axis], [[cut], [np.inf]])


def stain(cells):
    return cells.assign(Viability=np.where(np.arange(len(cells)) % 10, 50.0, 5e3))


def fit(X, y, **options):
    return GateTreeClassifier(random_state=0, **options).fit(X, y)


@pytest.mark.parametrize("clock", ["Time", "Event Counter"])
def test_gates_that_cannot_be_learnt_are_named_once(fixed, clock):
    axis, late = fixed.y[0]["T/bright"].axes[0], above(Axis(clock), 600)
    others = {("Steady", "not B"): BooleanGate("not", [("Steady", "B")])}
    y = [below("Steady", late, tree).with_gates(others) for tree in fixed.y]
    y[0] = y[0].with_gates({("Steady", "odd"): Rectangle([axis], [[0], [50]])})
    X = [each.assign(**{clock: np.arange(len(each))}) for each in fixed.X]
    with pytest.warns(GatingWarning, match="'Steady', as it is drawn on time.*1 of 3") as caught:
        model = fit(X, y)
    assert len(caught) == 1
    assert list(model.left_out_) == ["Steady", "odd"]
    assert model.tree_["not B"] == BooleanGate("not", [("B",)])
    assert model.training_trees_[1]["T/CD4"] == fixed.y[1]["T/CD4"]
    assert model.true_members(X[1], y[1])[0]["T"].equals(y[1].apply(X[1])["Steady/T"].rename("T"))
    with pytest.warns(GatingWarning):
        assert "odd" in fit(X, y, min_presence=0).classes_


def test_a_gate_is_drawn_wherever_its_marker_is(fixed, sample):
    dye = Axis("Viability", fixed.y[0]["T"].axes[0].scale)
    live, dead = Rectangle([dye], [[-np.inf], [900]]), Rectangle([dye], [[900], [np.inf]])

    others = {("Dead",): dead, ("Not live",): BooleanGate("not", ["Live"])}
    y = [below("Live", live, fixed.y[0]).with_gates(others), *fixed.y[1:]]
    model = fit([stain(fixed.X[0]), *fixed.X[1:]], y)
    cells, tree = sample(10)
    truth, (bare, stained) = tree.apply(cells), model.gate([cells, stain(cells)]).values()
    assert stained.members["Live/T"].equals(truth["T"] & ~stained.members["Dead"])
    assert stained.members["Dead"].sum() == len(cells) / 10
    assert bare.members.equals(truth)
    assert not bare.warnings
    with pytest.warns(GatingWarning, match="'Live'.* columns are left False"):
        assert not model.predict(cells)["Dead"].any()
    assert model.score(cells, tree) == 1


def test_subsets_of_a_gate_without_its_marker_are_left_out(fixed):
    X = [each.drop(columns="CD3") for each in fixed.X]
    tree = fixed.y[0].with_gates({("CD19",): Rectangle([Axis("CD19")], [[900], [np.inf]])})
    with pytest.warns(UserWarning, match="CD3|lacks a marker"):
        model = fit(X, tree)
    assert list(model.classes_) == ["CD19"]
    assert model.left_out_["CD4"] == "it needs a gate that is left out"


def test_other_shapes_and_vertex_orders_teach_the_usual_shape(fixed):
    tree, cells = fixed.y[0], fixed.X[2]
    turned = Polygon(tree["T"].axes, np.roll(tree["T"].points[::-1], 1, axis=0))
    box = Rectangle(tree["T"].axes, [[7e3, -400], [9e4, 1200]])
    y = [tree, tree.with_gates({"T": turned}), tree.with_gates({"T": box})]
    assert fit(fixed.X[:2], y[:2]).tree_["T"].points in (tree["T"].points, turned.points)
    (plot,) = (p for p in fit(fixed.X, y)._model.strategies[0].plots if ("T",) in p.gates)
    gate, placed = (
        plot.gates["T",],
        plot.place({m: v.to_numpy() for m, v in cells.items()}, np.arange(len(cells))),
    )
    assert isinstance(gate.shape, Polygon)
    assert (gate.holds(gate.offsets[2], placed) != y[2].apply(cells)["T"]).mean() < 0.01


def test_a_stacked_table_is_not_compensated_again(fixed):
    X = pd.concat(dict(enumerate(fixed.X)), names=["sample"])
    found = fixed.model.true_members(X, GateTree(fixed.y[0], MATRIX))[0]
    assert (found.to_numpy() == fixed.y[0].apply(fixed.X[0]).to_numpy()).all()


def test_values_that_the_gates_were_not_drawn_on_are_told(fixed):
    X = [each.copy() for each in fixed.X]
    for each in X:
        each.attrs["compensated"] = False
    with pytest.warns(GatingWarning, match="'CD4'.* hold other cells"):
        fit(X, GateTree(fixed.y[0], MATRIX))


def test_a_pipeline_learns_a_boolean_clean_up_from_a_stack_of_two_panels(fixed):
    t_cells = fixed.y[0]["T"]
    dead = above(Axis("Viability", t_cells.axes[0].scale), 900)
    tree = GateTree({"Dead": dead, "Live": BooleanGate("not", ["Dead"]), ("Live", "T"): t_cells})
    X = pd.concat({"a": stain(fixed.X[0]), "b": fixed.X[1]}, names=["sample"])
    first = Preprocessor(transformer="passthrough", keep_others=True)
    model = make_pipeline(first, GateTreeClassifier(random_state=0))
    found = model.fit(X, {"a": tree, "b": GateTree({"T": t_cells})}).predict(X)
    assert found.loc["a"].drop(columns="T").equals(tree.apply(stain(fixed.X[0])))
    assert found.loc["b", "T"].tolist() == fixed.y[1].apply(fixed.X[1])["T"].tolist()


def test_a_bound_at_zero_on_a_log_axis_counts_as_on_the_edge(fixed):
    axis = Axis("CD4", LogScale(10, 4))
    y = [GateTree({"moved": above(axis, cut), "still": above(axis, 0)}) for cut in (0, 1e4)]
    model = fit(fixed.X[:2], y)
    assert model.tree_["moved"].points[0][0] == pytest.approx((10 * 1e4) ** 0.5, rel=0.3)
    assert model.tree_["still"].points[0] == (0,)
    assert model.predict(fixed.X[0]).all(axis=None)


def test_gates_that_cannot_be_held_out_are_not_taken_for_exact(fixed, sample):
    axes, cells = fixed.y[0].axes[:3], sample(10)[0]
    boxes = [Rectangle(axes, [[cut, -1e3, -1e3], [np.inf] * 3]) for cut in (4e3, 8e3, 14e3)]
    y = [GateTree({"box": box}) for box in boxes]
    model = fit(fixed.X, y)
    mean_f = np.mean([model.score(cells, tree) for tree in y])
    assert model.gate(cells)[0].expected_agreement == pytest.approx(mean_f)
    y = [GateTree({"all": above(axes[0], -1e3)})] * 3
    y[0] = y[0].with_gates({("once",): above(axes[0], 8e3)})
    found = fit(fixed.X, y, min_presence=0).gate([cells, *fixed.X[:2]]).values()
    np.testing.assert_equal([each.gate_agreement["once"] for each in found], [np.nan, 1, np.nan])


def test_uncompensated_gates_need_the_matrix(fixed):
    axis = Axis("CD4", fixed.y[0]["T"].axes[0].scale, compensated=False)
    model, cells = fit(fixed.X, GateTree({"raw": above(axis, 1200)})), fixed.X[0].copy()
    cells.attrs = {"compensated": True}
    assert "'CD4' were drawn on uncompensated" in model.gate(cells)[0].warnings[0]
    cells.attrs["applied_spillover"] = MATRIX
    assert not model.gate(cells)[0].warnings


def test_a_marker_may_be_plotted_against_itself(fixed, sample):
    axis, cells = fixed.y[0]["T/bright"].axes[0], sample(10)[0]
    boxes = {cut: Rectangle([axis] * 2, [[cut] * 2, [np.inf] * 2]) for cut in (900, 1200, 1500)}
    y = [GateTree({"range": above(axis, cut), "box": box}) for cut, box in boxes.items()]
    assert fit(fixed.X, y).score(cells, y[1]) > 0.99
