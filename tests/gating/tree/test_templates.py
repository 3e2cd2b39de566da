"""Each panel and batch has its own gates, and corrections govern their batch."""

import warnings

import numpy as np
import pytest

from optimalflow_sklearn import CytometryMetaClusterer, GatingWarning
from optimalflow_sklearn.gates import Axis, GateTree, LinearScale, Polygon
from optimalflow_sklearn.gating.tree._drawing import _disagree
from optimalflow_sklearn.gating.tree._lineage import counterparts
from optimalflow_sklearn.gating.tree._outlines import has_slid, trace

from .studies import above, cut_of, fit, gate, lymphocytes, t_tree

B_TREE = GateTree({("B",): above("CD19", 1000), ("B", "CD69+"): above("CD69", 2500)})


def t_panel(seed):
    return lymphocytes(seed).drop(columns="CD19")


def b_panel(seed):
    return lymphocytes(seed).drop(columns="CD3")


@pytest.fixture(scope="module")
def two_panels():
    X = {"t1": t_panel(1), "t2": t_panel(2), "t3": t_panel(3), "b": b_panel(4)}
    return fit(X, dict(zip(X, [t_tree()] * 3 + [B_TREE], strict=True)))


def test_each_panel_gets_its_whole_tree_even_if_outnumbered(two_panels):
    for number, (cells, tree) in enumerate([(t_panel(5), t_tree()), (b_panel(6), B_TREE)]):
        result = gate(two_panels, cells)
        assert result.members.equals(tree.apply(cells))
        assert (result.template, result.warnings) == (number, [])


def test_a_sample_of_no_panel_is_refused_by_the_nearest(two_panels):
    cells = b_panel(5).rename(columns={"CD69": "CD25"})
    with pytest.raises(ValueError, match=r"fits no panel.*'b'.*lacks 'CD69', adds 'CD25'"):
        gate(two_panels, cells)


def test_one_name_on_another_marker_is_another_gate():
    trees = [GateTree({"Positive": above(m, 1000)}) for m in ("CD3", "CD3", "CD19", "CD19")]
    X = [lymphocytes(i, CD69=1 if i < 2 else 4) for i in range(4)]
    model = fit(X, trees)
    for gain, tree in ((1, trees[0]), (4, trees[2])):
        cells = lymphocytes(9, CD69=gain)
        assert gate(model, cells).members.equals(tree.apply(cells))


def test_the_number_of_templates_changes_the_gates():
    X = [lymphocytes(i, CD19=1 if i < 3 else 5) for i in range(6)]
    y = [t_tree(700)] * 3 + [t_tree(2500)] * 3

    def cuts(n_templates):
        model = fit(X, y, templates=CytometryMetaClusterer(n_templates))
        return [cut_of(gate(model, lymphocytes(9, CD19=gain))) for gain in (1, 5)]

    assert cuts(2) == cuts("auto") == [700, 2500]
    assert all(750 < cut < 2400 for cut in cuts(1))


@pytest.mark.parametrize(
    ("other", "is_same"),
    [(("Live", "T", "CD69+"), True), (("B", "CD69+"), False), (("T", "CD25+"), False)],
)
def test_counterparts_may_differ_only_by_added_ancestors(other, is_same):
    assert bool(counterparts([("T", "CD69+")], [other])) is is_same


@pytest.fixture(scope="module")
def ten():
    X = {f"s{i}": lymphocytes(i, 1000) for i in range(9)}
    y = dict.fromkeys(X, t_tree())
    return X, y, fit(X, y)


def test_a_correction_governs_its_batch_alone(ten):
    X, y, model = ten
    odd = lymphocytes(20, CD19=4)
    corrected = gate(model, odd).tree.with_gates({"T/CD69+": above("CD69", 2000)})
    model = fit(X | {"odd": odd}, y | {"odd": corrected})
    alike, unlike = (gate(model, lymphocytes(21, CD19=gain)) for gain in (4, 1))
    assert (cut_of(alike), cut_of(unlike)) == (2000, 900)
    assert "takes its correction of 'CD69+'" in " ".join(alike.notes)


@pytest.fixture(scope="module")
def returned(ten):
    """Two samples of a new batch come back, one corrected, with a third from a new instrument."""
    X, y, model = ten
    new = {"b0": lymphocytes(20, CD19=4), "b1": lymphocytes(21, CD19=4), "g": lymphocytes(22) * 8}
    trees = {name: each.tree for name, each in model.gate(new).items()}
    trees["b0"] = trees["b0"].with_gates({"T/CD69+": above("CD69", 2000)})
    return new, fit(X | new, y | trees)


@pytest.mark.parametrize("active", [0.02, 0.6])
def test_a_stimulus_does_not_change_a_sample_s_batch(returned, active):
    assert cut_of(gate(returned[1], lymphocytes(23, active=active, CD19=4))) == 2000


def test_samples_that_came_back_unchanged_are_gated_as_new_ones(returned):
    new, model = returned
    assert cut_of(gate(model, new["b1"])) == 2000
    for cells, gain in ((new["g"], 8), (lymphocytes(24) * 7, 7)):
        result = gate(model, cells)
        assert cut_of(result) == pytest.approx(900 * gain, rel=0.1)
        assert "instrument" in result.warnings[0]


def test_a_second_round_keeps_the_first_correction(ten, returned):
    (X, y, _), (new, model) = ten, returned
    trees = {name: each.tree for name, each in model.gate(new).items()}
    trees["b1"] = trees["b1"].with_gates({"T": above("CD3", 1300)})
    result = gate(fit(X | new, y | trees), lymphocytes(25, CD19=4))
    assert (cut_of(result), cut_of(result, "T")) == (2000, 1300)


def test_like_corrections_of_one_batch_leave_the_gate_fixed(ten):
    X, y, model = ten
    new = {cut: lymphocytes(cut, CD19=4) for cut in (1480, 1500, 1530)}
    results = model.gate(new).items()
    trees = {cut: each.tree.with_gates({"T/CD69+": above("CD69", cut)}) for cut, each in results}
    model = fit(X | new, y | trees, templates=CytometryMetaClusterer(1))
    assert cut_of(gate(model, lymphocytes(26, CD69=1.4))) == 900


@pytest.mark.parametrize("n_each", [1, 3])
def test_fixed_gates_that_differ_by_batch_are_copied(n_each):
    gains = [1] * n_each + [1.5] * n_each
    X = [lymphocytes(i, 3000) * gain for i, gain in enumerate(gains)]
    model = fit(X, [t_tree(600 * gain) for gain in gains])
    assert cut_of(gate(model, lymphocytes(9, 3000, active=0.6))) == 600
    assert n_each == 1 or cut_of(gate(model, lymphocytes(9, 3000, CD69=1.5))) == 600


def test_our_own_gates_are_no_evidence(ten):
    X, y, model = ten
    new = {f"n{i}": lymphocytes(30 + i, 1000, CD69=3) for i in range(3)}
    moved = fit(X, y, follow="CD69").gate(new)
    assert all(cut_of(each) > 2000 for each in moved.values())
    with pytest.warns(GatingWarning, match="teach nothing"):
        model = fit(X | new, y | {name: each.tree for name, each in moved.items()})
    assert cut_of(gate(model, lymphocytes(40, CD69=3))) == 900


def test_a_spare_vertex_on_another_edge_cuts_no_corner():
    axes = [Axis(marker, LinearScale(0, 2e4)) for marker in ("CD3", "CD19")]
    corners = np.array([[1e3, -500], [1.9e4, -500], [1.9e4, 1e4], [1e3, 1e4]])
    on_bottom = np.insert(corners, 1, [1e4, -500], axis=0)
    on_right = np.insert(corners, 2, [1.9e4, 9e3], axis=0)
    y = [GateTree({"T": Polygon(axes, each)}) for each in (on_bottom, on_right)]
    cells = lymphocytes(2, CD3=1.5)
    found = gate(fit([lymphocytes(0), lymphocytes(1)], y), cells).members["T"]
    assert (found != y[0].apply(cells)["T"]).sum() <= 2
    assert has_slid(on_bottom / 2e4, on_right / 2e4)
    assert not has_slid(on_bottom / 2e4, on_bottom / 2e4 + 0.2)


@pytest.mark.parametrize("seed", range(5))
def test_tracing_recovers_a_stretch_whatever_the_order_of_vertices(seed):
    rng = np.random.default_rng(seed)
    vertices = rng.random((6, 2))
    moved = vertices * rng.uniform(0.5, 2, 2) + rng.normal(size=2)
    np.testing.assert_allclose(trace(vertices, np.roll(moved[::-1], 2, axis=0)), moved)


def test_gates_below_one_whose_marker_is_missing_are_warned_of():
    cells = lymphocytes(0)
    model, tree = fit([cells], t_tree()), t_tree()
    with pytest.warns(UserWarning, match="gate.s. 'T', so the gates below"):
        found = model.true_members([cells.drop(columns="CD3")], tree)[0]
    assert found["T/CD69+"].tolist() == (cells["CD69"] >= 900).tolist()
    with warnings.catch_warnings(action="error"):
        model.true_members([cells.drop(columns="CD69")], tree)


@pytest.mark.parametrize(("cut", "disagrees"), [(1100, False), (9000, True)])
def test_a_rival_tree_disagrees_only_if_it_takes_other_cells(cut, disagrees):
    cells = {marker: values.to_numpy() for marker, values in lymphocytes(0).items()}
    assert _disagree(t_tree(), t_tree(t_cut=cut), cells) is disagrees


def test_a_new_panel_is_noted(two_panels):
    result = gate(two_panels, t_panel(5).assign(CD25=lambda cells: cells["CD69"][::-1].to_numpy()))
    assert "Its panel is new" in " ".join(result.notes)
