"""Read FCS and LMD files as tables."""

import json
import os
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._panel import (
    POPULATION_CHANNEL,
    Channel,
    Spillover,
    check_compensation,
    compensate,
    is_compensated,
    is_identity,
    is_isotope,
    make_spillover,
    matrix_columns,
)
from ._segments import DataSet, number, read_data_set

CODES_KEYWORD = "OPTIMALFLOW_POPULATIONS"
COMPENSATED_KEYWORD = "OPTIMALFLOW_COMPENSATED"
_SPILLOVER_KEYWORDS = ("$SPILLOVER", "SPILL", "SPILLOVER", "$SPILL")


def read_fcs(
    path: str | os.PathLike[str],
    raw: bool = False,
    *,
    dataset: int = 0,
    compensation: Any = "auto",
    all_channels: bool = False,
) -> pd.DataFrame:
    """Read an FCS 2.0 to 3.2 file, or an LMD file.

    Parameters
    ----------
    path : path-like
    raw : bool, default=False
        Return every channel as stored, named by detector, and ignore the options that change
        values. Otherwise gain and log amplification are undone, and columns are named by marker,
        else detector; a repeated marker becomes "marker (detector)".
    dataset : int, default=0
        Which data set to read, if the file has several.
    compensation : "auto", False, DataFrame, array or path, default="auto"
        The file's own spillover matrix, none, or a given one with a row for each dye and a
        column for each detector. A file that was exported compensated is left as it is.
    all_channels : bool, default=False
        Keep time, event length and other channels that do not describe the cell.

    Returns
    -------
    DataFrame of shape (n_events, n_channels)
        Row i is event i. Its ``attrs`` hold "source", "detectors", "compensated" and, where
        the file tells, "kind" and "spillover".

    Examples
    --------
    >>> import pandas as pd, tempfile
    >>> from optimalflow_sklearn.io import read_fcs, write_fcs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_fcs(f"{folder}/a.fcs", pd.DataFrame({"Time": [0, 1], "CD4": [12.5, 900]}))
    ...     read_fcs(f"{folder}/a.fcs")
         CD4
    0   12.5
    1  900.0
    """
    compensation, where = check_compensation(compensation), os.fspath(path)
    stored = read_data_set(path, dataset)
    detectors = _detectors(stored)
    if raw:
        table = pd.DataFrame(dict(zip(detectors, stored.columns, strict=True)), dtype=float)
        table.attrs["source"] = Path(path).name
        return table
    names = _column_names(stored)
    table = pd.DataFrame(dict(zip(names, _scale_values(stored), strict=True)))
    table.attrs = {"source": Path(path).name, "detectors": dict(zip(names, detectors, strict=True))}
    table.attrs["compensated"] = is_compensated(table) or COMPENSATED_KEYWORD in stored.keywords
    if not table.attrs["compensated"]:
        try:
            if spillover := _own_spillover(stored, table):
                table.attrs["spillover"] = spillover
        except ValueError as error:
            if compensation == "auto":
                warnings.warn(f"{where} is left uncompensated. {error}", stacklevel=2)
    if kind := _kind(stored):
        table.attrs["kind"] = kind
    table = compensate(table, compensation, where)
    if not all_channels:
        kept = {n: d for n, d in zip(names, detectors, strict=True) if not _bookkeeping(n, d)}
        table = table.drop(columns=[name for name in names if name not in kept])
        table.attrs["detectors"] = kept
    return table


def describe_fcs(
    path: str | os.PathLike[str], dataset: int = 0
) -> tuple[dict[str, str], pd.DataFrame]:
    """Return a file's keywords and a table of its channels, without reading its events."""
    stored = read_data_set(path, dataset, data=False)
    names, detectors = _column_names(stored), _detectors(stored)
    channels = {
        "column": names,
        "detector": detectors,
        "marker": stored.each("S"),
        "bits": stored.each("B"),
        "range": stored.each("R"),
        "amplification": stored.each("E"),
        "gain": stored.each("G"),
        "left_out": [_bookkeeping(n, d) or "" for n, d in zip(names, detectors, strict=True)],
    }
    summary = {"FCS version": stored.version, "$TOT": str(stored.n_events)}
    return summary | stored.keywords, pd.DataFrame(channels)


def read_fcs_labels(path: str | os.PathLike[str], dataset: int = 0) -> np.ndarray | None:
    """Return the labels that `write_fcs` stored in a file, or None if it has none."""
    if CODES_KEYWORD not in read_data_set(path, dataset, data=False).keywords:
        return None
    stored = read_data_set(path, dataset)
    try:
        names = {"0": None} | json.loads(stored.keywords[CODES_KEYWORD])
        codes = stored.columns[stored.each("N").index(POPULATION_CHANNEL)]
        used, positions = np.unique(codes, return_inverse=True)
        return np.array([names[f"{code:g}"] for code in used], dtype=object)[positions]
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"{os.fspath(path)} has a code table that does not fit its channel "
            f"{POPULATION_CHANNEL}; another program may have changed it. Gate the file again."
        ) from None


def _bookkeeping(column: str, detector: str) -> str | None:
    return Channel.parse(column, detector).bookkeeping


def _unique(names: list[str]) -> list[str]:
    result: list[str] = []
    for name in names:
        candidate, copy = name, 1
        while candidate in result or (copy > 1 and candidate in names):
            copy += 1
            candidate = f"{name} #{copy}"
        result.append(candidate)
    return result


def _detectors(stored: DataSet) -> list[str]:
    return _unique([name or f"P{n}" for n, name in enumerate(stored.each("N"), 1)])


def _column_names(stored: DataSet) -> list[str]:
    detectors = _detectors(stored)
    # Placeholders such as "-" name nothing.
    markers = [m if re.search(r"[^\W_]", m) and m != "NA" else "" for m in stored.each("S")]
    names = [marker or detector for marker, detector in zip(markers, detectors, strict=True)]
    counts = Counter(names)
    pairs = zip(names, detectors, strict=True)
    return _unique([n if counts[n] == 1 or n == d else f"{n} ({d})" for n, d in pairs])


def _amplification(keyword: str) -> tuple[float, float]:
    """Return the decades of a log amplifier, or 0, and its value at channel 0."""
    decades, _, start = keyword.partition(",")
    return number(decades, 0), number(start, 0) or 1  # "4,0" is a common way to write "4,1"


def _scale_values(stored: DataSet) -> list[np.ndarray]:
    is_single = all(
        values.dtype == np.float32 or (values.dtype.kind == "u" and values.max() <= 2**24)
        for values in stored.columns
    )
    scaled = []
    for values, *keywords in zip(stored.columns, *map(stored.each, "NERG"), strict=True):
        detector, (decades, start) = keywords[0], _amplification(keywords[1])
        top, gain = number(keywords[2], 0), number(keywords[3], 1)
        # Floats are linear by the standard, whatever $PnE says, unless they are channel numbers.
        is_log = decades > 0 and top > 0
        if is_log and values.dtype.kind == "f":
            is_log = 0 <= values.min() <= values.max() <= top <= 2**16
        values = values.astype(float)
        if detector.casefold() == "time":
            values *= number(stored.keywords.get("$TIMESTEP", ""), 1) or 1
        elif is_log:
            values = start * 10 ** (decades * values / top)
        elif gain > 0:
            values /= gain
        scaled.append(values.astype(np.float32) if is_single else values)
    return scaled


def _own_spillover(stored: DataSet, table: pd.DataFrame) -> Spillover | None:
    """Return the file's matrix, named by the table's detectors, unless it changes nothing."""
    key = next((k for k in _SPILLOVER_KEYWORDS if stored.keywords.get(k, "").strip("0 ,")), None)
    if key is None:
        return None
    first, *fields = (field.strip() for field in stored.keywords[key].rstrip(", ").split(","))
    size, detectors = int(number(first, 0)), _detectors(stored)
    if len(fields) == size:  # channel names alone: no matrix was set up
        return None
    if size < 1 or len(fields) != size + size**2:
        raise ValueError(f"Its {key} keyword does not hold channel names and a square matrix.")
    numbered = {str(n): detector for n, detector in enumerate(detectors, 1)}
    names = [name if name in detectors else numbered.get(name, name) for name in fields[:size]]
    spillover = make_spillover(names, np.reshape(fields[size:], (size, size)), f"Its {key} keyword")
    if is_identity(spillover):
        return None
    columns = matrix_columns(table, spillover, "It")
    return spillover | {"detectors": [table.attrs["detectors"][column] for column in columns]}


def _kind(stored: DataSet) -> str | None:
    """Return the technology, if the keywords are an instrument's and not a converted table's."""
    instrument = stored.keywords.get("$CYT", "").casefold()
    if re.search("cytof|helios|dvs", instrument) or sum(map(is_isotope, stored.each("N"))) > 1:
        return "mass"
    has_matrix = any(key in stored.keywords for key in _SPILLOVER_KEYWORDS)
    has_log = any(_amplification(keyword)[0] > 0 for keyword in stored.each("E"))
    has_voltage = any(number(keyword, 0) > 0 for keyword in stored.each("V"))
    was_acquired = instrument and "$BTIM" in stored.keywords
    return "fluorescence" if has_matrix or has_log or has_voltage or was_acquired else None
