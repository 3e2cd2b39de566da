"""Take a table's columns without the time that pandas spends on each."""

import numpy as np
import pandas as pd


def without_attrs(table: pd.DataFrame) -> pd.DataFrame:
    """Return the same data, of which pandas can take columns without copying `attrs` for each."""
    return pd.DataFrame(table, copy=False)


def column_values(table: pd.DataFrame) -> list[np.ndarray]:
    """Return each column's values, uncopied where NumPy can hold them."""
    table = without_attrs(table)
    first = table.iloc[:1]
    if np.may_share_memory(first.to_numpy(), first.to_numpy()):  # so they are one array already
        return list(table.to_numpy().T)
    return [values.to_numpy() for _, values in table.items()]


def columns_by_name(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return `column_values` of a table whose columns have distinct names."""
    return dict(zip(table.columns.tolist(), column_values(table), strict=True))
