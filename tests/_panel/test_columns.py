import tracemalloc

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn._data import check_columns
from optimalflow_sklearn._panel import Columns

CELLS = np.arange(12, dtype=np.float32).reshape(4, 3)


def one_array(order):
    return pd.DataFrame(CELLS.copy(order), columns=list("aab"), copy=False)


@pytest.mark.parametrize(
    "table",
    [
        one_array("C"),
        one_array("F").iloc[::2, ::-1],
        one_array("F").assign(added=CELLS[:, 0]),
        one_array("F").assign(number=range(4), text=list("wxyz")),
        pd.DataFrame({"a": CELLS[:, 0].copy(), "b": CELLS[:, 1].astype(float)}, copy=False),
    ],
)
def test_columns_keep_their_order_and_type_and_are_not_copied(table):
    for values, (_, column) in zip(Columns(table), table.items(), strict=True):
        np.testing.assert_array_equal(values, column.to_numpy(), strict=True)
        assert values.dtype == object or np.shares_memory(values, column.to_numpy())


def test_a_table_without_rows_or_columns():
    assert [each.shape for each in Columns(one_array("C")[:0])] == [(0,)] * 3
    assert not list(Columns(pd.DataFrame(index=range(3))))


@pytest.mark.parametrize("n_columns", [1, 2])
@pytest.mark.parametrize("dtype", ["Float64", "Int8", "boolean", "bool[pyarrow]", ">f8"])
def test_a_missing_value_becomes_nan(n_columns, dtype):
    table = pd.DataFrame({n: pd.array([True, None], dtype) for n in range(n_columns)})
    np.testing.assert_array_equal(Columns(table).floats(-1), [1.0, np.nan], strict=True)


def test_only_the_columns_that_are_asked_for_are_converted():
    names = pd.Categorical.from_codes(np.zeros(10**5, int), ["a"])
    table = pd.DataFrame({"name": names, "CD3": np.ones(10**5, np.float32)})
    tracemalloc.start()
    columns = Columns(table)
    assert columns["CD3"].dtype == columns.floats(1).dtype == np.float32
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(table)


@pytest.mark.parametrize("dtype", [">f4", "i2", "Float32", object])
def test_a_marker_of_any_type_is_checked(dtype):
    table = pd.DataFrame({"CD3": pd.array([1, 2], dtype), "text": ["a", "b"]})
    assert check_columns("Model", table, ["CD3"], "s")[0].tolist() == [1, 2]
    with pytest.raises(ValueError, match="Sample 's' has NaN or infinity in marker 'CD3'"):
        check_columns("Model", table.assign(CD3=np.array([1, np.nan], ">f4")), ["CD3"], "s")


def test_categories_are_no_marker_even_if_they_are_floats():
    table = pd.DataFrame({"dose": pd.Categorical([0.5, 1.5])})
    with pytest.raises(ValueError, match="not numbers"):
        check_columns("Model", table, ["dose"], "s")
