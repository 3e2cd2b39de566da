"""Read and write files that hold one label a cell, and write tables safely."""

import codecs
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from numpy.typing import ArrayLike

from .._runtime import atomic_path, list_some
from ._cells import FORMATS, StrPath, file_format, read_cells, read_parquet
from ._names import (
    as_text,
    escape,
    find_label_column,
    is_label_name,
    is_row_number_name,
    unescape,
    warn_similar_labels,
)
from .tables import filled_width, find_layout, read_rows, read_utf8

_MAX_TITLE_ROWS = 20
_BLOCK_LINES = 8192  # stay in a core's cache


def read_labels(
    path: StrPath,
    column: str | None = None,
    *,
    n_cells: int | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read one label a cell from CSV, TSV, plain text, Parquet or AnnData.

    Parameters
    ----------
    path : str or path
        A table, or a list with one label a line, in the order of the cells.
    column : str, optional
        By default the column named ``label``, ``population`` or the like, or the only one.
    n_cells : int, optional
        The number of labels to expect; any other is an error.
    encoding : str, optional
        As in `read_cells`.

    Returns
    -------
    Series of shape (n_cells,)
        Text, missing only where the file's cell is empty.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "labels.csv")
    ...     _ = path.write_text("Population\\nNA\\n01\\n")
    ...     read_labels(path).tolist()
    ['NA', '01']
    """
    path = Path(path)
    kind = file_format(path)
    if kind == "text":
        table = _read_text(path, column, n_cells, encoding)
    else:
        table = read_parquet(path) if kind == "parquet" else read_cells(path, sample_column=None)
    if table.index.dtype.kind in "iu" and not table.index.is_monotonic_increasing:
        warnings.warn(
            f"{path} was saved with its rows out of order. Labels are matched to cells by "
            "position, so sort it by its index unless the cells are in the same order.",
            stacklevel=2,
        )
    others = [name for name in table if not is_row_number_name(name)]
    name = find_label_column(table, column, str(path))
    if name is None and len(others) != 1:
        raise ValueError(
            f"{path} has no column named label or population. Name one of {list_some(others)}."
        )
    for numbering in table.columns.difference([*others, name or ""]).union(table.columns[:1]):
        if is_row_number_name(numbering):
            _check_order(table[numbering], path)
    labels = as_text(table[name or others[0]], unescape if kind == "text" else str)
    if n_cells is not None and len(labels) != n_cells:
        raise ValueError(
            f"{path} has {len(labels)} labels for {n_cells} cells. It needs one row a cell, "
            "in the same order, under a header such as 'label'."
        )
    series = pd.Series(labels, name="label", dtype=object)
    warn_similar_labels(series.unique(), str(path))
    return series


def _check_order(numbers: pd.Series, path: Path) -> None:
    if (pd.to_numeric(numbers, errors="coerce").diff() < 0).any():
        raise ValueError(
            f"{path}: the row numbers in column {numbers.name!r} are out of order. Labels are "
            "matched to cells by position: sort the file, or delete that column if it is right."
        )


def _read_text(
    path: Path, column: str | None, n_cells: int | None, encoding: str | None
) -> pd.DataFrame:
    data = read_utf8(path, encoding)
    layout = find_layout(data, path)
    # The commas of a plain list of names such as "Q1: CD4+ , CD8-" separate nothing.
    names = [] if layout is None else layout.names
    if layout and (
        column in names or any(is_label_name(n) or is_row_number_name(n) for n in names)
    ):
        rows = [row for row in read_rows(data, layout.separator, path) if row[1]]
        rows = [(line, row) for line, row in rows if line > layout.header_line]
    else:
        names, rows = _split_list(list(read_rows(data, "\x1f", path)), column, n_cells, path)
    for line, row in rows:
        if len(row) != len(names) and filled_width(row) not in (0, len(names)):
            raise ValueError(
                f"{path}, line {line}: {len(row)} value(s) for {len(names)} columns. "
                "Correct or delete the line."
            )
    if len(set(names)) < len(names):
        raise ValueError(f"{path} names a column twice: {list_some(names)}. Rename or delete one.")
    cells = _drop_padding([row for _, row in rows], n_cells)
    padded = [row[: len(names)] + [""] * (len(names) - len(row)) for row in cells]
    return pd.DataFrame(padded, columns=names, dtype=object)


def _split_list(
    rows: list[tuple[int, list[str]]], column: str | None, n_cells: int | None, path: Path
) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Return the header and the rows of a file of one column, which may have no header."""
    values = [unescape("".join(row)) for _, row in rows]
    for position, value in enumerate(values[:_MAX_TITLE_ROWS]):
        is_header = value.casefold() == column.casefold() if column else is_label_name(value)
        # What comes again below is no title but a label, and so is a "Cluster" that follows it.
        if is_header and set(filter(None, values[:position])).isdisjoint(values[position:]):
            return [value], rows[position + 1 :]
    if column is None and values[0] in values[1:]:  # a header does not come again
        return ["label"], rows
    # Counting blank last lines would take a first label for a header, and shift all the others.
    n_below = max((at for at, (_, row) in enumerate(rows) if row), default=0)
    is_numbering = is_row_number_name(values[0]) and len(set(values)) > n_below
    if column is None and n_below == n_cells and values[0].isidentifier() and not is_numbering:
        return ["label"], rows[1:]
    raise ValueError(
        f"{path} has no column named {column or 'label'!r}; its first line is {values[0]!r}. "
        "Name the label column, or add the header 'label'."
    )


def _drop_padding(rows: list[list[str]], n_cells: int | None) -> list[list[str]]:
    """Drop blank rows only where they cannot be cells without a label."""
    if n_cells is not None and len(filled := [r for r in rows if filled_width(r)]) == n_cells:
        return filled
    while rows and (
        len(rows) > n_cells and not filled_width(rows[-1]) if n_cells else not rows[-1]
    ):
        rows.pop()
    return rows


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
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "labels.csv")
    ...     write_labels(path, ["CD4+CD8-", "-ve"], [0.9, 0.6])
    ...     read_labels(path).tolist()
    ['CD4+CD8-', '-ve']
    """
    table = pd.DataFrame({"label": as_text(labels)}, copy=False)
    if confidence is not None:
        if np.shape(confidence) != (len(table),):
            raise ValueError(
                f"confidence needs one value for each of the {len(table)} labels, "
                f"got shape {np.shape(confidence)}."
            )
        table["confidence"] = np.asarray(confidence, float)
    write_table(path, table)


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
    columns = [values.to_numpy(bool) for _, values in members.items()]
    # Each line is as long as the next, so it is filled in as bytes: many times faster.
    lines = np.full((_BLOCK_LINES, 2 * len(columns)), ord(","), np.uint8)
    lines[:, -1] = ord("\n")
    with atomic_path(path) as draft, draft.open("wb") as file:
        file.write(codecs.BOM_UTF8 + header.encode() + b"\n")
        for start in range(0, len(members), _BLOCK_LINES):
            block = np.array([column[start : start + _BLOCK_LINES] for column in columns], np.uint8)
            lines[: block.shape[1], ::2] = (block + ord("0")).T
            file.write(lines[: block.shape[1]].data)


def write_table(path: StrPath, table: pd.DataFrame, *, index: bool = False) -> None:
    """Write any table as Parquet, or as CSV or TSV in which no text can become a formula."""
    suffix = Path(path).suffix.lower()
    if FORMATS.get(suffix) not in ("text", "parquet"):
        raise ValueError(f"Cannot write {path}: end its name in .csv, .tsv or .parquet.")
    table = table.reset_index(allow_duplicates=True) if index else table
    with atomic_path(path) as draft:
        if FORMATS[suffix] == "parquet":
            table.rename(columns=str).to_parquet(draft, index=False)
            return
        columns = [_csv_column(values) for _, values in table.items()]
        safe = pa.table(columns, names=[escape(str(name)) for name in table.columns])
        with draft.open("wb") as file:
            file.write(codecs.BOM_UTF8)  # without it, Excel assumes the local code page
            options = pyarrow.csv.WriteOptions(
                batch_size=_BLOCK_LINES, delimiter="," if suffix == ".csv" else "\t"
            )
            pyarrow.csv.write_csv(safe, file, options)
    del columns, safe
    pa.default_memory_pool().release_unused()  # or Arrow keeps it while the next sample is gated


def _csv_column(values: pd.Series) -> pa.Array:
    values = values.infer_objects()
    if values.dtype.kind in "iufb":
        return pa.array(values)
    codes, found = pd.factorize(values)
    texts = pa.array([*as_text(found, escape), None], pa.string()).fill_null("")
    codes[codes < 0] = len(found)  # a missing value takes the last
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32), texts)
