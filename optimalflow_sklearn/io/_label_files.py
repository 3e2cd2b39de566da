"""Read files that hold one label a cell."""

import warnings
from pathlib import Path

import pandas as pd

from .._runtime import list_some
from ._cells import StrPath, file_format, read_cells, read_parquet
from ._names import (
    as_text,
    find_label_column,
    is_label_name,
    is_row_number_name,
    unescape,
    warn_similar_labels,
)
from .tables import filled_width, find_layout, read_rows, read_utf8

_MAX_TITLE_ROWS = 20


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
    may_be_header = column is None and values[0].isidentifier() and not is_numbering
    if may_be_header and n_cells in (n_below, len(rows) - 1):
        if n_cells != n_below:
            warnings.warn(
                f"{path}: {values[0]!r} is taken for a header, and the blank last line for a cell "
                "without a label. If it is a cell's label, add the header 'label' above it.",
                stacklevel=4,
            )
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
