"""A spillover matrix as FCS keywords spell it: a count, names and values, between commas."""

import re

import numpy as np

from ._compensation import Spillover, make_spillover

_WHOLE = re.compile(r"-?(?:0|[1-9]\d?)(?:[eE]-\d+)?")
_FRACTION = re.compile(r"(?!0$)\d+(?:[eE][-+]?\d+)?")
_MAX_READINGS = 64  # followed at once; the diagonal soon ends the wrong ones


def parse_spillover(text: str, where: str) -> Spillover | None:
    """Return a keyword's matrix, or None if it only holds a place for one."""
    if not text.strip("0 ,"):
        return None
    first, *fields = (field.strip() for field in text.rstrip(", ").split(","))
    size = int(first) if first.isdecimal() and len(first) < 9 else 0
    if size and len(fields) == size:  # channel names alone
        return None
    names, values = fields[:size], fields[size:]
    if size**2 < len(values) <= 2 * size**2:
        values = _join_decimal_commas(values, size)
    if not size or len(values) != size**2:
        raise ValueError(f"{where} does not hold channel names and one square matrix.")
    return make_spillover(names, np.reshape(values, (size, size)), where)


def format_spillover(detectors: list[str], values: list[list[float]]) -> str:
    """Return the value of $SPILLOVER."""
    return ",".join(map(str, [len(detectors), *detectors, *np.ravel(values).tolist()]))


def _join_decimal_commas(fields: list[str], size: int) -> list[str]:
    """Rejoin the numbers that FACSDiva writes as 0,25 in some countries, or return none.

    "0,1" may be one number or two. Of the readings that fill a matrix with a diagonal of 1, the
    one with the least whole spillover is taken, since a dye seldom spills more than its signal.
    """
    if len(fields) == 2 * size**2:
        return [f"{a}.{b}" for a, b in zip(fields[::2], fields[1::2], strict=True)]
    # By the number of fields used: the cost, whether another reading ties, and a linked list.
    readings: dict[int, tuple[int, bool, tuple]] = {0: (0, False, ())}
    for position in range(size**2):
        is_diagonal = position % (size + 1) == 0
        longer: dict[int, tuple[int, bool, tuple]] = {}
        for at, (cost, is_tied, chain) in readings.items():
            for number, end in _numbers_at(fields, at):
                if is_diagonal and float(number) != 1:
                    continue
                total = cost + (0 if is_diagonal else int(min(abs(float(number)), 100)))
                if end not in longer or total < longer[end][0]:
                    longer[end] = (total, is_tied, (number, chain))
                elif total == longer[end][0]:
                    longer[end] = (total, True, ())
        readings = dict(sorted(longer.items(), key=lambda item: item[1][0])[:_MAX_READINGS])
    _, is_tied, chain = readings.get(len(fields), (0, True, ()))
    numbers = []
    while chain and not is_tied:
        number, chain = chain
        numbers.append(number)
    return numbers[::-1]


def _numbers_at(fields: list[str], at: int) -> list[tuple[str, int]]:
    """Return the numbers that can start at a field, each with the field that follows it."""
    whole, fraction = [*fields[at : at + 2], "", ""][:2]
    if not _WHOLE.fullmatch(whole):
        return []
    has_fraction = whole.lstrip("-").isdecimal() and _FRACTION.fullmatch(fraction)
    return [(whole, at + 1), *([(f"{whole}.{fraction}", at + 2)] if has_fraction else [])]
