"""Tables from files that store each column's type, such as Parquet and AnnData."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from ..._panel import find_sample_column
from .._names import as_text, find_label_column, is_label_name
from ._numbers import holds_numbers, is_plain_numbers, parse_numbers


def settle_types(
    table: pd.DataFrame,
    text_columns: Collection[str],
    decimal: str | None,
    path: Path,
    sample_column: str | None,
) -> pd.DataFrame:
    """Make each column numbers or text, as it would be if it came from a CSV file."""
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise ValueError(f"{path}: two columns are named {repeated!r}. Rename or delete one.")
    text = {find_label_column(table, name, str(path)) for name in text_columns}
    text.update(table.attrs.pop("text", ()), [name for name in table if is_label_name(name)])
    spelled_numbers, sample_column = {}, find_sample_column(table, sample_column)
    for name, values in table.items():
        is_barcode = name == sample_column and _is_too_long(values)
        if name in text or is_barcode or values.dtype.kind not in "iuf":
            table[name] = as_text(values)
            is_names = name == sample_column and not is_plain_numbers(table[name].dropna())
            if name not in text and not is_names and holds_numbers(table[name].dropna()):
                spelled_numbers[name] = table[name].fillna("")
        elif values.dtype not in (np.float32, np.float64):
            table[name] = values.to_numpy(float, na_value=np.nan)

    def locate(name: str, row: int) -> str:
        return f"{path}, row {row + 1}, column {name!r}"

    for name, numbers in parse_numbers(spelled_numbers, decimal, ".", locate).items():
        table[name] = numbers
    return table


def _is_too_long(values: pd.Series) -> bool:
    """Tell whole numbers that a float would round."""
    return values.dtype.kind in "iu" and bool((values.abs() > 2**53).any())
