import pickle
import sys

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn.io import read_workspace

from ..flowjo_builder import gate, write_events, write_workspace

pytest.importorskip("flowkit")

CELLS = pd.DataFrame({"A": [1, 1, 5, 5, 9, 20], "B": [1, 8, 1, 8, 8, 20]}, dtype=float)
NAIVE = gate("Naive", {"B": (0, 4)})
TREE = [gate("CD4", {"A": (0, 3)}, NAIVE), gate("CD8", {"A": (3, 7)}, NAIVE)]
TREE += [gate("NK", {"A": (7, 10)})]


@pytest.fixture
def study(tmp_path):
    def write(samples, cells=CELLS, **options):
        for file in samples:
            (tmp_path / file).parent.mkdir(exist_ok=True)
            write_events(tmp_path / file, cells, fil="acquired.fcs")
        return write_workspace(tmp_path / "study.wsp", samples, **options)

    return write


def labels(wsp, *args, **options):
    return read_workspace(wsp, *args, **options)[0].load()[1].tolist()


def test_leaves_have_distinct_names_and_handles_pickle(study):
    (handle,) = read_workspace(study({"donor 1.fcs": TREE}))
    cells, y = pickle.loads(pickle.dumps(handle)).load()
    assert handle.name == "donor 1"
    np.testing.assert_array_equal(cells, CELLS)
    assert y.tolist() == ["CD4/Naive", "ungated", "CD8/Naive", "ungated", "NK", "ungated"]


def test_names_do_not_depend_on_the_sample(study):
    wsp = study({"a.fcs": TREE, "b.fcs": TREE[:1]})
    assert [h.load()[1][0] for h in read_workspace(wsp, None, ["CD4/Naive"])] == ["CD4/Naive"] * 2
    with pytest.raises(ValueError, match=r"'b.fcs'.*lacks the gate.*/CD8/Naive"):
        read_workspace(wsp)


@pytest.mark.parametrize(
    ("name", "message"),
    [("Naive", r"several.*'/CD4/Naive', '/CD8/Naive'"), ("B", r"no population named 'B'.*/NK")],
)
def test_unclear_choice_lists_paths(study, name, message):
    with pytest.raises(ValueError, match=message):
        read_workspace(study({"a.fcs": TREE}), populations=[name])


def test_child_wins_over_ancestor(study):
    with pytest.warns(UserWarning, match="1 cells of 'CD4' take the name"):
        y = labels(study({"a.fcs": TREE}), populations=["CD4/Naive", "CD4"])
    assert y[:3] == ["CD4/Naive", "CD4", "ungated"]


def test_other_overlaps_are_not_labelled(study):
    wsp = study({"a.fcs": [gate("x", {"A": (0, 7)}), gate("y", {"A": (3, 10)})]})
    with pytest.warns(UserWarning, match="2 in 'x' and 'y'"):
        assert labels(wsp) == ["x", "x", None, None, "y", "ungated"]


def test_awkward_gate_names(study):
    gates = [
        gate("T/NK", {"A": (0, 3)}, gate("κ/λ", {"B": (0, 4)})),
        gate("ungated", {"A": (8, 10)}),
    ]
    y = labels(study({"a.fcs": gates}))
    assert (y[0], y[1], y[4]) == ("κ/λ", "ungated", "/ungated")


def test_renamed_file_is_found_and_missing_file_is_named(study, tmp_path):
    wsp = study({"a.fcs": TREE}, keywords={"$FIL": "acquired.fcs"})
    moved = (tmp_path / "a.fcs").rename(tmp_path / "renamed.fcs")
    assert read_workspace(wsp)[0].path == moved
    moved.unlink()
    with pytest.raises(FileNotFoundError, match=r"sample 'a\.fcs'"):
        read_workspace(wsp)


def test_another_acquisition_of_the_same_name_is_refused(study):
    with pytest.raises(FileNotFoundError, match="another event count"):
        read_workspace(study({"a.fcs": TREE}, keywords={"$TOT": "7"}))


def test_equal_file_names_stay_apart(study):
    handles = read_workspace(study({"day1/a.fcs": TREE, "day2/a.fcs": TREE}))
    assert [(h.name, h.path.parent.name) for h in handles] == [("a (1)", "day1"), ("a (2)", "day2")]


def test_choice_of_samples(study):
    samples = {"a.fcs": TREE, "b.fcs": TREE, "beads.fcs": [NAIVE], "new.fcs": []}
    wsp = study(samples, groups={"Compensation": [3], "Second": [2]})
    with pytest.warns(UserWarning, match=r"new\.fcs.*no gates"):
        assert [h.name for h in read_workspace(wsp)] == ["a", "b"]
    assert [h.name for h in read_workspace(wsp, group="Second")] == ["b"]
    assert [h.name for h in read_workspace(wsp, samples=["a"])] == ["a"]


@pytest.mark.parametrize(
    ("axis", "inside"), [("Comp-B", [0, 2]), ("B", [0])], ids=["compensated", "as measured"]
)
def test_workspace_matrix_replaces_the_files_own(tmp_path, axis, inside):
    spillover = pd.DataFrame([[1, 0.8], [0, 1]], ["A", "B"], ["A", "B"])
    write_events(tmp_path / "a.fcs", CELLS @ spillover, spillover="2,A,B,1,0.1,0.1,1")
    samples = {"a.fcs": [gate("low", {axis: (0, 4)})]}
    wsp = write_workspace(tmp_path / "s.wsp", samples, spillover=spillover)
    cells, y = read_workspace(wsp)[0].load()
    np.testing.assert_allclose(cells, CELLS, rtol=1e-5)
    assert cells.attrs["compensated"]
    assert cells.attrs["applied_spillover"]["values"] == spillover.to_numpy().tolist()
    assert np.flatnonzero(y == "low").tolist() == inside


def test_disagreement_with_saved_counts_is_reported(study):
    with pytest.warns(UserWarning, match="'x' has 2 cells, against 50"):
        labels(study({"a.fcs": [gate("x", {"A": (0, 3)}, count=50)]}))


def test_damaged_workspace_and_missing_extra(study, monkeypatch):
    wsp = study({"a.fcs": TREE})
    wsp.write_bytes(wsp.read_bytes()[:400])
    with pytest.raises(ValueError, match=r"study\.wsp is not a whole"):
        read_workspace(wsp)
    monkeypatch.setitem(sys.modules, "flowkit", None)
    with pytest.raises(ImportError, match=r"pip install.*\[flowjo\]"):
        read_workspace(wsp)


def test_counts_equal_flowjos(shared):
    folder = shared / "data" / "flowjo"
    y = pd.Series(labels(folder / "simple_diamond_example_quad_gate.wsp"))
    assert y.value_counts().sort_index().tolist() == [49671, 50596, 50330, 49403]
    assert labels(folder / "test_data_diamond_biex_rect.wsp").count("upper_right") == 50605
