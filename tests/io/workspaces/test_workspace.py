import pickle
import sys
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn import io
from optimalflow_sklearn.io import read_fcs, read_workspace

from ...flowjo_builder import gate, write_events, write_workspace

ACQUIRED = {"$FIL": "acquired.fcs"}
CELLS = pd.DataFrame({"A": [1, 1, 5, 5, 9, 20], "B": [1, 8, 1, 8, 8, 20]}, dtype=float)
NAIVE = gate("Naive", {"B": (0, 4)})
TREE = [gate("CD4", {"A": (0, 3)}, NAIVE), gate("CD8", {"A": (3, 7)}, NAIVE)]
TREE += [gate("NK", {"A": (7, 10)})]


@pytest.fixture
def study(tmp_path):
    def write(samples, cells=CELLS, name="study.wsp", **options):
        for file in samples:
            (tmp_path / file).parent.mkdir(exist_ok=True)
            write_events(tmp_path / file, cells, fil="acquired.fcs")
        return write_workspace(tmp_path / name, samples, **options)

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


def test_cells_that_a_missing_gate_might_hold_are_not_labelled(study):
    wsp = study({"a.fcs": TREE, "b.fcs": [TREE[0], gate("CD8", {"A": (3, 7)})]})

    def second(*populations):
        with pytest.warns(UserWarning, match="1 of 2 samples have no gate|overlap"):
            return read_workspace(wsp, None, populations)[1].load()[1].tolist()

    assert second("CD4", "CD8/Naive") == ["CD4", "CD4", None, None, "ungated", "ungated"]
    assert second("CD8", "CD8/Naive") == ["ungated"] * 2 + [None] * 2 + ["ungated"] * 2
    assert second("CD4", "NK") == ["CD4", "CD4", None, None, None, None]
    with pytest.warns(UserWarning, match="label none of their cells: 'b'"):
        assert len(read_workspace(wsp, None, ["NK"])) == 1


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
    wsp = study({"a.fcs": TREE}, keywords=ACQUIRED)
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


@pytest.mark.parametrize(("rows", "columns"), [("BA", "AB"), ("AB", "BA"), ("BA", "BA")])
def test_a_matrix_is_read_by_name(study, rows, columns):
    spillover = pd.DataFrame([[1, 0.8], [0.1, 1]], ["A", "B"], ["A", "B"])
    stored = spillover.loc[list(rows), list(columns)]
    (sample,) = read_workspace(
        study({"a.fcs": TREE}, CELLS @ spillover, spillover=stored), None, "NK"
    )
    pd.testing.assert_frame_equal(sample.spillover, spillover)


def test_a_matrix_that_lacks_a_row_is_refused(study):
    spillover = pd.DataFrame([[1, 0.8], [0.1, 1]], ["A", "A"], ["A", "B"])
    with pytest.raises(ValueError, match="damaged matrix: it lacks a value for 'B'"):
        read_workspace(study({"a.fcs": TREE}, spillover=spillover))


def test_gates_under_an_identity_matrix_stay_on_the_measured_values(tmp_path):
    write_events(path := tmp_path / "a.fcs", CELLS * 100, spillover="2,A,B,1,0.8,0,1")
    identity = pd.DataFrame(np.eye(2), ["A", "B"], ["A", "B"])
    samples = {"a.fcs": [gate("high", {"Comp-B": (500, None)})]}
    (sample,) = io.read_gate_trees(write_workspace(tmp_path / "s.wsp", samples, spillover=identity))
    io.write_workspace(tmp_path / "copy.wsp", [sample])
    (copy,) = io.read_gate_trees(tmp_path / "copy.wsp")
    for members in (
        sample.load_gates()[1],
        copy.load_gates()[1],
        sample.tree.apply(read_fcs(path)),
    ):
        assert members["high"].tolist() == (CELLS["B"] > 5).tolist()


def test_disagreement_with_saved_counts_is_reported(study):
    with pytest.warns(UserWarning, match="'x' has 2 cells, against 50"):
        labels(study({"a.fcs": [gate("x", {"A": (0, 3)}, count=50)]}))


def test_a_whole_study_is_warned_of_once(study):
    gates = [gate("x", {"A": (0, 7)}, count=50), gate("y", {"A": (3, 10)})]
    with pytest.warns(UserWarning, match="3 of 3 samples") as caught:
        [sample.load() for sample in read_workspace(study({f"{n}.fcs": gates for n in "abc"}))]
    assert len(caught) == 2
    assert "6 in 'x' and 'y'" in str(caught[0].message)


def test_flowkit_is_not_needed_and_a_load_reads_once(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "flowkit", None)
    (sample,) = read_workspace(study({"a.fcs": TREE}))
    reader = Mock(wraps=read_fcs)
    monkeypatch.setattr("optimalflow_sklearn.io.workspaces._sample.read_fcs", reader)
    cells, members = sample.load_gates()
    assert reader.call_count == 1
    np.testing.assert_array_equal(cells, CELLS)
    assert members.sum().to_dict() == {"CD4": 2, "CD4/Naive": 1, "CD8": 2, "CD8/Naive": 1, "NK": 1}


def test_only_some_files_are_at_hand(study, tmp_path):
    wsp = study({"day1/a.fcs": TREE, "day2/a.fcs": TREE, "b.fcs": TREE}, keywords=ACQUIRED)
    for file in ("day1/a.fcs", "b.fcs"):
        (tmp_path / file).unlink()
    with pytest.warns(UserWarning, match="2 of 3 gated samples are left out"):
        assert [h.path for h in read_workspace(wsp)] == [tmp_path / "day2/a.fcs"]
    with pytest.raises(FileNotFoundError, match=r"'b\.fcs'"):
        read_workspace(wsp, samples=["b"])


def test_a_sample_renamed_in_flowjo_keeps_its_file(study, tmp_path):
    wsp = study({"a.fcs": TREE, "b.fcs": TREE})
    wsp.write_text(wsp.read_text().replace('name="a.fcs"', 'name="donor"'))
    for found in (read_workspace(wsp, tmp_path / "a.fcs"), read_workspace(wsp, samples=["a"])):
        assert [(h.name, h.path.name) for h in found] == [("donor", "a.fcs")]


def test_files_that_cannot_be_told_apart_are_refused(study, tmp_path):
    wsp = study({"a.fcs": TREE, "b.fcs": TREE}, keywords=ACQUIRED)
    (tmp_path / "a.fcs").rename(tmp_path / "x.fcs")
    (tmp_path / "b.fcs").rename(tmp_path / "y.fcs")
    with pytest.raises(ValueError, match="could be any of"):
        read_workspace(wsp)
    (tmp_path / "y.fcs").unlink()
    with pytest.raises(ValueError, match="Several samples"):
        read_workspace(wsp)


def test_a_concatenated_file_is_not_pooled_without_a_word(study):
    wsp = study({"a.fcs": TREE}, CELLS.assign(SampleID=[1, 1, 1, 2, 2, 2]))
    with pytest.warns(UserWarning, match="join several samples.*'a'"):
        read_workspace(wsp)


def test_a_later_workspace_corrects_an_earlier_one(study):
    first = study({"a.fcs": TREE, "b.fcs": TREE})
    moved = [gate("Live", {"A": (0, 99)}, *TREE[:2], gate("NK", {"A": (7, 30)}))]
    with pytest.warns(UserWarning, match=r"fixed\.wsp gates 1 file.*'b'"):
        a, b = read_workspace([first, study({"b.fcs": moved}, name="fixed.wsp")])
    assert a.load()[1].tolist()[:5] == b.load()[1].tolist()[:5]
    assert (a.load()[1][5], b.load()[1][5]) == ("ungated", "NK")


def test_markers_typed_into_flowjo_name_the_axes(study):
    wsp = study({"a.fcs": TREE}, keywords={"$P1N": "A", "$P1S": "CD3"})
    (plain,), (named,) = read_workspace(wsp), read_workspace(wsp, name_markers=True)
    assert (list(plain.load()[0]), list(named.load()[0])) == (["A", "B"], ["CD3", "B"])
    assert named.load()[0].attrs["detectors"]["CD3"] == plain.tree["NK"].axes[0].detector == "A"


@pytest.mark.parametrize("name_markers", [False, True])
@pytest.mark.parametrize("other", ["CD3 FITC", "cd3"])
def test_a_typed_marker_does_not_move_a_gate_to_a_like_channel(study, other, name_markers):
    cells = pd.DataFrame({"A": [8.0, 1.0], other: [1.0, 8.0]})
    tree = [gate("NK", {"A": (7, 10)})]
    wsp = study({"a.fcs": tree}, cells, keywords={"$P1N": "A", "$P1S": "CD3"})
    (sample,) = read_workspace(wsp, name_markers=name_markers)
    assert sample.load()[1].tolist() == ["NK", "ungated"]
    assert sample.load_gates()[1]["NK"].tolist() == [True, False]


def test_a_gate_on_a_marker_that_some_samples_lack(study, tmp_path):
    wsp = study({"a.fcs": TREE, "b.fcs": [gate("NK", {"A": (7, 10)})]})
    write_events(tmp_path / "b.fcs", CELLS[["A"]])
    with pytest.warns(UserWarning, match="no gate|Not all") as caught:
        read_workspace(wsp)
    assert "Not all samples have 'B', on which the gate(s) 'CD4/Naive'" in str(caught[-1].message)


@pytest.mark.filterwarnings("ignore")
def test_memberships_of_a_real_study(shared):
    folder = shared / "data" / "workspaces" / "tissue_tcell"
    found = read_workspace(folder / "workspace.wsp")
    assert len(found) == 12
    assert {"B cells", "Treg", "CD4 | CM", "CD8 | EM"} < set(found[0].populations.values())
    truth = {len(table): table for table in map(pd.read_parquet, folder.glob("membership/*"))}
    for members in (sample.load_gates()[1] for sample in found):
        pd.testing.assert_frame_equal(members, truth[len(members)], check_like=True)


def test_counts_equal_flowjos(shared):
    folder = shared / "data" / "flowjo"
    y = pd.Series(labels(folder / "simple_diamond_example_quad_gate.wsp"))
    assert y.value_counts().sort_index().tolist() == [49671, 50596, 50330, 49403]
    assert labels(folder / "test_data_diamond_biex_rect.wsp").count("upper_right") == 50605
