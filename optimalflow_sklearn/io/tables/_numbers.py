"""Turn columns of text into numbers, without guessing what a comma or a point means."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..._runtime import RemedyError

_MISSING = r"(?i:n/?a|nan|null|[-+]?inf(?:inity)?|#[a-z/0]+[!?]?|#+)"
_LIKE_A_NUMBER = re.compile(rf"\W*\d[\d.,'\s]*(?:[eE][-+]?\d+)?\W*|\W*\d+[.,]\d.*|{_MISSING}")
_NOT_FINITE = r"(?i:|na|nan|[-+]?inf(?:inity)?)"
_MOST_NOT_FINITE = 0.1  # of a column; more are not stray events but a fault of the table
_LONGEST_NUMBER = 100  # characters; the patterns are slow on far longer text
_AMBIGUOUS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
# A float holds 15 digits. "1E2" may be a well, whereas programs write 1.0E2 or 1e+02.
_PLAIN = r"-?(?:0|[1-9]\d{0,14})(?:[.,]\d+(?:[eE][-+]?\d+)?|[eE][-+]\d+)?"
_OTHER_MARK = {".": ",", ",": "."}

Locate = Callable[[str, int], str]


def holds_numbers(values: pd.Series) -> bool:
    """Tell a marker, however damaged, from a column of text: one number is enough."""
    stripped = (value.strip() for value in values.unique())
    return any(len(text) <= _LONGEST_NUMBER and _LIKE_A_NUMBER.fullmatch(text) for text in stripped)


def is_plain_numbers(values: pd.Series) -> bool:
    """Tell samples' numbers from names that must stay text: "12b", "007", or "1.10" with "1.1"."""
    spellings = pd.Series(values.unique(), dtype="string[pyarrow]").str.strip().drop_duplicates()
    if not spellings.str.fullmatch(_PLAIN).all():
        return False
    return spellings.str.replace(",", ".").astype(float).is_unique


def could_be_grouped(values: pd.Series) -> bool:
    """Tell whether parsed numbers might all have been written as 1.234 for 1234."""
    thousands = values.to_numpy() * 1000.0
    return bool(np.allclose(thousands, thousands.round(), rtol=0, atol=1e-6))


def parse_numbers(
    columns: dict[str, pd.Series], decimal: str | None, usual: str | None, locate: Locate
) -> dict[str, np.ndarray]:
    """Parse columns that share one number format.

    The decimal mark is `decimal`, else the one that some value proves, else `usual`.
    `locate` describes the place of a column's row, for errors.
    """
    columns = {name: _tidy(values) for name, values in columns.items()}
    mark = decimal or _proven_mark(columns) or usual
    if decimal is None:
        _refuse_ambiguous(columns, mark, locate)
    mark = mark or "."
    numbers = {}
    for name, values in columns.items():
        valid = values.str.fullmatch(_pattern(mark))
        if 0 < (~valid).mean() <= _MOST_NOT_FINITE:
            valid |= values.str.fullmatch(_NOT_FINITE)
            values = values.mask(values.str.fullmatch("(?i:|na)"), "nan")
        if not valid.all():
            row = int(np.argmin(valid))
            value = values.iloc[row]
            problem = (
                f"{value[:_LONGEST_NUMBER]!r} is not a number" if value else "the value is missing"
            )
            problem = f"{locate(name, row)}: {problem}. Correct it or delete the row"
            raise RemedyError(
                f"{problem}; if the column is not a marker, name it in text_columns.",
                f"{problem}; if the column is not a marker, delete the column.",
            )
        plain = values.str.replace(f"[{_OTHER_MARK[mark]}' ]", "", regex=True)
        numbers[name] = plain.str.replace(",", ".").to_numpy(object).astype(float)
    return numbers


def _tidy(values: pd.Series) -> pd.Series:
    values = values.astype("string[pyarrow]").str.strip()
    for typeset, plain in (("\u2212", "-"), ("\u2019", "'"), ("\xa0", " "), ("\u202f", " ")):
        values = values.str.replace(typeset, plain)
    return values


def _pattern(mark: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{_OTHER_MARK[mark]}' ]\d{{3}})+)"
    return rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


def _proven_mark(columns: dict[str, pd.Series]) -> str | None:
    """Return the mark under which more of the values are numbers."""
    point, comma = (
        sum(values.str.fullmatch(_pattern(mark)).sum() for values in columns.values())
        for mark in ".,"
    )
    return None if point == comma else "." if point > comma else ","


def _refuse_ambiguous(columns: dict[str, pd.Series], mark: str | None, locate: Locate) -> None:
    """Read 1,234 as 1234 only where another value, like 1,234.5, shows that digits are grouped."""
    group = _OTHER_MARK[mark] if mark else ".,"
    if mark and any(v.str.contains(rf"[{group}]\d{{3}}[.,]").any() for v in columns.values()):
        return
    for name, values in columns.items():
        unclear = values.str.fullmatch(_AMBIGUOUS) & values.str.contains(f"[{group}]")
        if unclear.any():
            row = int(np.argmax(unclear))
            value = values.iloc[row]
            problem = (
                f"{locate(name, row)}: {value!r} could mean {re.sub('[.,]', '', value)} or "
                f"{value.replace(',', '.')}. Give the decimal mark:"
            )
            raise RemedyError(
                f"{problem} decimal='.' or decimal=','.",
                f"{problem} --decimal '.' or --decimal ','.",
            )
