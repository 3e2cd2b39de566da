"""Find the same channel in files that name it differently."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from .._panel import Channel, bare_detector, name_key


def find_named(name: str, channels: Sequence[Channel], parameter: str | None) -> list[int]:
    """Return the positions of the channels that a user's `name` means.

    Finding none is an error if the name of the `parameter` that holds it is given.
    """
    key = name_key(name)
    found = (
        [at for at, c in enumerate(channels) if c.column == name]
        or [at for at, c in enumerate(channels) if key in (name_key(c.column), name_key(c.name))]
        or [at for at, c in enumerate(channels) if key in (name_key(c.detector), _detector(c))]
    )
    if parameter and not found:
        raise ValueError(
            f"{parameter} names {name!r}, which is not among the channels "
            f"{[c.column for c in channels]}. Check its spelling."
        )
    return found


def apply_aliases(channels: Sequence[Channel], aliases: Mapping[str, str]) -> list[Channel]:
    """Give the channels that `aliases` names their standard name, as their marker."""
    renamed = list(channels)
    for alias, name in aliases.items():
        for at in find_named(alias, channels, None):
            channel = channels[at]
            # A detector's alias names it where the file does not; it overrules no marker.
            own = (name_key(channel.column), name_key(channel.name))
            if channel.marker is None or name_key(alias) in own:
                renamed[at] = replace(channel, marker=name)
    return renamed


def match(wanted: Sequence[Channel], found: Sequence[Channel], where: str) -> list[int]:
    """Return the position in `found` of each wanted channel: by marker, else by detector."""
    positions = [_match_one(channel, wanted, found, where) for channel in wanted]
    if missing := [c.column for c, at in zip(wanted, positions, strict=True) if at is None]:
        raise ValueError(
            f"{where} lacks the channel(s) {missing}; it has {[c.column for c in found]}. "
            "Map other names with aliases, or fit without these channels, with exclude."
        )
    for at in positions:
        rivals = [c.column for c, other in zip(wanted, positions, strict=True) if other == at]
        if at is not None and len(rivals) > 1:
            raise ValueError(
                f"{where} has one channel, {found[at].column!r}, that could be any of {rivals}. "
                "Name it with aliases, or exclude the others."
            )
    return [at for at in positions if at is not None]


def _match_one(
    channel: Channel, wanted: Sequence[Channel], found: Sequence[Channel], where: str
) -> int | None:
    key = name_key(channel.name)
    by_name = [at for at, c in enumerate(found) if name_key(c.name) == key]
    by_detector = [at for at, c in enumerate(found) if _detector(c) == _detector(channel)]
    # A table without detectors may still carry the "marker (detector)" of a repeated marker.
    by_column = [at for at, c in enumerate(found) if name_key(c.column) == name_key(channel.column)]
    candidates = by_name or by_column or by_detector
    # A marker may come twice, as area and height, and a detector both compensated and not.
    candidates = [at for at in candidates if at in by_detector] or candidates
    has_twin = sum(_detector(c) == _detector(channel) for c in wanted) > 1
    if has_twin or len({found[at].is_compensated for at in candidates if at in by_detector}) > 1:
        exact = [at for at in candidates if found[at].detector == channel.detector]
        candidates = exact or [at for at in candidates if found[at].is_compensated] or candidates
    if len(candidates) > 1:
        raise ValueError(
            f"{where} has several channels that could be {channel.column!r}: "
            f"{[found[at].column for at in candidates]}. Leave all but one out, with exclude."
        )
    if not candidates:
        return None
    other = found[candidates[0]]
    if not (by_name or by_column) and channel.marker and other.marker and not channel.is_scatter:
        raise ValueError(
            f"{where} has {other.marker!r} on detector {other.detector}, where the training "
            f"samples have {channel.marker!r}. If they are one marker, pass "
            f"aliases={{{other.marker!r}: {channel.marker!r}}}; if not, exclude the channel."
        )
    return candidates[0]


def _detector(channel: Channel) -> str:
    return name_key(bare_detector(channel.detector))
