"""Pass on a sample's own table, with the channels that a model does not ask of every sample."""

from collections.abc import Callable, Collection, Hashable, Mapping

import numpy as np
import pandas as pd

from .._panel import channels_of
from ._naming import apply_aliases
from ._survey import blank_columns, may_have_blanks, parts_of

_MATRICES = ("spillover", "applied_spillover")


def rename_columns(
    table: pd.DataFrame, used: Mapping[str, int], aliases: Mapping[str, str]
) -> pd.DataFrame:
    """Return the same cells, with the `used` names at their positions and aliases elsewhere."""
    written = channels_of(table)
    renamed = apply_aliases(written, aliases)
    names = {at: name for name, at in used.items()}
    # A compensated channel has the first claim to a name that its raw copy shares.
    for at in sorted(range(len(written)), key=lambda at: not written[at].is_compensated):
        own = written[at].column
        name = own if renamed[at] == written[at] else renamed[at].name
        names.setdefault(at, f"{own} (not used)" if name in names.values() else name)
    table = table.copy(deep=False)
    table.columns = pd.Index([names[at] for at in range(len(written))])
    table.attrs["detectors"] = {names[at]: c.detector for at, c in enumerate(written)}
    return table


def drop_columns(table: pd.DataFrame, columns: Collection[str]) -> pd.DataFrame:
    """Drop columns, and the record of any matrix that can no longer be applied or undone."""
    if not columns:
        return table
    detectors = {channel.detector for channel in channels_of(table) if channel.column in columns}
    table = table.drop(columns=list(columns))
    for key in _MATRICES:
        if key in table.attrs and detectors.intersection(table.attrs[key]["detectors"]):
            del table.attrs[key]
    return table


def map_parts(
    function: Callable[[pd.DataFrame, Hashable | None], pd.DataFrame],
    table: pd.DataFrame,
    name: Hashable | None,
) -> pd.DataFrame:
    """Apply a function to each sample of a stack, without the columns that it has no values in."""
    if not may_have_blanks(table):
        return function(table, name)
    rows, parts = [], []
    for of, own, part in parts_of(table):
        rows.append(np.arange(len(table))[own])
        parts.append(function(drop_columns(part, blank_columns(part)), name if of is None else of))
    if len(parts) == 1:
        return parts[0]
    joined = pd.concat(parts).iloc[np.argsort(np.concatenate(rows))]
    detectors = {key: value for part in parts for key, value in part.attrs["detectors"].items()}
    joined.attrs = parts[0].attrs | {"detectors": detectors}
    return joined
