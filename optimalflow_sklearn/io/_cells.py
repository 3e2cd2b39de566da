"""Read a table of cells from any supported file."""

import importlib
import os
from collections.abc import Collection
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from ._names import (
    as_text,
    find_label_column,
    is_label_name,
    is_row_number_name,
    warn_similar_labels,
)
from .fcs import read_fcs, read_fcs_labels
from .tables import holds_numbers, parse_numbers, read_delimited

StrPath = str | os.PathLike[str]
FORMATS = {
    **dict.fromkeys([".fcs", ".lmd"], "fcs"),
    **dict.fromkeys([".csv", ".tsv", ".txt", ".tab"], "text"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    ".h5ad": "anndata",
}


def read_cells(
    path: StrPath,
    *,
    text_columns: Collection[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    layer: str | None = None,
    compensation: Any = "auto",
) -> pd.DataFrame:
    """Read one sample from FCS, LMD, CSV, TSV, Parquet or AnnData.

    Parameters
    ----------
    path : str or path
        The file.
    text_columns : list of str, default=()
        Columns that are not markers although they hold numbers. Those named ``label``,
        ``population`` and the like need not be listed.
    decimal : {".", ","}, optional
        The decimal mark of a text file. Needed only if its numbers, like 1,234, leave it open.
    encoding : str, optional
        The encoding of a text file that is not UTF-8 or UTF-16, such as ``"cp1252"``.
    layer : str, optional
        The layer of an AnnData file to read instead of ``X``.
    compensation : default="auto"
        For FCS files, as in `read_fcs`.

    Returns
    -------
    DataFrame of shape (n_cells, n_columns)
        In the file's order. Markers are numbers; labels and other columns are text, missing
        only where the cell is empty. A column of row numbers is left out. The labels that
        `write_fcs` stored come back in the column ``label``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cells.csv")
    ...     _ = path.write_text("CD3;CD4;label\\n1,5;0,25;NA\\n")
    ...     read_cells(path)
       CD3   CD4 label
    0  1.5  0.25    NA
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.', ',' or None, got {decimal!r}.")
    path = Path(path)
    text_columns = [text_columns] if isinstance(text_columns, str) else text_columns
    kind = file_format(path)
    if kind == "fcs":
        table = read_fcs(path, compensation=compensation)
        if (labels := read_fcs_labels(path)) is not None:
            table["label"] = as_text(labels)
        return table
    if kind == "text":
        table = read_delimited(path, text_columns, decimal, encoding)
    else:
        stored = read_parquet(path) if kind == "parquet" else _read_anndata(path, layer)
        table = _settle_types(stored, text_columns, decimal, path)
    for name in list(table):
        if name not in text_columns and _numbers_rows(name, table[name]):
            del table[name]
        elif name in text_columns or is_label_name(name):
            warn_similar_labels(table[name].unique(), str(path))
    table.attrs["source"] = path.name
    return table


def file_format(path: Path) -> str:
    """Return "fcs", "text", "parquet" or "anndata", by the file's first bytes or its suffix."""
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise FileNotFoundError(f"{path} {problem}.")
    with path.open("rb") as file:
        start = file.read(5)
    if start in (b"FCS2.", b"FCS3."):
        return "fcs"
    if kind := FORMATS.get(Path(path.name.lower().removesuffix(".gz")).suffix):
        return kind
    raise ValueError(f"{path} is not a kind of file that can be read. Use {', '.join(FORMATS)}.")


def import_extra(module: str, extra: str, path: StrPath) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'Reading {path} needs {module}: in a clone of the project, pip install ".[{extra}]"'
        ) from error


def read_parquet(path: Path) -> pd.DataFrame:
    """Return a Parquet file's columns, with any named index among them, as text."""
    try:
        table = pd.read_parquet(path)
    except (ValueError, OSError) as error:
        raise ValueError(f"{path} is not a whole Parquet file. Copy or save it again.") from error
    for name in table.index.names:
        if name is not None and name not in table and not is_row_number_name(str(name)):
            table[name] = as_text(table.index.get_level_values(name))
    return table.reset_index(drop=True).rename(columns=str)


def _read_anndata(path: Path, layer: str | None) -> pd.DataFrame:
    anndata = import_extra("anndata", "anndata", path)
    try:
        data = anndata.read_h5ad(path)
    except (OSError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is not a whole AnnData file. Copy or save it again.") from error
    values = data.X if layer is None else data.layers.get(layer)
    if values is None:
        raise ValueError(
            f"{path} has no values in {layer or 'X'!r}. Set layer to one of {list(data.layers)}."
        )
    markers = pd.DataFrame(values.toarray() if issparse(values) else values, columns=data.var_names)
    notes = pd.DataFrame({name: as_text(v) for name, v in data.obs.items() if name not in markers})
    table = pd.concat([markers, notes], axis=1).rename_axis(columns=None)
    table.attrs["text"] = list(notes)
    return table


def _settle_types(
    table: pd.DataFrame, text_columns: Collection[str], decimal: str | None, path: Path
) -> pd.DataFrame:
    """Make each column numbers or text, as it would be if it came from a CSV file."""
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise ValueError(f"{path}: two columns are named {repeated!r}. Rename or delete one.")
    text = {find_label_column(table, name, str(path)) for name in text_columns}
    text.update(table.attrs.pop("text", ()), [name for name in table if is_label_name(name)])
    spelled_numbers = {}
    for name, values in table.items():
        if name in text or values.dtype.kind not in "iuf":
            table[name] = as_text(values)
            if name not in text and holds_numbers(table[name].dropna()):
                spelled_numbers[name] = table[name].fillna("")
        elif values.dtype not in (np.float32, np.float64):
            table[name] = values.to_numpy(float, na_value=np.nan)

    def locate(name: str, row: int) -> str:
        return f"{path}, row {row + 1}, column {name!r}"

    for name, numbers in parse_numbers(spelled_numbers, decimal, ".", locate).items():
        table[name] = numbers
    return table


def _numbers_rows(name: str, values: pd.Series) -> bool:
    if values.dtype.kind != "f" or not (is_row_number_name(name) or name in ("X", "...1")):
        return False
    is_named = name not in ("X", "...1")  # R's names for a nameless column; X may be a position
    return bool((values % 1 == 0).all() if is_named else (values.diff()[1:] == 1).all())
