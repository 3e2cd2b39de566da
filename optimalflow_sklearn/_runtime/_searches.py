"""Warn once in a search or a cross-validation, and not once a fold."""

import sys
import warnings
from collections.abc import Hashable
from types import FrameType


def warn_once(
    message: str | Warning,
    category: type[Warning] = UserWarning,
    stacklevel: int = 1,
    key: Hashable = None,
) -> None:
    """Warn, unless the running search has been told so. `key` stands for a message that varies.

    Python's own memory of warnings is of no use, as scikit-learn resets it for every fold.
    """
    told, key = _told_in_search(), key or str(message)
    if key not in told:
        warnings.warn(message, category, stacklevel + 1)
        told.add(key)  # afterwards, so that a warning which is made an error fails every fold


def _told_in_search() -> set[Hashable]:
    """Return what was said under the outermost call into `sklearn.model_selection`."""
    search: FrameType | None = None
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("sklearn.model_selection._"):
            search = frame
        frame = frame.f_back
    if search is None:
        return set()
    # The set goes when the call returns. A worker sees only its fold, and may serve other searches.
    return search.f_locals.setdefault("__optimalflow_told__", set())
