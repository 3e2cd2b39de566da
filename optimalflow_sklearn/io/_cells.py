"""Read a table of cells from any supported file."""

import importlib
import os
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TypedDict, cast

import numpy as np
import pandas as pd
import pyarrow.parquet

from .._panel import (
    Compensation,
    NonFiniteWarning,
    anndata_markers,
    check_compensation,
    compensate,
    find_sample_column,
)
from .._runtime import list_some
from ._names import (
    as_text,
    is_label_name,
    is_row_number_name,
    warn_pooled,
    warn_similar_labels,
)
from .fcs import choose_data_set, describe_fcs, read_events, stored_labels
from .tables import find_layout, read_delimited, read_utf8, settle_types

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
    compensation: Compensation = "auto",
    dataset: int | None = None,
    all_channels: bool = False,
    sample_column: str | None = "auto",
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
        For FCS and AnnData files, as in `read_fcs`.
    dataset, all_channels : optional
        For FCS files, as in `read_fcs`.
    sample_column : str or None, default="auto"
        A warning is given if this column, by default one named ``sample`` or the like, names
        several samples. `SampleFile.split` reads them apart.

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
    options = ReadOptions(
        text_columns=text_columns,
        decimal=decimal,
        encoding=encoding,
        layer=layer,
        compensation=compensation,
        dataset=dataset,
        all_channels=all_channels,
        sample_column=sample_column,
    )
    table, samples = read_with_samples(Path(path), complete_options(options))
    if samples is not None:
        warn_pooled(samples, os.fspath(path))
    return table


class ReadOptions(TypedDict, total=False):
    """The options of `read_cells`, as a handle passes them on."""

    text_columns: Collection[str]
    decimal: str | None
    encoding: str | None
    layer: str | None
    compensation: Compensation
    dataset: int | None
    all_channels: bool
    sample_column: str | None


def complete_options(given: ReadOptions) -> ReadOptions:
    """Check some options, and add the defaults of `read_cells` for the others."""
    defaults = read_cells.__kwdefaults__ or {}
    if unknown := given.keys() - defaults.keys():
        raise TypeError(f"read_cells has no option {list_some(unknown)}. Check its spelling.")
    options = cast(ReadOptions, defaults) | given
    if options["decimal"] not in (None, ".", ","):
        raise ValueError(f"decimal must be '.', ',' or None, got {options['decimal']!r}.")
    text = options["text_columns"]
    return options | {"text_columns": [text] if isinstance(text, str) else list(text)}


def read_with_samples(path: Path, options: ReadOptions) -> tuple[pd.DataFrame, pd.Series | None]:
    """Return what `read_cells` does, and the sample column if there is one."""
    kind, text, sample_column = file_format(path), options["text_columns"], options["sample_column"]
    if kind == "fcs":
        matrix = check_compensation(options["compensation"])
        events = choose_data_set(path, options["dataset"])
        table, samples = read_events(events, matrix, options["all_channels"], sample_column)
        if (labels := stored_labels(events)) is not None:
            table["label"] = as_text(labels)
        return table, samples
    if kind == "text":
        table = read_delimited(path, text, options["decimal"], options["encoding"], sample_column)
    else:
        stored = read_parquet(path) if kind == "parquet" else _read_anndata(path, options["layer"])
        stored.index = pd.RangeIndex(len(stored))
        table = settle_types(stored, text, options["decimal"], path, sample_column)
    column = find_sample_column(table, sample_column)
    samples = None if column is None else table[column]
    for name in list(table):
        if name not in text and _numbers_rows(name, table[name]):
            del table[name]
        elif name in text or is_label_name(name):
            warn_similar_labels(table[name].unique(), str(path))
    table.attrs["source"] = path.name
    if kind == "text" and (gaps := [n for n, v in table.items() if _has_gaps(v)]):
        message = f"{path} has empty, NaN or infinite values in {list_some(gaps)}. Drop those rows."
        warnings.warn(message, NonFiniteWarning, stacklevel=3)
    return compensate_file(table, options["compensation"], kind, str(path)), samples


def compensate_file(
    table: pd.DataFrame, compensation: Compensation, kind: str, where: str
) -> pd.DataFrame:
    """Compensate a freshly read table, if its kind of file records whether it was."""
    if kind in ("fcs", "anndata"):
        return compensate(table, check_compensation(compensation), where, copy=kind != "fcs")
    is_auto = isinstance(compensation, str) and compensation == "auto"
    if not (is_auto or isinstance(compensation, bool | None)):
        warnings.warn(
            f"{where} is a table, which is read as it is, so the given matrix is not applied. If "
            "it is uncompensated, give the matrix to Preprocessor(compensation=...).",
            stacklevel=4,
        )
    return table


def _has_gaps(values: pd.Series) -> bool:
    return values.dtype.kind == "f" and not np.isfinite(values.to_numpy()).all()


def column_names(path: Path, encoding: str | None = None) -> list[str]:
    """Return the names of a file's columns, and of an FCS file's detectors, at little cost."""
    kind = file_format(path)
    if kind == "fcs":
        return describe_fcs(path)[1][["column", "detector"]].to_numpy().ravel().tolist()
    if kind == "text":
        layout = find_layout(read_utf8(path, encoding), path)
        return [] if layout is None else layout.names
    if kind == "parquet":
        with _whole_file(path, "Parquet"):
            return pyarrow.parquet.read_schema(path).names
    anndata = import_extra("anndata", "anndata", path)
    with _whole_file(path, "AnnData"):
        data = anndata.read_h5ad(path, backed="r")
    data.file.close()
    return [*map(str, data.var_names), *map(str, data.obs)]


@contextmanager
def _whole_file(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is not a whole {kind} file. Copy or save it again.") from error


def format_of(path: Path) -> str | None:
    """Return the kind of data that a file's name promises, if any."""
    return FORMATS.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def file_format(path: Path) -> str:
    """Return "fcs", "text", "parquet" or "anndata", by the file's first bytes or its suffix."""
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise FileNotFoundError(f"{path} {problem}.")
    with path.open("rb") as file:
        start = file.read(5)
    if start in (b"FCS2.", b"FCS3."):
        return "fcs"
    kind = format_of(path)
    if kind == "fcs" and path.suffix.lower() == ".gz":
        raise ValueError(f"{path} is compressed. Unpack it first.")
    if kind:
        return kind
    raise ValueError(f"{path} is not a kind of file that can be read. Use {', '.join(FORMATS)}.")


def import_extra(module: str, extra: str, path: StrPath) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'Reading {path} needs {module}: pip install {module}, or in a clone ".[{extra}]"'
        ) from error


def read_parquet(path: Path) -> pd.DataFrame:
    """Return a Parquet file's columns, with any named index among them, as text."""
    with _whole_file(path, "Parquet"):
        table = pd.read_parquet(path)
    for name in table.index.names:
        if name is not None and name not in table and not is_row_number_name(str(name)):
            table[name] = as_text(table.index.get_level_values(name))
    return table.rename(columns=str)


def _read_anndata(path: Path, layer: str | None) -> pd.DataFrame:
    anndata = import_extra("anndata", "anndata", path)
    with _whole_file(path, "AnnData"):
        data = anndata.read_h5ad(path)
    markers = anndata_markers(data, layer, str(path))
    notes = pd.DataFrame({name: as_text(v) for name, v in data.obs.items() if name not in markers})
    table = pd.concat([markers, notes], axis=1)
    table.attrs = {**markers.attrs, "text": list(notes)}
    return table


def _numbers_rows(name: str, values: pd.Series) -> bool:
    if values.dtype.kind != "f" or not (is_row_number_name(name) or name in ("X", "...1")):
        return False
    is_named = name not in ("X", "...1")  # R's names for a nameless column; X may be a position
    return bool((values % 1 == 0).all() if is_named else (values.diff()[1:] == 1).all())
