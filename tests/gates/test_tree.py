import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path

from optimalflow_sklearn._saving import pack_state, unpack_state
from optimalflow_sklearn.gates import (
    Axis,
    BiexScale,
    BooleanGate,
    CurlyQuadrant,
    Ellipse,
    GateTree,
    LogicleScale,
    LogScale,
    Polygon,
    Rectangle,
    match_gates,
    parse_path,
    path_text,
)

INF = np.inf
AXES = (Axis("A", BiexScale(width=-100)), Axis("B", LogicleScale()))
POSITIONS = np.random.default_rng(0).random((4000, 2))
CELLS = pd.DataFrame({a.marker: a.scale.inverse(p) for a, p in zip(AXES, POSITIONS.T, strict=True)})
SHAPES = [
    Rectangle.from_positions(AXES, [[0.2, -INF], [0.7, 0.6]]),
    Polygon.from_positions(AXES, [[0.1, 0.1], [0.9, 0.2], [0.4, 0.4], [0.3, 0.95]]),
    Ellipse.from_positions(AXES, [[0.5, 0.4], [0.8, 0.6], [0.45, 0.6]]),
    CurlyQuadrant.from_positions(AXES, [[0.3, -INF], [INF, 0.4]]),
]


def above(marker, low, **options):
    return Rectangle([Axis(marker, **options)], [[low], [INF]])


def members(shape, cells=CELLS):
    return GateTree({("x",): shape}).apply(cells)["x"].to_numpy()


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: type(shape).__name__)
def test_a_shape_holds_the_cells_within_its_outline_wherever_it_moves(shape):
    assert shape.moved_to(shape.positions) == shape
    for moved in (shape, shape.moved_to(shape.positions * 0.9 + 0.08)):
        expected = Path(moved.outline()).contains_points(POSITIONS)
        assert expected.sum() > 400
        assert (members(moved) != expected).sum() <= 1
    outside = type(shape)(AXES, shape.points, inside=False)
    np.testing.assert_array_equal(members(outside), ~members(shape))
    holed = pd.DataFrame({"A": [np.nan], "B": [100.0]})
    assert (members(shape, holed)[0], members(outside, holed)[0]) == (False, False)


def test_curly_quadrants_share_out_all_cells_and_bend_as_in_cytoml():
    sides = [(-INF, 0.3), (0.3, INF)]
    corners = [np.transpose([x, y]) for x in sides for y in sides]
    found = np.array([members(CurlyQuadrant.from_positions(AXES, c)) for c in corners])
    assert (found.sum(axis=0) == 1).all()
    x, y = (POSITIONS.T - 0.3) * 255
    np.testing.assert_array_equal(found[2], (x >= 0) & (y < 0.001 * x**2))


def test_cells_below_a_log_axis_are_gated_at_its_edge():
    cells = pd.DataFrame({"A": [-50.0, 0.5, 5]})
    assert members(above("A", 0.8, scale=LogScale(1)), cells).all()
    assert members(above("A", 0.8, scale=LogScale(1, floored=False)), cells).sum() == 1


def test_cells_past_a_biex_axis_are_in_a_polygon_that_reaches_its_edge():
    band = Polygon.from_positions(AXES, [[-0.1, 0.2], [1, 0.2], [1, 0.8], [-0.1, 0.8]])
    cells = pd.DataFrame({"A": [-1e6, 1e7, 1e7], "B": AXES[1].scale.inverse([0.5, 0.5, 0.9])})
    assert members(band, cells).tolist() == [True, True, False]


def test_children_booleans_and_slashes():
    tree = GateTree(
        {
            ("a", "either"): BooleanGate("or", [("a/b",)], negated=[("a", "b")]),
            ("a",): above("A", 1),
            ("a", "b"): above("B", 1),
            ("a/b",): above("B", 2),
            ("neither",): BooleanGate("not", [("a",), ("a/b",)]),
        }
    )
    cells = pd.DataFrame({"A": [0, 0, 1, 1, 1], "B": [0, 2, 0, 1, 2]}, index=list("vwxyz"))
    found = {name: "".join(cells.index[inside]) for name, inside in tree.apply(cells).items()}
    assert found == {"a/either": "xz", "a": "xyz", "a/b": "yz", "a\\/b": "wz", "neither": "v"}
    assert list(tree.select(["neither"])) == [("a",), ("a/b",), ("neither",)]


@pytest.mark.parametrize("gates", [{("a", "b"): SHAPES[0]}, {("a",): BooleanGate("not", ["a"])}])
def test_loose_gates_are_refused(gates):
    with pytest.raises(ValueError, match="need a gate that the tree lacks"):
        GateTree(gates)


def test_trees_survive_saving():
    tree = GateTree({(str(n),): s for n, s in enumerate(SHAPES)} | {"no": BooleanGate("not", "0")})
    state = pickle.dumps(pack_state({"tree": tree}))
    assert b"optimalflow" not in state
    assert unpack_state(pickle.loads(state))[0]["tree"] == tree == pickle.loads(pickle.dumps(tree))


def test_axes_follow_markers_to_other_detectors_and_never_take_another_marker():
    tree = GateTree({("x",): above("CD4", 1, detector="FL1")})
    cells = pd.DataFrame({"CD8": [5.0], "cd4": [0.0]})
    cells.attrs["detectors"] = {"CD8": "FL1", "cd4": "FL2"}
    assert tree.for_table(cells).axes == [Axis("cd4", detector="FL2")]
    assert tree.apply(pd.DataFrame({"FL1": [5.0]}))["x"].all()
    with pytest.raises(ValueError, match="drawn on 'CD4'"):
        tree.apply(cells[["CD8"]])


def test_each_axis_is_compensated_or_not():
    gates = {("comp",): above("B", 4), ("raw",): above("B", 4, compensated=False)}
    tree = GateTree(gates, {"detectors": ["A", "B"], "values": [[1, 0.5], [0, 1]]})
    assert tree.apply(pd.DataFrame({"A": [10.0], "B": [6.0]})).iloc[0].tolist() == [False, True]


def paths(*leaves):
    split = [tuple(leaf.split("/")) for leaf in leaves]
    return list(dict.fromkeys(p[:n] for p in split for n in range(1, len(p) + 1)))


def test_gates_match_by_the_shortest_unique_end_of_their_paths():
    names = match_gates([paths("non-B/T/CD4/Naive", "non-B/T/CD8/Naive"), paths("T/CD4/Naive")])
    assert names["T", "CD4"] == names["non-B", "T", "CD4"] == "CD4"
    assert names["T", "CD4", "Naive"] == names["non-B", "T", "CD4", "Naive"] == "CD4/Naive"


def test_gates_of_one_name_on_different_branches_stay_apart():
    names = match_gates([paths("CD4/Naive", "CD8"), paths("CD4", "CD8/Naive")])
    assert (names["CD4", "Naive"], names["CD8", "Naive"]) == ("CD4/Naive", "CD8/Naive")
    assert len(set(match_gates([[("a",), ("a", "b"), ("a/b",)]]).values())) == 3


@pytest.mark.parametrize("path", [("a",), ("a/b", "c"), ("a\\", "/", "\\/x\n"), ("", "b")])
def test_a_path_is_read_back_from_its_text(path):
    assert parse_path(path_text(path)) == path


def test_a_gate_added_by_its_path_as_text_is_within_its_parent():
    high = Rectangle([Axis("A")], [[5], [np.inf]])
    tree = GateTree({("T",): high, ("T/NK",): high})
    added = tree.with_gates(
        dict.fromkeys(["T/all", "T/NK", "B/NK"], Rectangle([Axis("A")], [[0], [99]]))
    )
    assert list(added) == [("T",), ("T/NK",), ("T", "all"), ("B/NK",)]
    assert added.apply(pd.DataFrame({"A": [1, 9]}))["T/all"].tolist() == [False, True]


def test_a_polygon_on_the_plot_s_edges_holds_the_cells_piled_there():
    axes = [Axis(marker, BiexScale()) for marker in "xy"]
    low, high = BiexScale().limits
    whole = Polygon(axes, [[low, low], [high, low], [high, high], [low, high]])
    beyond = np.array([10 * low, 0, 10 * high])
    assert whole.contains([np.repeat(beyond, 3), np.tile(beyond, 3)]).all()


def test_a_gate_and_its_ancestor_of_the_same_name_stay_apart():
    names = match_gates([[("Live",), ("Live", "T"), ("Live", "T", "Live")]])
    assert list(names.values()) == ["/Live", "T", "T/Live"]


@pytest.mark.parametrize("bound", [0.1, 0.7, 2.0, -1e-50, 2**24 + 1, 1e38, -1e300])
def test_a_bound_parts_values_in_single_precision_as_in_double(bound):
    near = np.float32(np.clip(bound, -1e38, 1e38))
    values = np.array([np.nextafter(near, -np.inf), near, np.nextafter(near, np.inf)], np.float32)
    above, below = (Rectangle([Axis("x")], b) for b in ([[bound], [np.inf]], [[-np.inf], [bound]]))
    assert above.contains([values]).tolist() == [v >= bound for v in values.tolist()]
    assert below.contains([values]).tolist() == [v < bound for v in values.tolist()]


def test_equal_axes_are_saved_once():
    axes = [Axis("x", BiexScale()), Axis("x", BiexScale()), Axis("x", BiexScale(width=-20))]
    found = unpack_state(pickle.loads(pickle.dumps(pack_state({"axes": axes}))))[0]["axes"]
    assert found == axes
    assert found[0] is found[1]
