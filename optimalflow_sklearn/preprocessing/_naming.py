"""Apply the names that a user gives, and those that other samples give, to a sample's channels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches

from .._panel import Channel, adds_antigens, bare_detector, marker_key, name_key, same_marker
from .._runtime import RemedyError, list_some

Layout = dict[str, str | None]  # a sample's detectors, each with its marker if the sample names it


def detector_key(channel: Channel) -> str:
    return name_key(bare_detector(channel.detector))


def find_exactly(name: str, channels: Sequence[Channel]) -> list[int]:
    """Return the positions of the channels with this column name, else marker, else detector."""
    key = name_key(name)
    return (
        [at for at, c in enumerate(channels) if c.column == name]
        or [at for at, c in enumerate(channels) if key in (name_key(c.column), name_key(c.name))]
        or [at for at, c in enumerate(channels) if key in (name_key(c.detector), detector_key(c))]
    )


def find_named(name: str, channels: Sequence[Channel], parameter: str | None = None) -> list[int]:
    """Return the positions of the channels that a user's `name` means: "CD3" finds "141Pr_CD3".

    Finding none is an error if the name of the `parameter` that holds it is given.
    """
    found = find_exactly(name, channels)
    found = found or [at for at, c in enumerate(channels) if marker_key(c) == name_key(name)]
    if parameter and not found:
        columns = list(dict.fromkeys(channel.column for channel in channels))
        nearest = get_close_matches(name, columns, len(columns), cutoff=0)
        problem = f"names {name!r}, which is not among the channels {list_some(nearest)}."
        raise parameter_error(parameter, f"{problem} Check its spelling.")
    return found


def parameter_error(parameter: str, problem: str) -> RemedyError:
    """Return an error about a parameter that is an option of the same name in the shell."""
    return RemedyError(f"{parameter} {problem}", f"--{parameter} {problem}")


def apply_aliases(channels: Sequence[Channel], aliases: Mapping[str, str]) -> list[Channel]:
    """Give the channels that `aliases` names their standard name, as their marker."""
    renamed = list(channels)
    for alias, name in aliases.items():
        found = find_exactly(alias, channels)
        # An export may have a detector twice, and its compensated copy is the one to use.
        raw = {detector_key(channels[at]) for at in found if channels[at].marker is None}
        found += [
            at for at, c in enumerate(channels) if c.is_compensated and detector_key(c) in raw
        ]
        for at in found:
            channel = channels[at]
            # A detector's alias names it where the file does not; it overrules no marker.
            own = (name_key(channel.column), name_key(channel.name))
            if channel.marker is None or name_key(alias) in own:
                renamed[at] = replace(channel, marker=name)
    return renamed


def layout_of(channels: Sequence[Channel]) -> Layout:
    return {detector_key(c): c.marker for c in channels if not c.bookkeeping}


def borrow_markers(
    channels: Sequence[Channel], layouts: Sequence[Layout]
) -> tuple[list[Channel], set[int]]:
    """Name the detectors that a sample leaves unnamed, after the layouts with the most like ones.

    Returns the channels, and the positions of those whose marker differs between the layouts.
    Where the most alike disagree, the name is "CD4 or CD45", which matches neither.
    """
    own = layout_of(channels)
    taken = {marker_key(c) for c in channels if c.marker}
    named, disputed = list(channels), set()
    for at, channel in enumerate(channels):
        key = detector_key(channel)
        lenders = [layout for layout in layouts if layout.get(key)]
        if channel.marker or not lenders:
            continue
        offers = [replace(channel, marker=layout[key]) for layout in lenders]
        gaps = [len(layout.keys() ^ own.keys()) for layout in lenders]
        best = _distinct([c for c, gap in zip(offers, gaps, strict=True) if gap == min(gaps)])
        if not taken.intersection(map(marker_key, best)):
            named[at] = replace(channel, marker=" or ".join(c.name for c in best))
            if len(_distinct(offers)) > 1 and not channel.is_scatter:
                disputed.add(at)
    return named, disputed


def _distinct(channels: Sequence[Channel]) -> list[Channel]:
    """Keep the shortest of the names of each marker."""
    kept: list[Channel] = []
    for channel in sorted(channels, key=lambda c: (len(c.name), c.name)):
        if not any(same_marker(channel, c) or adds_antigens(channel, c) for c in kept):
            kept.append(channel)
    return kept
