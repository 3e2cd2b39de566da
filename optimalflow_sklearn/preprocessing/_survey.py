"""See which channels each training sample has, and which of them do not behave as measurements."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .._data import CellTable, marker_names, rows_by_sample, sample_codes
from .._panel import Channel, channels_of, isotope_of, looks_like_antigen, without_attrs
from ._matrices import Replacement, matrices_of
from ._naming import detector_key
from ._tables import describe

CONSTANT = "constant within each sample"
_MIN_ROWS = 20  # fewer rows may be equal, or count upwards, by chance
_MIN_CLOCK_ROWS = 200  # fewer say too little about the shape of a rise
_LOOKED_AT = 2_000  # rows, evenly spaced, that show how a column behaves
_RESTARTS = 0.05  # falls for each rise of a clock, which wraps or starts again in joined files
_UNEVEN = 0.1  # of its range: a clock keeps this near to a steady rise, a sorted Gaussian does not


@dataclass(frozen=True)
class Survey:
    """One sample's channels; and by column, their behaviour and the palladium channels' range."""

    where: str
    channels: list[Channel]
    is_small: bool
    behaviour: dict[str, str]
    palladium: dict[str, tuple[float, float]]
    blank: list[str]
    has_names: bool = True
    matrices: Replacement | None = None

    def renamed(self, names: list[str]) -> Self:
        """Return the survey of a sample whose columns stand for `names`, by position."""
        new = dict(zip((channel.column for channel in self.channels), names, strict=False))
        behaviour = {new[column]: kind for column, kind in self.behaviour.items() if column in new}
        channels = [Channel.parse(name) for name in names]
        return replace(self, channels=channels, behaviour=behaviour, palladium={})


def survey_table(table: CellTable, name: Hashable | None) -> list[Survey]:
    """Survey a sample, or each of those that a table stacks."""
    where = describe(table, name)
    if marker_names(table, where) is None:
        return [_survey_array(table, where)]
    return [
        _survey(part, where if sample is None else describe(part, sample))
        for sample, _, part in parts_of(table)
    ]


def _survey_array(table: CellTable, where: str) -> Survey:
    names = [f"x{column}" for column in range(table.shape[1])]
    frame = pd.DataFrame(table, copy=False).set_axis(names, axis=1)
    return replace(_survey(frame, where), has_names=False)


def _survey(table: pd.DataFrame, where: str) -> Survey:
    if blank := blank_columns(table):
        table = table.drop(columns=blank)
    channels, behaviour, palladium = channels_of(table), {}, {}
    for channel, (_, column) in zip(channels, without_attrs(table).items(), strict=True):
        if column.dtype.kind not in "fiu":
            # A marker with one mistyped value must raise an error later, not vanish here.
            head = column.iloc[:: 1 + len(column) // _LOOKED_AT]
            if column.dtype.kind != "O" or pd.to_numeric(head, errors="coerce").isna().mean() > 0.5:
                behaviour[channel.column] = "not numbers"
            continue
        if len(column) < _MIN_ROWS:
            continue
        values = column.to_numpy()
        if values.dtype.kind == "O":
            values = column.to_numpy(float, na_value=np.nan)
        few = values[:: 1 + len(values) // _LOOKED_AT].astype(float)
        # A rare marker may be zero in all of the few.
        if (few == few[0]).all() and (values == values[0]).all():
            behaviour[channel.column] = CONSTANT
        elif not looks_like_antigen(channel):
            is_measured = channel.column in table.attrs.get("detectors", ())
            if channel is channels[0] and not is_measured and _counts_rows(values):
                behaviour[channel.column] = "row number"
            elif len(values) >= _MIN_CLOCK_ROWS and _is_counter(values, few, is_measured):
                behaviour[channel.column] = "clock or counter"
            elif (isotope_of(channel) or "").startswith("pd"):
                palladium[channel.column] = tuple(np.nanquantile(few, [0.05, 0.95]))
    is_small = len(table) < _MIN_ROWS
    return Survey(where, channels, is_small, behaviour, palladium, blank, True, matrices_of(table))


def _counts_rows(values: np.ndarray) -> bool:
    """Tell whether values rise evenly from 0 or 1, but for new starts in stacked samples."""
    if values[0] not in (0, 1):
        return False
    steps = np.diff(values.astype(float))
    return bool(steps[0] >= 1 and np.mean(steps == steps[0]) > 0.9)


def _is_counter(values: np.ndarray, few: np.ndarray, is_measured: bool) -> bool:
    """Tell whether values rise steadily with the rows, or are row numbers in another order.

    An FCS channel, which `is_measured`, gets the benefit of the doubt if it ever falls.
    """
    ordered = np.sort(few[np.isfinite(few)])
    if not len(ordered):
        return False
    steady = np.linspace(ordered[0], ordered[-1], len(ordered))
    if np.abs(ordered - steady).max() > _UNEVEN * np.ptp(ordered):
        return False
    rises, falls = (values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()
    if rises >= _MIN_ROWS and falls <= (0 if is_measured else _RESTARTS * rises):
        return True
    return bool((np.diff(np.sort(values)) == 1).all())


def parts_of(
    table: pd.DataFrame,
) -> Iterator[tuple[Hashable | None, slice | np.ndarray, pd.DataFrame]]:
    """Yield the name, rows and table of each sample in a stack, or else the table as it is."""
    stacked = sample_codes(table)
    if not stacked or len(stacked[1]) < 2:
        yield None, slice(None), table
        return
    codes, names = stacked
    for name, rows in zip(names, rows_by_sample(codes), strict=True):
        yield name, rows, table.iloc[rows]


def blank_columns(table: pd.DataFrame) -> list[str]:
    """Return the columns that are all NaN, as `pd.concat` leaves those that a sample lacks."""
    suspects = table.columns[without_attrs(table).iloc[:1].isna().any().to_numpy()]
    blank = [c for c in channels_of(table) if c.column in suspects and table[c.column].isna().all()]
    # A compensated channel stays, to be refused, rather than give way to its raw copy.
    filled = {detector_key(c) for c in channels_of(table) if c not in blank}
    return [c.column for c in blank if not (c.is_compensated and detector_key(c) in filled)]


def may_have_blanks(table: pd.DataFrame) -> bool:
    """Tell whether the first row of any sample in a table holds NaN."""
    firsts = np.array([0])
    if stacked := sample_codes(table):  # samples are numbered as they first appear
        firsts = np.searchsorted(np.maximum.accumulate(stacked[0]), np.arange(len(stacked[1])))
    return bool(without_attrs(table).iloc[firsts].isna().to_numpy().any())
