"""A sample's compensated, linear values, under the names that the model has for its markers."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._panel import Channel, Columns, channels_of
from ..io.fcs import GATE_CHANNEL
from ..preprocessing import Preprocessor
from ._notices import collect_warnings


def linear_table(
    table: pd.DataFrame, steps: list[BaseEstimator]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return all channels with their detectors and matrix, and the file's name for each column.

    Even those that the model leaves out have medians. No cell is copied unless another matrix is
    applied.
    """
    if steps and isinstance(steps[0], Preprocessor):
        with collect_warnings():  # the Preprocessor gives them itself
            table = steps[0]._compensate(table, "The sample")
            named = steps[0]._renamed(table, None)
    else:
        named = table.copy(deep=False)
        named.attrs["detectors"] = {c.column: c.detector for c in channels_of(table)}
    return named, dict(zip(named, table, strict=True))


def marker_columns(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the values of each channel that describes the cells, as time does not."""
    pairs = zip(channels_of(table), Columns(table), strict=True)
    return {channel.column: values for channel, values in pairs if _is_marker(channel)}


def _is_marker(channel: Channel) -> bool:
    return not (channel.bookkeeping or GATE_CHANNEL.fullmatch(channel.detector))
