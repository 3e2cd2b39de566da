"""An axis of a gate, and finding its values in a table."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from .._panel import (
    Channel,
    Columns,
    adds_antigens,
    bare_detector,
    flowjo_name,
    is_compensated,
    measured_values,
    name_key,
    same_marker,
)
from .._runtime import list_some
from ._formula import Formula, Term, Unmixing
from ._scales import LinearScale, Scale


@dataclass(frozen=True)
class Axis:
    """What a gate is drawn on.

    Parameters
    ----------
    marker : str
        The column, as `io.read_fcs` names it. With a `formula`, any name to show.
    scale : Scale, default=LinearScale()
        The scale on which the gate's edges are straight.
    detector : str, optional
        The channel's name in its FCS file. It is used only if no column has the marker, in any
        spelling, and that channel carries no other.
    compensated : bool, default=True
        False for a gate on the values as they were measured.
    formula : Formula or Unmixing, optional
        Makes it a derived axis, whose values are computed from the channels in `inputs`. Each of
        those is found in a table as any axis is, and says whether it is compensated.
    """

    marker: str
    scale: Scale = field(default_factory=LinearScale)
    detector: str | None = None
    compensated: bool = True
    formula: Formula | Unmixing | None = None

    def __post_init__(self) -> None:
        if not self.inputs:
            raise ValueError(f"The formula of {self.marker!r} must use a channel.")

    @property
    def inputs(self) -> tuple["Axis", ...]:
        """The channels that a table needs for this axis: itself, unless it is derived."""
        return (self,) if self.formula is None else self.formula.inputs

    def with_inputs(self, change: Callable[["Axis"], "Axis"]) -> "Axis":
        """Return the axis with each of its `inputs` changed."""
        if self.formula is None:
            return change(self)
        return replace(self, formula=self.formula.with_inputs(change))

    def find(self, table: pd.DataFrame) -> Channel:
        """Return the channel of `table` that this axis shows.

        A derived axis needs all its `inputs` there, and gives a channel of a new name.
        """
        if self.formula is not None:
            _check_inputs(self, table)
            name = self.marker
            while name in table.columns:
                name += "'"
            return Channel(name, name)
        detectors = tuple(table.attrs.get("detectors", {}).items())
        names = self.marker, self.detector, tuple(table.columns.tolist()), detectors
        if (found := _find_channel(*names)) is None:
            raise ValueError(
                f"A gate is drawn on {self.marker!r}, which is not one column of the table: it has "
                f"{list_some(table.columns)}. Rename the column, or for a time gate read the file "
                "with all_channels=True."
            )
        return found

    def _among(self, channels: Sequence[Channel]) -> Channel | None:
        own = Channel.parse(self.marker, self.detector)
        found = [c for c in channels if c.column == self.marker]
        found = found or [c for c in channels if name_key(c.name) == name_key(own.name)]
        found = found or [c for c in channels if same_marker(c, own)]
        if len(found) != 1:
            # A detector that carries another marker in this table is not the same measurement.
            free = found or [c for c in channels if may_be_one(c, own)]
            found = [c for c in free if detector_key(c.detector) == detector_key(own.detector)]
        return found[0] if len(found) == 1 else None


@lru_cache(maxsize=4096)  # a study asks the same of every file, many times
def _find_channel(
    marker: str, detector: str | None, columns: tuple, detectors: tuple
) -> Channel | None:
    known = dict(detectors)
    channels = [Channel.parse(str(column), known.get(column)) for column in columns]
    return Axis(marker, detector=detector)._among(channels)


def dyes_of(term: "Term | None") -> list[Unmixing]:
    """Return the parts of an axis that have a matrix of their own."""
    if isinstance(term, Axis):
        return dyes_of(term.formula)
    if isinstance(term, Formula):
        return [dye for operand in term.operands for dye in dyes_of(operand)]
    return [term] if isinstance(term, Unmixing) else []


def _check_inputs(derived: Axis, table: pd.DataFrame) -> None:
    for axis in derived.inputs:
        axis.find(table)
    for axis in (axis for dye in dyes_of(derived) for axis in dye.inputs):
        found = axis.find(table)
        is_known = axis.detector and found.detector != found.column
        if is_known and detector_key(found.detector) != detector_key(axis.detector or ""):
            raise ValueError(
                f"A gate's own matrix has {axis.marker!r} on the detector {axis.detector}, but the "
                f"table has it on {found.detector}. Draw the gate under this panel's matrix."
            )


def may_be_one(a: Channel, b: Channel) -> bool:
    """Tell whether two names on one detector may stand for the same stain."""
    return not (a.marker and b.marker) or adds_antigens(a, b) or adds_antigens(b, a)


def detector_key(name: str) -> str:
    """Return a detector's name as it is before any program has exported it."""
    return name_key(flowjo_name(bare_detector(name)))


class AxisValues:
    """The values of a table on any axis: compensated, as measured or derived, each found once.

    `original` holds the same cells before another matrix was applied, and so fewer roundings.
    """

    def __init__(self, table: pd.DataFrame, original: pd.DataFrame | None = None) -> None:
        self._table, self._original = table, table if original is None else original
        self._columns: dict[tuple, np.ndarray] = {}
        self._stored = Columns(table)

    def __getitem__(self, axis: Axis) -> np.ndarray:
        return self.as_stored(axis).astype(float, copy=False)

    def as_stored(self, axis: Axis) -> np.ndarray:
        """Return the values without copying them, so perhaps in single precision."""
        if (
            key := (axis.marker, axis.detector, axis.compensated, axis.formula)
        ) not in self._columns:
            self._columns[key] = self._find(axis)
        return self._columns[key]

    def _find(self, axis: Axis) -> np.ndarray:
        table = self._table if axis.compensated else self._original
        column = axis.find(table).column
        if axis.formula is not None:
            self._check_measured(axis)
            values = axis.formula.compute(self._value_of)
            return np.where(values == np.inf, np.nan, values)  # it is below no upper bound
        if not axis.compensated and (measured := measured_values(table, column)) is not None:
            return measured
        at = list(map(str, table.columns.tolist())).index(column)
        return (self._stored if table is self._table else Columns(table)).floats(at)

    def _value_of(self, term: Term) -> np.ndarray | float:
        if isinstance(term, Axis):
            return self[term] if term.formula is None else self._value_of(term.formula)
        return term if isinstance(term, float) else term.compute(self._value_of)

    def _check_measured(self, axis: Axis) -> None:
        table = self._original
        is_export = is_compensated(table) and "applied_spillover" not in table.attrs
        if is_export and dyes_of(axis):
            warnings.warn(
                f"A gate on {axis.marker!r} has a matrix of its own, but the table's compensation "
                "cannot be undone, so its values are compensated twice. Gate the cytometer's file.",
                stacklevel=4,
            )
