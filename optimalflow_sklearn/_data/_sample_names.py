"""Shorten the names of samples for tables and plots."""

import re
from collections.abc import Hashable, Iterable
from itertools import takewhile

_FITS = 20  # characters: a name of this length fits a table's column or a plot's margin
_MARKS = " _-./\\,;:|"
# A sign after a name stays with it, as in "CD4- T", and a decimal point with its number.
_WORD = re.compile(r"(?:\d\.\d|-(?=[ _]|$)|[^ _\-./\\,;:|])+[ _\-./\\,;:|]*|.", re.DOTALL)


def short_names(names: Iterable[Hashable]) -> list[str]:
    """Return the names as text; if any is long, without the first and last words that all share.

    Names that differ still differ, and none becomes empty.
    """
    full = [str(name) for name in names]
    distinct = set(full)
    if len(distinct) < 2 or max(map(len, full)) <= _FITS:
        return full
    words = [_WORD.findall(name) for name in full]
    spare = max(min(map(len, words)) - 1, 0)
    tail = min(_n_shared([each[::-1] for each in words]), spare)
    head = min(_n_shared(words), spare - tail)
    cut = ["".join(each[head : len(each) - tail]) for each in words]
    for short in ([_trim(name) for name in cut], cut):
        if all(short) and len(set(short)) == len(distinct):
            return short
    return full


def _n_shared(words: list[list[str]]) -> int:
    """Count the words with which all the lists begin."""
    return len(list(takewhile(lambda place: len(set(place)) == 1, zip(*words, strict=False))))


def _trim(name: str) -> str:
    """Drop the separator that a cut left at the end, but not a sign before it."""
    return name[:-1].rstrip(" _") if name and name[-1] in _MARKS else name
