"""Tell each sample's donor, from a sample sheet or from a pattern of names."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from .._panel import name_key
from .._runtime import list_some
from .._text import count
from ..io import sample_stem
from ._checked import CheckedSample
from ._options import Sheet, option_error
from ._sheets import find_rows, read_sheet

_FIELD = "{donor}"
_DONOR_COLUMN = re.compile(
    r"(?:donor|patient|subject|participant|individual|mouse|animal)(?:id|no|number|name)?"
)


def find_donors(
    samples: Sequence[CheckedSample], source: Sheet, column: str | None, encoding: str | None
) -> list[str]:
    """Return the donor of each sample."""
    if isinstance(source, str) and _FIELD in source:
        donors = [_from_pattern(sample, source) for sample in samples]
        remedy = f"The pattern must match a whole name, as '{_FIELD}_*' matches 'D1_blood'."
    elif isinstance(source, pd.DataFrame) or Path(source).is_file():
        donors = _from_sheet(samples, source, column, encoding)
        remedy = "The sheet needs a row for each sample, with its name or its file's."
    else:
        raise option_error(
            f"--donors {source!r} is neither a file nor a pattern such as '{_FIELD}_*'."
        )
    if missing := [s.name for s, donor in zip(samples, donors, strict=True) if not donor]:
        raise option_error(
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


def _from_sheet(
    samples: Sequence[CheckedSample], path: Sheet, given: str | None, encoding: str | None
) -> list[str]:
    sheet, donors = read_sheet(path, encoding), []
    path = "The sheet" if isinstance(path, pd.DataFrame) else path
    column = _donor_column(list(sheet), given, str(path))
    best = find_rows(sheet, samples, column)[1]
    for sample, rows in zip(samples, best, strict=True):
        if len(own := sheet.loc[rows, column].dropna().unique()) > 1:
            raise ValueError(
                f"{path} gives {sample.name!r} several donors: {list_some(own)}. Keep one row, "
                "or tell the files apart by their folders."
            )
        donors.append(str(own[0]) if len(own) else "")
    return donors


def _donor_column(columns: list[str], given: str | None, path: str) -> str:
    if given is None:
        found = [name for name in columns if _DONOR_COLUMN.fullmatch(name_key(name))]
    else:
        found = [name for name in columns if name_key(name) == name_key(given)]
    if len(found) != 1:
        raise option_error(
            f"{path} has no single column named {given or 'donor, patient or the like'}. Name "
            f"one of {list_some(columns)} with --donor-column."
        )
    return found[0]
