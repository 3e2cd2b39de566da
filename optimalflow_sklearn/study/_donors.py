"""Tell each sample's donor, from a sample sheet or from a pattern of names."""

import os
import re
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from .._panel import name_key
from .._runtime import list_some
from ..io import sample_stem
from ._cohort import CheckedSample
from ._console import count
from ._samples import part_name
from ._sheets import read_sheet

_FIELD = "{donor}"
_DONOR_COLUMN = re.compile(
    r"(?:donor|patient|subject|participant|individual|mouse|animal)(?:id|no|number|name)?"
)


def find_donors(samples: Sequence[CheckedSample], args: Namespace) -> list[str]:
    """Return the donor of each sample, by --donors."""
    if _FIELD in args.donors:
        donors = [_from_pattern(sample, args.donors) for sample in samples]
        remedy = f"The pattern must match a whole name, as '{_FIELD}_*' matches 'D1_blood'."
    elif Path(args.donors).is_file():
        donors = _from_sheet(samples, Path(args.donors), args)
        remedy = "The sheet needs a row for each sample, with its name or its file's."
    else:
        raise ValueError(
            f"--donors {args.donors!r} is neither a file nor a pattern such as '{_FIELD}_*'."
        )
    if missing := [s.name for s, donor in zip(samples, donors, strict=True) if not donor]:
        raise ValueError(
            f"--donors gives no donor for {count(len(missing), 'sample')}: {list_some(missing)}. "
            + remedy
        )
    return donors


def _from_pattern(sample: CheckedSample, pattern: str) -> str:
    signs = {_FIELD: "([^/]+?)", "*": "[^/]*?", "?": "[^/]"}
    pieces = re.split(r"(\{donor\}|\*|\?)", pattern)
    rule = "".join(signs.get(piece) or re.escape(piece) for piece in pieces)
    # A pattern with folders in it, such as "{donor}/*", is matched to the end of the path.
    path = Path(os.path.abspath(sample.path)).parts[-pattern.count("/") - 1 :]
    names = (sample.name, "/".join([*path[:-1], sample_stem(sample.path)]), "/".join(path))
    return next((found[1] for name in names if (found := re.fullmatch(rule, name))), "")


def _from_sheet(samples: Sequence[CheckedSample], path: Path, args: Namespace) -> list[str]:
    sheet = read_sheet(path, args.encoding)
    column = _donor_column(list(sheet), args.donor_column, path)
    # The samples are named in whichever column knows most of them. Donors may be numbered as
    # samples are, so their column loses a tie.
    columns = sorted(sheet, key=lambda name: name == column)
    found = [[_rows(sample, sheet[name]) for sample in samples] for name in columns]
    donors = []
    best = max(found, key=lambda each: sum(rows.any() for rows in each))
    for sample, rows in zip(samples, best, strict=True):
        if len(own := sheet.loc[rows, column].dropna().unique()) > 1:
            raise ValueError(
                f"{path} gives {sample.name!r} several donors: {list_some(own)}. Keep one row, "
                "or tell the files apart by their folders."
            )
        donors.append(own[0] if len(own) else "")
    return donors


def _donor_column(columns: list[str], given: str | None, path: Path) -> str:
    if given is None:
        found = [name for name in columns if _DONOR_COLUMN.fullmatch(name_key(name))]
    else:
        found = [name for name in columns if name_key(name) == name_key(given)]
    if len(found) != 1:
        raise ValueError(
            f"{path} has no single column named {given or 'donor, patient or the like'}. Name "
            f"one of {list_some(columns)} with --donor-column."
        )
    return found[0]


def _rows(sample: CheckedSample, names: pd.Series) -> pd.Series:
    """Return which rows name a sample, in the most exact of the ways that any does."""
    names = names.fillna("").str.replace("\\", "/").str.casefold()
    parts = Path(os.path.abspath(sample.path)).parts
    paths = ["/".join(parts[start:]).replace("//", "/") for start in range(len(parts))]
    spellings = [sample.name, part_name(sample.source), *paths, sample_stem(sample.path)]
    matches = [names == spelling.casefold() for spelling in spellings if spelling]
    return next((rows for rows in matches if rows.any()), matches[0])
