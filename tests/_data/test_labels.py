import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn._data._labels import encode_labels


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (["T", None, "B", "T"], ["B", "T"]),
        (("T", np.nan, "B", "T"), ["B", "T"]),
        (pd.Series(["T", pd.NA, "B", "T"], dtype="string"), ["B", "T"]),
        (pd.Categorical(["T", None, "B", "T"], ["T", "unused", "B"]), ["B", "T"]),
        ([10, None, -1, 10], [-1, 10]),
        (np.array([10, np.nan, 2, 10]), [2, 10]),
        (pd.array([10, None, 2, 10], dtype="Int64"), [2, 10]),
        ([True, None, False, True], [False, True]),
    ],
)
def test_codes_index_the_sorted_labels(y, expected):
    codes, labels = encode_labels(y)
    assert codes.tolist() == [1, -1, 0, 1]
    assert labels.tolist() == expected


def test_nothing_labelled():
    codes, labels = encode_labels([None, np.nan])
    assert (codes.tolist(), labels.tolist()) == ([-1, -1], [])


@pytest.mark.parametrize(
    ("y", "message"),
    [(["B", 1], "mix text"), ([0.5, 1], "continuous"), ([np.inf], "continuous"), ([[1]], "1d")],
)
def test_bad_labels(y, message):
    with pytest.raises(ValueError, match=message):
        encode_labels(y)
