"""Choose the channels that a model uses."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._panel import Channel, bare_detector, is_isotope, name_key
from ._annotations import annotation_reasons
from ._matching import find_named

_ISOTOPE_ONLY = re.compile(r"\(?(?:[A-Z][a-z]?)?(\d{2,3})(?:[A-Z][a-z]?)?\)?(?:D[id])?")
_MIN_ROWS = 20  # fewer rows may count upwards by chance


def reasons_to_leave_out(table: pd.DataFrame, channels: Sequence[Channel]) -> list[str]:
    """Return why each channel is left out by default, or "" if it is used."""
    compensated = {name_key(bare_detector(c.detector)) for c in channels if c.is_compensated}
    has_antibodies = any(is_isotope(c.detector) and not _is_bare_isotope(c) for c in channels)
    names = [channel.name for channel in channels]
    annotations = dict(zip(names, annotation_reasons(names), strict=True))

    def reason(channel: Channel, values: pd.Series) -> str:
        if channel.bookkeeping:
            return channel.bookkeeping
        if annotations[channel.name]:
            return annotations[channel.name]
        # A marker with one mistyped value must raise an error later, not vanish here.
        if values.dtype.kind not in "fiu" and (
            values.dtype.kind != "O" or pd.to_numeric(values, errors="coerce").isna().mean() > 0.5
        ):
            return "not numbers"
        # An FCS channel is a measurement unless its name says otherwise, however regular it is.
        is_measured = channel.column in table.attrs.get("detectors", ())
        if channel is channels[0] and not is_measured and _counts_rows(values):
            return "row number"
        if not channel.is_compensated and name_key(channel.detector) in compensated:
            return "has a compensated copy"
        return "isotope with no marker" if has_antibodies and _is_bare_isotope(channel) else ""

    return [reason(c, values) for c, (_, values) in zip(channels, table.items(), strict=True)]


def included(names: Sequence[str], *spellings: Sequence[Channel]) -> list[int]:
    """Return the position of the one channel that each name means, in any of its spellings."""
    positions = []
    for name in names:
        found = next(filter(None, (find_named(name, c, None) for c in spellings)), None)
        found = found or find_named(name, spellings[0], "channels")
        if len(found) > 1:
            raise ValueError(
                f"channels names {name!r}, which could be any of "
                f"{[spellings[0][at].column for at in found]}. Give one of these names."
            )
        if found[0] in positions:
            raise ValueError(f"channels names {spellings[0][found[0]].column!r} twice.")
        positions.append(found[0])
    return positions


def gains_marker(wanted: Channel, found: Channel) -> bool:
    """Tell whether `found` names the marker on a detector that `wanted` left unnamed."""
    same_detector = bool(find_named(wanted.name, [Channel.parse(found.detector)], None))
    return wanted.marker is None and found.marker is not None and same_detector


def output_names(written: list[Channel], renamed: list[Channel]) -> list[str]:
    """Return each channel's alias, else its column's name."""
    names = [a.column if a == b else b.name for a, b in zip(written, renamed, strict=True)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"aliases gives several channels of one sample the name {repeated[0]!r}.")
    return names


def _is_bare_isotope(channel: Channel) -> bool:
    """Tell whether a mass channel's names give its isotope and nothing else."""
    if not is_isotope(channel.detector):
        return False
    found = _ISOTOPE_ONLY.fullmatch(channel.name)
    return found is not None and found[1] in channel.detector


def _counts_rows(values: pd.Series) -> bool:
    """Tell whether values rise evenly from 0 or 1, but for new starts in stacked samples."""
    if len(values) < _MIN_ROWS or values.dtype.kind not in "fiu":
        return False
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    steps = np.diff(numbers)
    return bool(numbers[0] in (0, 1) and steps[0] >= 1 and np.mean(steps == steps[0]) > 0.9)
