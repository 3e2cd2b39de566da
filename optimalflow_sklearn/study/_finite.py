"""Set aside the few events of a sample that hold NaN or infinity."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from .._panel import Columns
from .._runtime import list_some

_FEW = 0.1  # of the events; more point to a channel that was computed for only some cells
_MOST = 0.5


def finite_events(
    table: pd.DataFrame, name: str, is_needed: Callable[[str], bool] | None = None
) -> np.ndarray | None:
    """Return which events can be used, with a warning, or None if all can.

    Only the channels count that `is_needed`. Without it, a channel with many such values is
    passed over, as the model may leave it out; if it does not, fitting refuses it.
    """
    # Compensation spreads a NaN, and leaves a record of the channels where it was stored.
    stored = table.attrs.get("non_finite", [])
    spread = table.attrs.get("applied_spillover", {}).get("detectors", []) if stored else []
    detectors = table.attrs.get("detectors", {})
    kept = np.ones(len(table), bool)
    channels: dict[str, None] = {}
    columns = Columns(table)
    for position, column in enumerate(table):
        if (is_finite := np.isfinite(columns.floats(position))).all():
            continue
        is_spread = detectors.get(column, column) in spread
        if is_needed(column) if is_needed else is_spread or np.mean(~is_finite) <= _FEW:
            kept &= is_finite
            channels |= dict.fromkeys(stored if is_spread else [column])
    if not channels:
        return None
    found = (
        f"{np.sum(~kept):,} of {len(kept):,} events have NaN or infinity in {list_some(channels)}"
    )
    if np.mean(~kept) > _MOST:
        raise ValueError(f"Sample {name!r}: {found}. Export it again, or leave that channel out.")
    warnings.warn(f"{found}, and are left unlabelled.", stacklevel=2)
    return kept
