"""A sample's compensated, linear values, under the names that the model has for its markers."""

from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from .._panel import Channel, channels_of, compensate, name_key
from ..io.fcs import GATE_CHANNEL
from ..preprocessing import Preprocessor
from ._notices import collect_warnings


def linear_table(table: pd.DataFrame, steps: list[Any]) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return all channels with their detectors and matrix, and the file's name for each column.

    Unlike the Preprocessor's own output it has the markers that only some training samples had,
    and copies no cells unless another matrix is applied.
    """
    detectors = [channel.detector for channel in channels_of(table)]
    names, own = list(table.columns), list(table.columns)
    if steps and isinstance(steps[0], Preprocessor):
        with collect_warnings():  # the Preprocessor gives them itself
            table = compensate(table, steps[0].compensation_, "The sample")
            used = _locate(steps[0], table)
        aliases = {name_key(old): new for old, new in (steps[0].aliases or {}).items()}
        names = [aliases.get(name_key(name), name) for name in names]
        is_taken = [name in used or name in names[:at] for at, name in enumerate(names)]
        names = [
            f"{o} (not used)" if t else n for n, o, t in zip(names, own, is_taken, strict=True)
        ]
        for name, position in used.items():
            names[position] = name
    table = table.copy(deep=False)
    table.columns = pd.Index(names)
    table.attrs["detectors"] = dict(zip(names, detectors, strict=True))
    return table, dict(zip(names, own, strict=True))


def _locate(preprocessor: Preprocessor, table: pd.DataFrame) -> dict[str, int]:
    """Return the position of each of the model's channels, by sending it a row of positions."""
    matcher = copy(preprocessor)
    matcher.transformer_, matcher.compensation_ = None, False
    positions = pd.DataFrame([np.arange(table.shape[1], dtype=float)], columns=table.columns)
    positions.attrs["detectors"] = table.attrs.get("detectors", {})
    found = np.asarray(matcher.transform(positions))[0].astype(int).tolist()
    return dict(zip(matcher.get_feature_names_out(), found, strict=True))


def marker_columns(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the values of each channel that describes the cells, as time does not."""
    pairs = zip(channels_of(table), pd.DataFrame(table, copy=False).items(), strict=True)
    return {c.column: values.to_numpy() for c, (_, values) in pairs if _is_marker(c)}


def _is_marker(channel: Channel) -> bool:
    return not (channel.bookkeeping or GATE_CHANNEL.fullmatch(channel.detector))
