"""Sheets about samples, such as their donors, their treatments or their controls."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from .._runtime import list_some
from .._text import count
from ..io import column_names, read_cells, sample_stem
from ._checked import CheckedSample
from ._notices import collect_warnings
from ._options import Sheet
from ._run import Run
from ._task import Task

_OF_SAMPLES = re.compile("sample|file|fcs|^name$", re.IGNORECASE)


def read_sheet(sheet: Sheet, encoding: str | None = None) -> pd.DataFrame:
    """Return every column of a file as text, so that a sample named 007 keeps its name."""
    if isinstance(sheet, pd.DataFrame):
        return sheet if sheet.index.name is None else sheet.reset_index()
    path = Path(sheet)
    names = [name for name in column_names(path, encoding) if name[:2] not in ("", "__")]
    with collect_warnings():  # they are about tables of cells
        return read_cells(path, text_columns=names, encoding=encoding, sample_column=None)


def find_rows(
    sheet: pd.DataFrame, samples: Sequence[Task | CheckedSample], unlikely: str | None = None
) -> tuple[str, list[pd.Series]]:
    """Return the column that names most samples, and which of its rows name each.

    Donors and doses may be numbered as samples are. So a tie goes to a column that is headed as
    one of samples, and against the `unlikely` one.
    """
    found = {name: [_rows(sample, sheet[name]) for sample in samples] for name in sheet}

    def rank(name: str) -> tuple[int, bool, bool]:
        n_named = sum(rows.any() for rows in found[name])
        return n_named, name != unlikely, bool(_OF_SAMPLES.search(str(name)))

    best = max(found, key=rank)
    for name, own in found.items():
        if rank(name) == rank(best) and not all(map(pd.Series.equals, own, found[best])):
            raise ValueError(
                f"The sheet's columns {best!r} and {name!r} both name the samples, in different "
                "rows. Head the right one 'sample', and only that one."
            )
    return best, found[best]


def describe_samples(
    sheet: pd.DataFrame, samples: Sequence[Task | CheckedSample], run: Run
) -> pd.DataFrame:
    """Return a sheet's other columns, with a row for each sample that it names."""
    column, found = find_rows(sheet, samples)
    rows: dict[str, pd.DataFrame] = {}
    for sample, chosen in zip(samples, found, strict=True):
        if len(own := sheet[chosen].drop(columns=column).drop_duplicates()) > 1:
            raise ValueError(
                f"The sample sheet has {len(own)} different rows for {sample.name!r}. Keep one, or "
                "tell the files apart by their folders."
            )
        rows |= {sample.name: own} if len(own) else {}
    missing = [sample.name for sample in samples if sample.name not in rows]
    if not rows:
        raise ValueError(
            f"The sample sheet names none of the samples, {list_some(missing)}. It needs a column "
            "of their names or their files', and others beside it."
        )
    if missing:
        run.warn(f"The sample sheet lacks {count(len(missing), 'sample')}: {list_some(missing)}.")
    return pd.concat(rows).droplevel(-1)


def _rows(sample: Task | CheckedSample, names: pd.Series) -> pd.Series:
    """Return which rows name a sample, in the most exact of the ways that any does."""
    names = names.astype("string").fillna("").str.strip().str.replace("\\", "/").str.casefold()
    spellings = [sample.name, sample.part]
    if sample.path is not None:
        parts = Path(os.path.abspath(sample.path)).parts
        spellings += ["/".join(parts[start:]).replace("//", "/") for start in range(len(parts))]
        spellings.append(sample_stem(sample.path))
    matches = [names == spelling.casefold() for spelling in spellings if spelling]
    return next((rows for rows in matches if rows.any()), matches[0]).astype(bool)
