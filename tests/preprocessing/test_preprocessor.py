import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimalflow_sklearn.io import read_fcs, write_fcs
from optimalflow_sklearn.preprocessing import Arcsinh, Preprocessor

MATRIX = pd.DataFrame([[1, 0.2], [0.1, 1]], ["FITC-A", "PE-A"], ["FITC-A", "PE-A"])
TRUE = np.array([[1000.0, 0], [0, 500], [300, 300]])


def table(*names):
    """Column i holds i. A name is a column, or "marker@detector"."""
    columns = [name.split("@")[0] for name in names]
    result = pd.DataFrame([range(len(names))] * 2, columns=columns, dtype=float)
    result.attrs["detectors"] = dict(name.split("@") for name in names if "@" in name)
    return result


def plain(*args, **params):
    return Preprocessor(*args, transformer="passthrough", **params)


@pytest.mark.parametrize(
    ("first", "other", "aliases"),
    [
        (["HLA-DR", "FSC-A"], ["fsc.a", " hla dr"], None),
        (["CD4+", "CD4-"], ["cd4 -", "cd4 +"], None),
        (["CD45.1", "CD451"], ["CD451", "cd45-1"], None),
        (["CD3@FL1", "CD4@FL2"], ["CD4@FL1", "CD3@FL2"], None),
        (["CD3@FL1", "FL2"], ["CD4@FL2", "FL1"], None),
        (["GFP (A)@A", "GFP (H)@H"], ["GFP (H)@H", "GFP (A)@A"], None),
        (["CD3@FITC-A", "PE-A"], ["Comp-PE-A", "Comp-FITC-A :: CD3"], None),
        (["CD3", "CD8"], ["cd8a", "FL1"], {"CD8a": "CD8", "FL1": "CD3"}),
        (["FSC-Height@FSC-H", "CD3"], ["CD3", "Forward@FSC-H"], None),
    ],
)
def test_channels_are_matched(first, other, aliases):
    result = plain(aliases=aliases).fit(table(*first)).transform(table(*other))
    assert list(result) == list(table(*first))
    assert list(result.iloc[0]) == [1, 0]


@pytest.mark.parametrize(
    ("first", "other", "message"),
    [
        (["CD4+"], ["CD4-", "CD4"], "lacks"),
        (["CD3@FL1"], ["CD19@FL1"], "'CD19' on detector FL1"),
        (["CD4"], ["CD4", "cd 4"], "several"),
        (["GFP@FL1"], ["GFP (A)@A", "GFP (H)@H"], "several"),
        (["CD3@FL1", "FL2"], ["CD3@FL2"], "any of"),
    ],
)
def test_doubtful_match_is_an_error(first, other, message):
    with pytest.raises(ValueError, match=f"Sample 'new'.*{message}"):
        plain().fit(table(*first)).transform({"new": table(*other)})


def test_detector_keeps_the_marker_that_a_later_sample_gives_it():
    with pytest.raises(ValueError, match="'CD4' on detector FL1"):
        plain().fit([table("FL1"), table("CD3@FL1"), table("CD4@FL1")])


def test_alias_of_a_detector_overrules_no_marker():
    with pytest.raises(ValueError, match="lacks"):
        plain(aliases={"FL1": "CD3"}).fit(table("CD3")).transform(table("CD19@FL1"))


@pytest.mark.parametrize(
    ("reason", "names"),
    [
        ("embedding", ["tSNE1", "t-SNE 2", "UMAP_2", "X_umap_1", "opt-SNE_1", "tSNE_of_Live_X"]),
        ("embedding", [f"PC{n}" for n in range(1, 11)]),
        ("embedding", [f"PC_{n}" for n in range(1, 6)]),
        ("clustering result", ["FlowSOM_metacluster", "my_cluster", "ClusterID", "leiden_0.5"]),
        ("sample metadata", ["Patient", "Day", "Donor", "subject_id", "Time point", "Age"]),
    ],
)
def test_analysis_and_metadata_columns_are_left_out(reason, names):
    cells = table("CD3", *names)
    left_out = plain().fit(cells).left_out_
    assert {c["name"]: c["reason"] for c in left_out} == dict.fromkeys(names, reason)
    assert list(plain(names).fit_transform(cells)) == names


@pytest.mark.parametrize(
    "names",
    [
        ["PC5", "PC7", "PC5.5", "PC5-A", "CD3-PC7", "PC-1", "PCA-1", "PCNA", "APC"],
        ["Clusterin", "Cluster of differentiation 4", "Phosphate", "SOM", "AGE", "RUNX1", "MAP2"],
        ["Donor", "Acceptor", "Tissue factor", "Mouse IgG", "Class II"],
    ],
)
def test_markers_and_dyes_with_like_names_are_kept(names):
    assert list(plain().fit_transform(table(*names))) == names


def test_dyes_are_kept_beside_principal_components():
    cells = table("PC1", "PC2", "PC3", "PC4", "PC5", "PC5.5", "PC7", "Sample ID")
    assert list(plain().fit_transform(cells)) == ["PC5", "PC5.5", "PC7"]


def test_what_is_left_out_and_why():
    names = ["Time", "Event_length", "Center", "Unnamed: 0", "label", "Xe131Di", "140Ce@Ce140Di"]
    cells = table("X", "Cd44@Nd142Di", "SSC-A", *names).iloc[[0] * 30]
    cells = cells.assign(X=np.arange(1, 31), notes="a")
    shown = Preprocessor().fit(cells).channel_table().set_index("channel")
    assert list(shown.index[shown["used"]]) == ["Cd44", "SSC-A"]
    assert list(shown.loc[["X", "Time", "notes"], "reason"]) == [
        "row number",
        "time",
        "not numbers",
    ]


def test_compensated_copy_is_preferred():
    cells = table("FITC-A :: CD3", "Comp-FITC-A :: CD3")
    assert plain().fit_transform(cells).to_dict("list") == {"Comp-FITC-A :: CD3": [1, 1]}


def test_include_and_exclude():
    cells = table("Time", "CD3@FL1", "CD4@FL2")
    assert list(plain(["fl2", "time"]).fit_transform(cells)) == ["CD4", "Time"]
    assert list(plain(exclude=["cd3"]).fit_transform(cells)) == ["CD4"]
    for parameter in ("channels", "exclude"):
        with pytest.raises(ValueError, match=f"{parameter} names 'CD9'"):
            plain(**{parameter: ["CD9"]}).fit(cells)
        with pytest.raises(ValueError, match="list of channel names"):
            plain(**{parameter: "CD3"}).fit(cells)


def test_marker_with_a_stray_word_is_not_dropped():
    with pytest.raises(ValueError, match=r"CD4.*not numbers"):
        plain().fit(pd.DataFrame({"CD3": [1, 2, 3], "CD4": ["1", "2", "oops"]}))


@pytest.fixture
def tube(tmp_path):
    """A file of spilt values, with a function to choose its own matrix."""

    def write(own):
        cells = pd.DataFrame(TRUE @ MATRIX.to_numpy(), columns=["CD3", "CD4"])
        cells.attrs["detectors"] = {"CD3": "FITC-A", "CD4": "PE-A"}
        cells.attrs["spillover"] = {"detectors": list(MATRIX), "values": np.array(own).tolist()}
        write_fcs(tmp_path / "tube.fcs", cells)
        return tmp_path / "tube.fcs"

    return write


@pytest.mark.parametrize("on_reading", ["auto", False])
def test_own_matrix_once(tube, on_reading):
    cells = read_fcs(tube(MATRIX), compensation=on_reading)
    once = plain().fit_transform(cells)
    assert_allclose(once, TRUE, atol=1e-3)
    assert_allclose(plain().fit_transform(once), TRUE, atol=1e-3)
    assert_allclose(plain(compensation=False).fit_transform(cells), TRUE @ MATRIX, atol=1e-3)


@pytest.mark.parametrize("form", ["frame", "shuffled", "array", "csv", "excel", "no row names"])
def test_given_matrix_replaces_the_files_own(tube, form, tmp_path):
    path = tmp_path / "matrix.csv"
    options = {"excel": {"sep": ";", "decimal": ","}, "no row names": {"index": False}}
    MATRIX.to_csv(path, **options.get(form, {}))
    given = {"frame": MATRIX, "shuffled": MATRIX[::-1], "array": MATRIX.to_numpy()}.get(form, path)
    cells = read_fcs(tube([[1, 0.5], [0, 1]]))
    saved = pickle.dumps(plain(compensation=given).fit(cells))
    path.unlink()
    assert b"pandas" not in saved
    assert_allclose(pickle.loads(saved).transform(cells), TRUE, atol=1e-3)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((2, 2)), "singular"),
        (np.ones((2, 3)), "square"),
        (np.tri(3), "has 3"),
        (MATRIX, "FITC-A"),
    ],
)
def test_bad_matrix(matrix, message):
    with pytest.raises(ValueError, match=message):
        plain(compensation=matrix).fit(table("CD3", "CD4"))


def test_other_compensation_state_is_reported(tube):
    preprocessor = plain().fit(read_fcs(tube(MATRIX)))
    with pytest.warns(UserWarning, match=r"tube\.fcs is not compensated"):
        preprocessor.transform(read_fcs(tube(np.eye(2))))


def test_given_matrix_on_a_stack_without_record_is_reported():
    stack = pd.concat({n: pd.DataFrame(TRUE, columns=list(MATRIX)) for n in "ab"}, names=["sample"])
    with pytest.warns(UserWarning, match="second time"):
        plain(compensation=MATRIX).fit(stack)


@dataclass
class Handle:
    name: str
    loads: int = 0

    def load(self):
        self.loads += 1
        return table("Time", "CD3"), ["a", "b"]


def test_handles_stay_lazy_and_keep_names_and_labels():
    handles = [Handle(f"s{n}") for n in range(40)]
    preprocessor = Preprocessor(transformer=Arcsinh(5))
    results = preprocessor.fit_transform(handles)
    assert sum(handle.loads for handle in handles) == 5
    preprocessor.set_params(transformer__cofactor=1).fit(handles)
    cells, labels = pickle.loads(pickle.dumps(results[7])).load()
    assert (results[7].name, labels) == ("s7", ["a", "b"])
    assert_array_equal(cells, np.arcsinh([[0.2], [0.2]]))


def test_an_evenly_rising_fcs_channel_is_not_taken_for_row_numbers():
    table = pd.DataFrame({"A": np.arange(50.0), "B": np.arange(50.0) % 7})
    assert list(Preprocessor().fit_transform(table)) == ["B"]
    table.attrs["detectors"] = {"A": "A", "B": "B"}
    assert list(Preprocessor().fit_transform(table)) == ["A", "B"]
