import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn._panel import column_values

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
    for values, (_, column) in zip(column_values(table), table.items(), strict=True):
        np.testing.assert_array_equal(values, column.to_numpy(), strict=True)
        assert values.dtype == object or np.shares_memory(values, column.to_numpy())


def test_a_table_without_rows_or_columns():
    assert [each.shape for each in column_values(one_array("C")[:0])] == [(0,)] * 3
    assert column_values(pd.DataFrame(index=range(3))) == []


@pytest.mark.parametrize("n_columns", [1, 2])
def test_a_missing_value_of_pandas_becomes_nan(n_columns):
    table = pd.DataFrame({n: pd.array([1.5, None]) for n in range(n_columns)})
    np.testing.assert_array_equal(column_values(table)[-1], [1.5, np.nan], strict=True)
