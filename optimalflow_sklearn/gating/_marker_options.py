"""Find the markers that `fixed` and `follow` name."""

from collections.abc import Collection, Sequence

import numpy as np

from .._panel import Channel, bare_detector, marker_key, name_key, same_marker
from .._runtime import list_some
from .aligned import Overrides

Markers = str | Collection[str] | None


def find_overrides(fixed: Markers, follow: Markers, markers: Sequence[str]) -> Overrides:
    """Return masks over `markers`, or raise if a name is unknown or in both lists."""
    found = Overrides(_mark(fixed, "fixed", markers), _mark(follow, "follow", markers))
    if both := [markers[i] for i in np.flatnonzero(found.fixed & found.follow).tolist()]:
        raise ValueError(
            f"fixed and follow both name {list_some(both, len(both))}. "
            f"Put each marker in one of them at most. {_choices(markers)}"
        )
    return found


def _mark(names: Markers, parameter: str, markers: Sequence[str]) -> np.ndarray:
    mask = np.zeros(len(markers), dtype=bool)
    if names is None:
        return mask
    channels = [Channel.parse(marker) for marker in markers]
    for name in [names] if isinstance(names, str) or not isinstance(names, Collection) else names:
        if not (found := _find(name, channels) if isinstance(name, str) else []):
            shown = repr(str(name)) if isinstance(name, str) else repr(name)
            raise ValueError(
                f"{parameter} names {shown}, which is no marker of the model. {_choices(markers)}"
            )
        mask[found] = True
    return mask


def _find(name: str, channels: Sequence[Channel]) -> list[int]:
    """Go from the exact name to ever looser spellings: "cd3" finds "141Pr_CD3"."""
    key, given = name_key(name), Channel.parse(name)
    tests = (
        lambda c: c.column == name,
        lambda c: key in (name_key(c.column), name_key(c.name)),
        lambda c: key in (name_key(c.detector), name_key(bare_detector(c.detector))),
        lambda c: key == marker_key(c) or same_marker(c, given),
    )
    matches = ([at for at, c in enumerate(channels) if test(c)] for test in tests)
    return next(filter(None, matches), [])


def _choices(markers: Sequence[str]) -> str:
    return f"Choose from {list_some(markers, len(markers))}."
