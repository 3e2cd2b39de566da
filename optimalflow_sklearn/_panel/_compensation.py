"""Spillover matrices, and applying one to a table exactly once.

A matrix is plain data, ``{"detectors": [...], "values": [[...]]}``: row i is the share of dye i
that each detector sees. A table's ``attrs`` hold its file's matrix as "spillover", whether any
was applied as "compensated", and the one that we applied, and can undo, as "applied_spillover".
"""

import csv
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._channels import bare_detector, channels_of, name_key

Spillover = dict[str, Any]
_LARGEST_CONDITION = 1e8


def check_compensation(compensation: Any) -> Spillover | str | bool:
    """Return "auto", False, or the given matrix as checked plain values."""
    if compensation is False or compensation is None:
        return False
    if compensation is True or (isinstance(compensation, str) and compensation == "auto"):
        return "auto"
    if isinstance(compensation, str | os.PathLike):
        return _read_matrix(Path(compensation))
    if isinstance(compensation, Mapping) and set(compensation) == {"detectors", "values"}:
        return make_spillover(compensation["detectors"], compensation["values"], "compensation")
    if isinstance(compensation, pd.DataFrame):
        return _from_frame(compensation, "compensation")
    return make_spillover(None, compensation, "compensation")


def make_spillover(detectors: Any, values: Any, where: str) -> Spillover:
    """Check a matrix, in fractions or percentages, and return it as plain data."""
    try:
        matrix = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{where} must be a spillover matrix of numbers.") from None
    size = len(matrix) if matrix.ndim else 0
    if not size or matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise ValueError(f"{where} must be a square spillover matrix with no missing value.")
    if detectors is not None and len({name_key(str(name)) for name in detectors}) != size:
        raise ValueError(f"{where} must name each of its {size} channels once.")
    if np.allclose(np.diag(matrix), 100):
        matrix /= 100
    if not np.linalg.cond(matrix) < _LARGEST_CONDITION:
        raise ValueError(f"{where} is singular: its dyes cannot be told apart. Check its rows.")
    names = None if detectors is None else [str(name) for name in detectors]
    return {"detectors": names, "values": matrix.tolist()}


def _from_frame(frame: pd.DataFrame, where: str) -> Spillover:
    columns = [_detector(name) for name in frame.columns]
    rows, keys = [name_key(_detector(name)) for name in frame.index], list(map(name_key, columns))
    if sorted(rows) == sorted(keys):  # otherwise rows are dyes or numbers, in the columns' order
        frame = frame.iloc[[rows.index(key) for key in keys]]
    return make_spillover(columns, frame, where)


def _detector(name: Any) -> str:
    return bare_detector(str(name).split("::")[0])


def _read_matrix(path: Path) -> Spillover:
    if not path.is_file():
        raise FileNotFoundError(
            f'compensation must be "auto", False, a matrix or a CSV file; {path} does not exist.'
        )
    data = path.read_bytes()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    lines = [line for line in data.decode(encoding, "replace").splitlines() if line.strip(",;\t ")]
    if len(lines) < 2:
        raise ValueError(f"{path} must hold a row of channel names, then the spillover matrix.")
    separator = next((mark for mark in "\t;" if mark in lines[-1]), ",")
    header, *rows = csv.reader(lines, delimiter=separator)
    size = len(rows)
    if any(len(row) not in (size, size + 1) for row in (header, *rows)):
        raise ValueError(f"{path} must hold a row of channel names, then a square matrix.")
    values = [[value.replace(",", ".") for value in row[-size:]] for row in rows]
    names = [name.strip().lstrip("# ") for name in header[-size:]]
    return _from_frame(pd.DataFrame(values, [row[0] for row in rows], names), str(path))


def is_identity(spillover: Spillover) -> bool:
    """Tell whether a matrix changes nothing; instruments write one when none was set up."""
    return np.array_equal(spillover["values"], np.eye(len(spillover["values"])))


def is_compensated(table: pd.DataFrame) -> bool:
    """Tell whether a table's record or channel names say that it is compensated."""
    named_so = any(channel.is_compensated for channel in channels_of(table))
    return named_so or bool(table.attrs.get("compensated"))


def matrix_columns(table: pd.DataFrame, spillover: Spillover, where: str) -> list[Any]:
    """Return the column of `table` for each channel of a matrix."""
    channels = dict(zip(table.columns, channels_of(table), strict=True))
    if spillover["detectors"] is None:
        own, size = table.attrs.get("spillover"), len(spillover["values"])
        if own and len(own["values"]) == size:
            return matrix_columns(table, own, where)
        dyes = [key for key, c in channels.items() if not (c.is_scatter or c.bookkeeping)]
        if len(dyes) != size:
            raise ValueError(
                f"{where} has {len(dyes)} fluorescence channels, but the spillover matrix has "
                f"{size}. Give the matrix as a DataFrame that names its channels."
            )
        return dyes
    columns = []
    for name in spillover["detectors"]:
        key = name_key(name)
        found = [k for k, c in channels.items() if name_key(c.detector) == key]
        found = found or [k for k, c in channels.items() if name_key(c.name) == key]
        if len(found) != 1 or found[0] in columns:
            raise ValueError(
                f"{where} has no single channel for {name!r} of the spillover matrix; its "
                f"detectors are {[c.detector for c in channels.values()]}. Compensate before "
                "dropping channels, and name the matrix's columns by detector."
            )
        columns.append(found[0])
    return columns


def compensate(table: pd.DataFrame, compensation: Any, where: str) -> pd.DataFrame:
    """Return `table` under a checked `compensation`, first undoing another that we applied."""
    applied = table.attrs.get("applied_spillover")
    if compensation == "auto":
        compensation = table.attrs.get("spillover")
        if not compensation or is_compensated(table):
            return table
    if applied:
        if applied == compensation:
            return table
        table = _multiply(table, matrix_columns(table, applied, where), applied["values"])
        table.attrs["compensated"] = False
        del table.attrs["applied_spillover"]
    if not compensation or is_identity(compensation):
        return table
    if is_compensated(table):
        warnings.warn(
            f"{where} is already compensated, so the given matrix is not applied to it. "
            "To use that matrix, start from the uncompensated file.",
            stacklevel=3,
        )
        return table
    columns = matrix_columns(table, compensation, where)
    detectors = [channel.detector for channel in channels_of(table[columns])]
    table = _multiply(table, columns, np.linalg.inv(compensation["values"]))
    applied = {"detectors": detectors, "values": compensation["values"]}
    table.attrs.update(compensated=True, applied_spillover=applied)
    return table


def _multiply(table: pd.DataFrame, columns: list[Any], matrix: Any) -> pd.DataFrame:
    values = table[columns].to_numpy()
    dtype = np.float32 if values.dtype == np.float32 else np.float64
    result = table.copy()
    result[columns] = (values.astype(float) @ np.asarray(matrix)).astype(dtype)
    return result
