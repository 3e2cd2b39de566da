"""What the keywords say of each channel: its names, its role and its scale."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._panel import Channel
from ._segments import DataSet
from ._text import number

GATE_CHANNEL = re.compile(r"optimalflow_gate_\d+")
_TYPES_LEFT_OUT = {"time": "time", "index": "row number", "classification": "instrument record"}


def unique(names: list[str]) -> list[str]:
    """Number the later uses of a name."""
    result: dict[str, None] = {}
    given = set(names)
    for name in names:
        candidate, copy = name, 1
        while candidate in result or (copy > 1 and candidate in given):
            copy += 1
            candidate = f"{name} #{copy}"
        result[candidate] = None
    return list(result)


def detector_names(stored: DataSet) -> list[str]:
    return unique([name or f"P{n}" for n, name in enumerate(stored.each("N"), 1)])


def column_names(stored: DataSet) -> list[str]:
    detectors = detector_names(stored)
    # Placeholders such as "-" name nothing.
    markers = [m if re.search(r"[^\W_]", m) and m != "NA" else "" for m in stored.each("S")]
    names = [marker or detector for marker, detector in zip(markers, detectors, strict=True)]
    counts = Counter(names)
    pairs = zip(names, detectors, strict=True)
    return unique([n if counts[n] == 1 or n == d else f"{n} ({d})" for n, d in pairs])


def reasons_left_out(stored: DataSet) -> list[str]:
    """Return what each channel records if it does not describe the cell, and else ""."""
    described = zip(column_names(stored), detector_names(stored), stored.each("TYPE"), strict=True)
    return [_reason(Channel.parse(name, detector), kind) for name, detector, kind in described]


def only_markers(table: pd.DataFrame, stored: DataSet) -> pd.DataFrame:
    """Return a table of all of a data set's channels, less those that do not describe the cell."""
    reasons = dict(zip(column_names(stored), reasons_left_out(stored), strict=True))
    markers = table.drop(columns=[name for name in table if reasons.get(name)])
    detectors = table.attrs["detectors"].items()
    markers.attrs["detectors"] = {name: each for name, each in detectors if name in markers}
    return markers


def _reason(channel: Channel, kind: str) -> str:
    if GATE_CHANNEL.fullmatch(channel.detector):
        return "gating result"
    known = _TYPES_LEFT_OUT.get(kind.casefold()) or channel.bookkeeping
    return known or ("clock or counter" if channel.is_counter else "")


def amplification(keyword: str) -> tuple[float, float]:
    """Return the decades of a log amplifier, or 0, and its value at channel 0."""
    decades, _, start = keyword.partition(",")
    return number(decades, 0), number(start, 0) or 1  # "4,0" is a common way to write "4,1"


@dataclass(frozen=True)
class Scale:
    """How a channel's stored values become linear ones."""

    timestep: float = 1
    gain: float = 1
    decades: float = 0
    start: float = 1
    top: float = 1

    def apply(self, values: np.ndarray) -> np.ndarray:
        if self.decades:
            return self.start * 10 ** (self.decades * values.astype(float) / self.top)
        if self.timestep == self.gain == 1:
            return values
        return values.astype(float) * self.timestep / self.gain


def scales(stored: DataSet) -> list[Scale]:
    """Return each channel's scale. It depends on no event, or one could change all others."""
    found = []
    described = zip(stored.layout, *map(stored.each, [*"NERG", "TYPE"]), strict=True)
    for (kind, _), detector, exponent, range_, gain, role in described:
        (decades, start), top = amplification(exponent), number(range_, 0)
        if "time" in (detector.casefold(), role.casefold()):
            found.append(Scale(timestep=number(stored.keywords.get("$TIMESTEP", ""), 1) or 1))
        elif decades > 0 and top > 0 and kind in "IA":  # floats are linear, whatever $PnE says
            found.append(Scale(decades=decades, start=start, top=top))
        else:
            found.append(Scale(gain=max(number(gain, 1), 0) or 1))
    return found


def precision(stored: DataSet) -> type[np.floating]:
    """Return float32 if it holds every stored value exactly."""
    kinds = [kind for kind, _ in stored.layout]
    if "D" in kinds or "A" in kinds:
        return np.float64
    wide = [
        at
        for at, ((kind, width), top) in enumerate(zip(stored.layout, stored.each("R"), strict=True))
        if kind == "I" and width > 3 and not 1 < number(top, 0) <= 2**24
    ]
    fits = not wide or all(block[at].max() <= 2**24 for _, block in stored.blocks() for at in wide)
    return np.float32 if fits else np.float64
