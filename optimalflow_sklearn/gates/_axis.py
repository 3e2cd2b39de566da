"""An axis of a gate, and finding its values in a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._panel import (
    Channel,
    adds_antigens,
    bare_detector,
    channels_of,
    compensate,
    flowjo_name,
    name_key,
    same_marker,
)
from .._runtime import list_some
from ._scales import LinearScale, Scale


@dataclass(frozen=True)
class Axis:
    """What a gate is drawn on.

    Parameters
    ----------
    marker : str
        The column, as `io.read_fcs` names it.
    scale : Scale, default=LinearScale()
        The scale on which the gate's edges are straight.
    detector : str, optional
        The channel's name in its FCS file. It is used only if no column has the marker, in any
        spelling, and that channel carries no other.
    compensated : bool, default=True
        False for a gate on the values as they were measured.
    """

    marker: str
    scale: Scale = field(default_factory=LinearScale)
    detector: str | None = None
    compensated: bool = True

    def find(self, table: pd.DataFrame) -> Channel:
        """Return the channel of `table` that this axis shows."""
        if (found := self._among(channels_of(table))) is None:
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


def may_be_one(a: Channel, b: Channel) -> bool:
    """Tell whether two names on one detector may stand for the same stain."""
    return not (a.marker and b.marker) or adds_antigens(a, b) or adds_antigens(b, a)


def detector_key(name: str) -> str:
    """Return a detector's name as it is before any program has exported it."""
    return name_key(flowjo_name(bare_detector(name)))


class AxisValues:
    """The values of a table on any axis, compensated or as measured, each looked up once."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._tables = {True: table}
        self._columns: dict[Axis, np.ndarray] = {}

    def __getitem__(self, axis: Axis) -> np.ndarray:
        if axis not in self._columns:
            table = self._tables[True]
            channel = axis.find(table)
            mixed = table.attrs.get("applied_spillover", {}).get("detectors", ())
            if not axis.compensated and channel.detector in mixed:
                if False not in self._tables:
                    self._tables[False] = compensate(table, False, "The table")
                table = self._tables[False]
            position = [str(name) for name in table.columns].index(channel.column)
            self._columns[axis] = table.iloc[:, position].to_numpy(float)
        return self._columns[axis]
