"""The samples within one file: its data sets, and the values of its sample column."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from .._panel import cell_samples, find_sample_column
from .._runtime import list_some
from ._cells import (
    ReadOptions,
    column_names,
    compensate_file,
    complete_options,
    file_format,
    read_with_samples,
)
from .fcs import find_data_set, list_data_sets, name_data_sets, only_markers, sample_channel

_Whole = tuple[pd.DataFrame, pd.Categorical | None]
# The concatenated file read last, so that it is parsed once and not once for each of its samples.
_latest: list[tuple[object, _Whole]] = []


@dataclass(frozen=True)
class Part:
    """Where a sample lies in its file."""

    name: str = ""  # empty if the file holds no other
    dataset: int | None = None
    value: str | None = None  # in the sample column
    n_before: int = 0  # events in the other data sets, which a side file of labels covers too
    n_after: int = 0


def find_parts(path: Path, given: ReadOptions) -> list[Part]:
    """Return a file's samples, under the `given` options of `read_cells`."""
    options, parts = complete_options(given), []
    for whole in _data_sets(path, options["dataset"]):
        samples = None
        if _has_sample_column(path, whole.dataset, options["sample_column"], options["encoding"]):
            samples = _read_whole(path, options | {"dataset": whole.dataset})[1]
        if samples is None or len(samples.categories) == 1:
            parts.append(whole)
            continue
        for value in samples.categories:
            name = f"{whole.name}_{value}" if whole.name else value
            parts.append(Part(name, whole.dataset, value, whole.n_before, whole.n_after))
    return parts


def _data_sets(path: Path, chosen: int | None) -> list[Part]:
    if chosen is not None or file_format(path) != "fcs":
        return [Part(dataset=chosen)]
    texts, problem = list_data_sets(path)
    if problem:
        warnings.warn(problem, stacklevel=4)
    names, counts = name_data_sets(texts), [text.n_events for text in texts]
    filled = [at for at, count in enumerate(counts) if count != 0]
    if len(texts) == 1 or not filled:
        return [Part(dataset=0)]
    if empty := [name for name, count in zip(names, counts, strict=True) if count == 0]:
        message = f"{path} has no events in data set {list_some(empty)}, which is left out."
        warnings.warn(message, stacklevel=4)
    ends = np.cumsum([0, *(count or 0 for count in counts)], dtype=object)
    return [Part(names[at], at, None, ends[at], ends[-1] - ends[at + 1]) for at in filled]


def _has_sample_column(
    path: Path, dataset: int | None, given: str | None, encoding: str | None
) -> bool:
    if given is None:
        return False
    if file_format(path) != "fcs":
        found = find_sample_column(column_names(path, encoding), given)
    else:
        try:
            found = sample_channel(find_data_set(path, dataset or 0), given)
        except ValueError:  # a damaged well fails when it is loaded, and stops no other
            return False
    if found is None and given != "auto":
        raise ValueError(f"{path} has no sample column {given!r}. Check its spelling.")
    return found is not None


def read_part(
    path: Path, part: Part, given: ReadOptions
) -> tuple[pd.DataFrame, np.ndarray | None, int]:
    """Return a sample's table, its rows unless it is a whole data set, and that set's length."""
    options = complete_options(given | {"dataset": part.dataset})
    if part.value is None:
        table, column = read_with_samples(path, options)
        if column is not None and column.name in table:
            del table[column.name]
        return table, None, len(table)
    whole, samples = _read_whole(path, options)
    if samples is None or part.value not in samples.categories:
        raise ValueError(f"{path} has changed: it no longer holds the sample {part.value!r}.")
    rows = np.flatnonzero(samples == part.value)
    table, kind = whole.iloc[rows].reset_index(drop=True), file_format(path)
    table = compensate_file(table, options["compensation"], kind, f"{path}, sample {part.value!r},")
    if kind == "fcs" and not options["all_channels"]:
        table = only_markers(table, find_data_set(path, part.dataset or 0))
    return table, rows, len(whole)


def _read_whole(path: Path, options: ReadOptions) -> _Whole:
    """Return an uncompensated data set, less its sample column, and each cell's sample."""
    # A matrix may cover a channel that is no marker, so those are dropped only after it is applied.
    options, state = options | {"compensation": False, "all_channels": True}, path.stat()
    key = (path, state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns, options)
    for known, whole in _latest[:]:
        if known == key:
            return whole
    _latest.clear()
    table, column = read_with_samples(path, options)
    if column is None:
        return table, None
    samples = cell_samples(column, str(path))
    if column.name in table:
        del table[column.name]
    if samples is not None and len(samples.categories) > 1:
        _latest[:] = [(key, (table, samples))]
    return table, samples
