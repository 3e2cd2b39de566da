from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn import CytometryMetaClusterer
from optimalflow_sklearn._data._samples import Cohort
from optimalflow_sklearn._estimator._base import Estimator

A = pd.DataFrame({"CD3": [1.0, 2.0], "CD4": [3.0, 4.0]})
B = pd.DataFrame({"CD4": [7.0], "CD3": [5.0]})


@dataclass
class Handle:
    name: str
    table: pd.DataFrame

    def load(self):
        return self.table, ["T"] * len(self.table)


def read(X, y=None, groups=None):
    return Cohort(X, y, groups).fit_map(Estimator(), lambda s: (s.name, s.cells.tolist()))


@pytest.mark.parametrize(
    ("X", "groups"),
    [
        (pd.concat({"b": A, "a": B}, names=["sample"]), None),
        (pd.concat({"b": A, "a": B}, names=["sample"]).droplevel(1), None),
        (pd.concat({"x": A, "y": B}, names=["sample"]), ["b", "b", "a"]),
        (np.array([[1, 3], [5, 7], [2, 4]]), ["b", "a", "b"]),
        ({"b": A, "a": B}, None),
        ([A, B], ["b", "a"]),
        ([Handle("b", A), Handle("a", B)], None),
    ],
)
def test_every_form_gives_the_same_stream(X, groups):
    assert read(X, groups=groups) == [("b", [[1, 3], [2, 4]]), ("a", [[5, 7]])]


def test_results_return_to_their_rows():
    cohort = Cohort(np.zeros((4, 1)), groups=["x", "y", "x", "y"])
    joined = cohort.assemble([np.array(["a", "b"]), np.array(["long", "c"])])
    assert joined.tolist() == ["a", "long", "b", "c"]


def test_unnamed_samples_warn_and_say_how_to_name_them():
    with pytest.warns(UserWarning, match="pd.concat"):
        read(A)


def test_float32_is_not_copied():
    X = np.ones((4, 2), dtype=np.float32)
    cells = Cohort(X, groups=[0, 0, 1, 1]).fit_map(Estimator(), lambda sample: sample.cells)
    assert all(np.shares_memory(part, X) for part in cells)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ({"a": A, "b": B[["CD3"]]}, r"'b' lacks the marker.*CD4"),
        ({"b": B[["CD3"]], "a": A}, r"'b' lacks the marker.*CD4"),
        (pd.concat({"a": A, "b": B[["CD3"]]}, names=["sample"]), "'b' lacks the marker 'CD4'"),
        ({"a": A, "b": A[:0]}, "'b' is empty"),
        ({"b": A[:0], "a": A}, "'b' is empty"),
        ({"b": np.empty((0, 2)), "a": np.ones((2, 2))}, "'b' is empty"),
        ({"a": A.replace(4.0, np.inf)}, "'a' has NaN or infinity in marker 'CD4', in 1 of 2"),
        ({"a": A.replace(1.0, np.nan)}, "'a' has NaN or infinity in marker 'CD3'"),
        ({"a": A.assign(label="T")}, r"\['label'\] that are not numbers"),
        ({"a": A.set_axis(["CD3", "CD3"], axis=1)}, "twice"),
        ({"a": A, "b": A.set_axis(["CD3", 488], axis=1)}, "'b' has column names.*488"),
        ([A.set_axis(pd.MultiIndex.from_tuples([("FL1", "CD3"), ("FL2", "")]), axis=1)], "text"),
        ([Handle("a", A), Handle("a", B)], "Several samples are named 'a'"),
        (A.set_axis(pd.Index(["a", None], name="sample")), "missing sample name"),
        ([pd.concat({"a": A, "b": B}, names=["sample"])], "holds several samples"),
    ],
)
def test_bad_samples_are_named(X, message):
    with pytest.raises(ValueError, match=message):
        read(X)


def test_labels_must_match_their_cells():
    with pytest.raises(ValueError, match="'b' has 1 cells but 2 labels"):
        read({"a": A, "b": B}, [[0, 1], [0, 1]])
    with pytest.raises(ValueError, match="sequence of 2 samples"):
        read([A, B], [0, 1, 1])


def test_labels_stacked_in_another_order_are_refused():
    X = pd.concat({"a": A, "b": A}, names=["sample"])
    y = pd.concat({"b": pd.Series([1, 1]), "a": pd.Series([0, 0])}, names=["sample"])
    with pytest.raises(ValueError, match="X and y name different samples"):
        Cohort(X, y)
    assert [list(part) for part in Cohort(X, y.loc[X.index]).labels()] == [[0, 0], [1, 1]]


def test_a_stack_whose_level_has_no_name_warns():
    with pytest.warns(UserWarning, match='none named "sample"'):
        Cohort(pd.concat({"a": A, "b": B}))


def test_errors_list_only_a_few_names():
    wide = pd.DataFrame(np.ones((2, 50))).add_prefix("CD")
    for X in ({"a": wide, "b": wide.add_suffix("x")}, {"a": wide.iloc[:, :1], "b": wide}):
        with pytest.raises(ValueError, match=r"and 4\d more") as error:
            CytometryMetaClusterer().fit(X, {"a": [0, 0], "b": [0, 0]})
        assert len(str(error.value)) < 300
