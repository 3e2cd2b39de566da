"""Samples whose trees and panels differ teach one hierarchy."""

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn import GateTreeClassifier, GatingWarning
from optimalflow_sklearn.gates import Axis, BooleanGate, GateTree, Polygon, Rectangle, Shape

pytestmark = pytest.mark.filterwarnings("ignore:Sample .*:optimalflow_sklearn.GatingWarning")
MATRIX = {"detectors": ["CD3", "CD4"], "values": [[1, 0.8], [0, 1]]}


def below(name, gate, tree):
    """Return the shapes of a tree under a new top gate."""
    shapes = {(name, *path): each for path, each in tree.items() if isinstance(each, Shape)}
    return GateTree({(name,): gate} | shapes)


def fit(X, y, **options):
    return GateTreeClassifier(random_state=0, **options).fit(X, y)


def test_gates_that_cannot_be_learnt_are_named_once(fixed):
    axis, late = fixed.y[0]["T/bright"].axes[0], Rectangle([Axis("Time")], [[600], [np.inf]])
    others = {("Steady", "not B"): BooleanGate("not", [("Steady", "B")])}
    y = [below("Steady", late, tree).with_gates(others) for tree in fixed.y]
    y[0] = y[0].with_gates({("Steady", "odd"): Rectangle([axis], [[0], [50]])})
    X = [each.assign(Time=np.arange(len(each))) for each in fixed.X]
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

    def stain(cells):
        return cells.assign(Viability=np.where(np.arange(len(cells)) % 10, 50.0, 5e3))

    y = [below("Live", live, fixed.y[0]).with_gates({("Dead",): dead}), *fixed.y[1:]]
    model = fit([stain(fixed.X[0]), *fixed.X[1:]], y)
    cells, tree = sample(10)
    truth, (bare, stained) = tree.apply(cells), model.gate([cells, stain(cells)]).values()
    assert stained.members["Live/T"].equals(truth["T"] & ~stained.members["Dead"])
    assert stained.members["Dead"].sum() == len(cells) / 10
    assert bare.members["Live/T/single"].equals(truth["T/single"])
    assert "'Dead' cannot be drawn, and 'Live' lets every cell through" in bare.notes[0]
    with pytest.warns(GatingWarning, match="marker of 'Dead'"):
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
    result = fit(fixed.X, y).gate(cells)[0]
    assert isinstance(result.tree["T"], Polygon)
    assert (result.members["T"] != y[2].apply(cells)["T"]).mean() < 0.01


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
