"""Write labels, memberships and other tables, in which text stays text."""

import codecs
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from numpy.typing import ArrayLike

from .._panel import Columns
from .._runtime import atomic_path
from ._cells import FORMATS, StrPath
from ._names import (
    as_text,
    escape,
)

_BLOCK_LINES = 2**14  # turned into text at once, within a core's cache
_EIGHT_FIELDS = np.array([",".join(f"{code:08b}") + "," for code in range(256)], "S16")


def write_labels(path: StrPath, labels: ArrayLike, confidence: ArrayLike | None = None) -> None:
    """Write each cell's label, and its confidence, as CSV, TSV or Parquet.

    In text files, a name that a spreadsheet would run as a formula gets a leading
    apostrophe, which `read_labels` removes.

    Parameters
    ----------
    path : str or path
        Its suffix chooses the format. The file is replaced whole or not at all.
    labels : array-like of shape (n_cells,)
        Written to the column ``label``.
    confidence : array-like of shape (n_cells,), optional
        Written to the column ``confidence``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from optimalflow_sklearn.io import read_labels
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "labels.csv")
    ...     write_labels(path, ["CD4+CD8-", "-ve"], [0.9, 0.6])
    ...     read_labels(path).tolist()
    ['CD4+CD8-', '-ve']
    """
    # Left to itself, pandas would turn each label into text.
    values = pd.Series(labels, dtype=getattr(labels, "dtype", None), copy=False)
    if confidence is not None and np.shape(confidence) != values.shape:
        raise ValueError(
            f"confidence needs one value for each of the {len(values)} labels, "
            f"got shape {np.shape(confidence)}."
        )
    numbers = {} if confidence is None else {"confidence": np.asarray(confidence, float)}
    if FORMATS.get(Path(path).suffix.lower()) != "text":
        return write_table(path, pd.DataFrame({"label": as_text(values), **numbers}))
    columns = [_csv_text(values), *(pa.array(each, from_pandas=True) for each in numbers.values())]
    _write_text(path, columns, ["label", *numbers])


def write_members(
    path: StrPath,
    members: pd.DataFrame,
    kept: np.ndarray | None = None,
    events: np.ndarray | None = None,
) -> None:
    """Write a column for each gate: Booleans in Parquet, and 1 or 0 in CSV.

    With `kept`, the rows of `members` are those events, and the others' are empty. `events` go
    in a last column.
    """
    is_text = Path(path).suffix.lower() == ".csv"
    if not is_text or kept is not None or events is not None:
        table = members.reset_index(drop=True).astype("Int8" if is_text else bool)
        if kept is not None:
            table = table.astype("Int8" if is_text else "boolean")
            table = table.set_axis(np.flatnonzero(kept)).reindex(range(len(kept)))
        if events is not None:
            table.insert(table.shape[1], "event", events, allow_duplicates=True)
        return write_table(path, table)
    header = ",".join('"' + escape(str(name)).replace('"', '""') + '"' for name in members)
    columns = [values.astype(bool, copy=False) for values in Columns(members)]
    with atomic_path(path) as draft, draft.open("wb") as file:
        file.write(codecs.BOM_UTF8 + header.encode() + b"\n")
        for start in range(0, len(members), _BLOCK_LINES):
            file.write(_as_lines([column[start : start + _BLOCK_LINES] for column in columns]).data)


def _as_lines(columns: list[np.ndarray]) -> np.ndarray:
    """Return CSV of Booleans as bytes, by looking up the text of eight columns at a time."""
    codes = np.zeros((-(-len(columns) // 8), len(columns[0])), np.uint8)
    for at, column in enumerate(columns):
        codes[at // 8] += column.view(np.uint8) * np.uint8(128 >> at % 8)
    lines = _EIGHT_FIELDS.take(codes.T).view(np.uint8)[:, : 2 * len(columns)].copy()
    lines[:, -1] = ord("\n")
    return lines


def write_table(path: StrPath, table: pd.DataFrame, *, index: bool = False) -> None:
    """Write any table as Parquet, or as CSV or TSV in which no text can become a formula."""
    suffix = Path(path).suffix.lower()
    if FORMATS.get(suffix) not in ("text", "parquet"):
        raise ValueError(f"Cannot write {path}: end its name in .csv, .tsv or .parquet.")
    table = table.reset_index(allow_duplicates=True) if index else table
    if FORMATS[suffix] == "text":
        return _write_text(path, [_csv_column(values) for _, values in table.items()], table)
    with atomic_path(path) as draft:
        table.rename(columns=str).to_parquet(draft, index=False)


def _write_text(path: StrPath, columns: list[pa.Array], names: Iterable[object]) -> None:
    delimiter = "," if Path(path).suffix.lower() == ".csv" else "\t"
    table = pa.table(columns, names=[escape(str(name)) for name in names])
    options = pyarrow.csv.WriteOptions(delimiter=delimiter, batch_size=_BLOCK_LINES)
    with atomic_path(path) as draft, draft.open("wb") as file:
        file.write(codecs.BOM_UTF8)  # without it, Excel assumes the local code page
        pyarrow.csv.write_csv(table, file, options)


def _csv_column(values: pd.Series) -> pa.Array:
    if values.dtype == float:  # a wide table has thousands, and pyarrow is slow to unwrap each
        return pa.array(values.to_numpy(), from_pandas=True)
    values = values.infer_objects()
    return pa.array(values) if values.dtype.kind in "iufb" else _csv_text(values)


def _csv_text(values: pd.Series) -> pa.Array:
    """Each text is held once, so that memory stays flat."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, found = values.cat.codes.to_numpy(), values.cat.categories
    else:
        codes, found = pd.factorize(values)
    texts = pa.array([None, *as_text(found, escape)], pa.string()).fill_null("")
    return pa.DictionaryArray.from_arrays(codes + 1, texts)  # a missing value is -1
