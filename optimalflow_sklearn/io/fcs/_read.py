"""Read FCS and LMD files as tables."""

import json
import os
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ..._panel import (
    POPULATION_CHANNEL,
    CheckedCompensation,
    Compensation,
    Spillover,
    check_compensation,
    compensate,
    find_sample_column,
    is_compensated,
    is_isotope,
    parse_spillover,
    record_spillover,
)
from ..._runtime import large_array
from .._names import warn_pooled
from ._chain import list_data_sets
from ._channels import (
    amplification,
    column_names,
    detector_names,
    precision,
    reasons_left_out,
    scales,
)
from ._segments import DataSet, find_data_set
from ._text import number

CODES_KEYWORD = "OPTIMALFLOW_POPULATIONS"
COMPENSATED_KEYWORD = "OPTIMALFLOW_COMPENSATED"
TRANSFORMED_KEYWORD = "TRANSFORMATION"  # flowCore writes it, also for linear values
SPILLOVER_KEYWORDS = ("$SPILLOVER", "SPILL", "SPILLOVER", "$SPILL")


def read_fcs(
    path: str | os.PathLike[str],
    raw: bool = False,
    *,
    dataset: int | None = None,
    compensation: Compensation = "auto",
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
    dataset : int, default=None
        Which data set to read, from 0. By default the first, with a warning if the file holds
        other samples too; `SampleFile.split` gives them all.
    compensation : "auto", False, DataFrame, array or path, default="auto"
        The file's own spillover matrix, none, or a given one with a row for each dye and a
        column for each detector. A file that was exported compensated or transformed is left
        as it is.
    all_channels : bool, default=False
        Keep time, event length and other channels that do not describe the cell.

    Returns
    -------
    DataFrame of shape (n_events, n_channels)
        Row i is event i. Its ``attrs`` hold "source", "detectors", "compensated" and, where
        the file tells, "kind", "spillover" and the "instrument" with its settings. "compensated"
        is None for transformed values.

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
    compensation, stored = check_compensation(compensation), choose_data_set(path, dataset)
    if raw:
        columns = zip(detector_names(stored), stored.columns(), strict=True)
        with np.errstate(invalid="ignore"):  # a signalling NaN
            table = pd.DataFrame(dict(columns), dtype=float)
        table.attrs["source"] = Path(path).name
        return table
    table, samples = read_events(stored, compensation, all_channels, "auto")
    if samples is not None and samples.name not in table:
        warn_pooled(samples, stored.path)
    return table


def choose_data_set(path: str | os.PathLike[str], dataset: int | None) -> DataSet:
    """Return the data set asked for, or else the first, with a warning if there are others."""
    stored = find_data_set(path, 0 if dataset is None else dataset)
    if dataset is None:
        texts, problem = list_data_sets(path)
        if problem:
            warnings.warn(problem, stacklevel=3)
        if len(texts) > 1:
            warnings.warn(
                f"{stored.path} holds {len(texts)} data sets, and only the first is read. "
                "SampleFile(path).split() gives one sample for each; dataset= chooses one.",
                stacklevel=3,
            )
    return stored


def read_events(
    stored: DataSet,
    compensation: CheckedCompensation,
    all_channels: bool,
    sample_column: str | None,
) -> tuple[pd.DataFrame, pd.Series | None]:
    """Return the table that `read_fcs` describes, and its sample column if it has one."""
    names, detectors = column_names(stored), detector_names(stored)
    is_dropped = [bool(reason) and not all_channels for reason in reasons_left_out(stored)]
    # One array, with the channels to drop at its end, so that the events are never copied.
    order, curves = np.argsort(is_dropped, kind="stable"), scales(stored)
    values = large_array((len(names), stored.n_events), precision(stored))
    with np.errstate(over="ignore", invalid="ignore"):
        for rows, block in stored.blocks():
            for place, at in enumerate(order):
                values[place, rows] = curves[at].apply(block[at])
    table = pd.DataFrame(values.T, columns=[names[at] for at in order], copy=False)
    by_column = dict(zip(names, detectors, strict=True))
    table.attrs = {"source": Path(stored.path).name, "detectors": by_column}
    table.attrs["instrument"] = _settings(stored)
    table.attrs["compensated"] = is_compensated(table) or is_stored_compensated(stored)
    if not table.attrs["compensated"]:
        try:
            if spillover := own_spillover(stored):
                is_processed = TRANSFORMED_KEYWORD in stored.keywords
                record_spillover(table, spillover, is_processed=is_processed)
        except ValueError as error:
            table.attrs["unused_spillover"] = str(error)
    if not table.attrs.get("transformed"):
        table.attrs |= {"kind": kind} if (kind := _kind(stored)) else {}
    elif TRANSFORMED_KEYWORD not in stored.keywords:
        table.attrs["unused_spillover"] = "Its values are as small as transformed ones."
    table = compensate(table, compensation, stored.path, copy=False)
    column = sample_channel(stored, sample_column)
    samples = None if column is None else table[column].copy()
    kept = np.r_[: is_dropped.count(False), len(names) : table.shape[1]]  # with any unmixed dyes
    table = table.iloc[:, kept if table.shape[1] > len(names) else slice(len(kept))].copy(
        deep=False
    )
    table.attrs["detectors"] = {name: by_column.get(name, name) for name in table}
    return table, samples


def sample_channel(stored: DataSet, given: str | None) -> str | None:
    """Return the column that numbers the samples, by its own name or its detector's."""
    names = column_names(stored)
    columns = dict(zip([*detector_names(stored), *names], names * 2, strict=True))
    found = find_sample_column(columns, given)
    return None if found is None else columns[found]


def is_stored_compensated(stored: DataSet) -> bool:
    """Tell whether the keywords or the kind of file say that the events are compensated."""
    return stored.is_lmd_first or COMPENSATED_KEYWORD in stored.keywords


def describe_fcs(
    path: str | os.PathLike[str], dataset: int = 0
) -> tuple[dict[str, str], pd.DataFrame]:
    """Return a file's keywords and a table of its channels, without reading its events."""
    stored = find_data_set(path, dataset)
    channels = {
        "column": column_names(stored),
        "detector": detector_names(stored),
        "marker": stored.each("S"),
        "bits": stored.each("B"),
        "range": stored.each("R"),
        "amplification": stored.each("E"),
        "gain": stored.each("G"),
        "left_out": reasons_left_out(stored),
    }
    summary = {"FCS version": stored.version, "$TOT": str(stored.n_events)}
    return summary | stored.keywords, pd.DataFrame(channels)


def stored_labels(stored: DataSet) -> np.ndarray | None:
    """Return the labels that `write_fcs` stored in a data set, or None if it has none."""
    if CODES_KEYWORD not in stored.keywords:
        return None
    try:
        names = {"0": None} | json.loads(stored.keywords[CODES_KEYWORD])
        at = stored.each("N").index(POPULATION_CHANNEL)
        codes = np.concatenate([block[at] for _, block in stored.blocks()])
        used, positions = np.unique(codes, return_inverse=True)
        return np.array([names[f"{code:g}"] for code in used], dtype=object)[positions]
    except (KeyError, TypeError, ValueError, RecursionError):
        raise ValueError(
            f"{stored.path} has a code table that does not fit its channel "
            f"{POPULATION_CHANNEL}; another program may have changed it. Gate the file again."
        ) from None


def own_spillover(stored: DataSet) -> Spillover | None:
    """Return the matrix in the keywords, with any channel numbers turned into detectors."""
    key = next((k for k in SPILLOVER_KEYWORDS if stored.keywords.get(k, "").strip("0 ,")), None)
    if key is None or not (found := parse_spillover(stored.keywords[key], f"Its {key} keyword")):
        return None
    detectors = detector_names(stored)
    numbered = {str(n): detector for n, detector in enumerate(detectors, 1)}
    names = [n if n in detectors else numbered.get(n, n) for n in found["detectors"]]
    return found | {"detectors": names}


def _settings(stored: DataSet) -> dict[str, str | dict[str, float]]:
    """Return the cytometer's name, and each detector's voltage, gain and range if it has one."""
    settings: dict[str, str | dict[str, float]] = {"$CYT": stored.keywords.get("$CYT", "").strip()}
    for letter in "VGR":
        pairs = zip(detector_names(stored), stored.each(letter), strict=True)
        values = {detector: number(text, 0) for detector, text in pairs}
        settings[f"$Pn{letter}"] = {detector: v for detector, v in values.items() if v > 0}
    return settings


def _kind(stored: DataSet) -> str | None:
    """Return the technology, if the keywords are an instrument's and not a converted table's."""
    instrument = stored.keywords.get("$CYT", "").casefold()
    if re.search("cytof|helios|dvs", instrument) or sum(map(is_isotope, stored.each("N"))) > 1:
        return "mass"
    has_matrix = any(key in stored.keywords for key in SPILLOVER_KEYWORDS)
    has_log = any(amplification(keyword)[0] > 0 for keyword in stored.each("E"))
    has_voltage = any(number(keyword, 0) > 0 for keyword in stored.each("V"))
    was_acquired = instrument and "$BTIM" in stored.keywords
    return "fluorescence" if has_matrix or has_log or has_voltage or was_acquired else None
