"""Find the same channel in files that name it differently."""

import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from difflib import SequenceMatcher
from functools import lru_cache
from typing import Literal, NamedTuple

from .._panel import Channel, adds_antigens, marker_key, name_key, same_marker
from .._runtime import RemedyError, list_some
from ._naming import detector_key

_ALIKE = 0.7  # the share of their letters that two names have in common, to be offered as aliases


class Match(NamedTuple):
    """The position of a channel in a sample, and what it was recognised by."""

    at: int
    by: Literal["name", "spelling", "detector", "part of its name"]


def match(wanted: Sequence[Channel], found: Sequence[Channel], where: str) -> list[Match | None]:
    """Return where each wanted channel is in `found`, if anywhere. Ambiguity is an error."""
    try:
        return list(_match(tuple(wanted), tuple(found)))
    except RemedyError as error:
        raise RemedyError(f"{where} {error}", f"{where} {error.for_shell}") from None


@lru_cache(maxsize=16)  # the files of a study, and the runs of a large one, are mostly alike
def _match(wanted: Sequence[Channel], found: Sequence[Channel]) -> list[Match | None]:
    matches = [_match_one(channel, wanted, found) for channel in wanted]
    for at in {each.at for each in matches if each}:
        rivals = [n for n, each in enumerate(matches) if each and each.at == at]
        sure = [n for n in rivals if (each := matches[n]) and each.by in ("name", "detector")]
        if len(sure) > 1:
            problem = (
                f"has one channel, {found[at].column!r}, that could be any of "
                f"{list_some(wanted[n].column for n in sure)}. Name it with"
            )
            raise RemedyError(
                f"{problem} aliases, or exclude the others.",
                f"{problem} --aliases, or train without the others, with --exclude.",
            )
        for n in rivals if len(rivals) > 1 else ():
            if n not in sure:  # a spelling counts only if nothing else claims the channel
                matches[n] = None
    return matches


def _match_one(
    channel: Channel, wanted: Sequence[Channel], found: Sequence[Channel]
) -> Match | None:
    key, detector = name_key(channel.name), detector_key(channel)
    by_name = [at for at, c in enumerate(found) if name_key(c.name) == key]
    by_detector = [at for at, c in enumerate(found) if detector_key(c) == detector]
    # A table without detectors may still carry the "marker (detector)" of a repeated marker.
    by_column = [at for at, c in enumerate(found) if name_key(c.column) == name_key(channel.column)]
    by_name = by_name or [at for at in by_column if not _contradicts(found[at], channel)]
    by_spelling = [] if by_name else _by_spelling(channel, wanted, found, by_detector)
    candidates = by_name or by_spelling or by_detector
    # A marker may come twice, as area and height, and a detector both compensated and not.
    candidates = [at for at in candidates if at in by_detector] or candidates
    has_twin = sum(detector_key(c) == detector for c in wanted) > 1
    is_one_detector = len({detector_key(found[at]) for at in candidates}) == 1
    if has_twin or (is_one_detector and len({found[at].is_compensated for at in candidates}) > 1):
        exact = [at for at in candidates if found[at].detector == channel.detector]
        candidates = exact or [at for at in candidates if found[at].is_compensated] or candidates
    if len(candidates) > 1:
        problem = (
            f"has several channels that could be {channel.column!r}: "
            f"{list_some(found[at].column for at in candidates)}."
        )
        raise RemedyError(
            f"{problem} Leave all but one out, with exclude.",
            f"{problem} Give all but one another name, with --aliases.",
        )
    if not candidates:
        return None
    at, other = candidates[0], found[candidates[0]]
    if by_name or by_spelling:
        return Match(at, "name" if by_name else "spelling")
    if not (channel.marker and other.marker) or channel.is_scatter:
        return Match(at, "detector")
    return Match(at, "part of its name") if adds_antigens(other, channel) else None


def _contradicts(a: Channel, b: Channel) -> bool:
    """Tell whether columns that are both named after their detector were given other markers."""
    return a.column == a.detector and b.column == b.detector and bool(a.marker and b.marker)


def _by_spelling(
    channel: Channel, wanted: Sequence[Channel], found: Sequence[Channel], by_detector: list[int]
) -> list[int]:
    """Return the other spellings of a marker. Of one that comes on several dyes, only its own."""
    alike = [at for at, c in enumerate(found) if same_marker(c, channel)]
    if len(alike) == 1 and sum(same_marker(c, found[alike[0]]) for c in wanted) == 1:
        return alike
    return [at for at in alike if at in by_detector]


def likely_aliases(missing: Sequence[Channel], spare: Sequence[Channel]) -> dict[int, Channel]:
    """Pair missing channels, by position, with spare ones on their detector or of a like name."""
    scores = [
        (detector_key(channel) == detector_key(other), _likeness(channel, other), n, at)
        for n, channel in enumerate(missing)
        for at, other in enumerate(spare)
    ]
    pairs: dict[int, Channel] = {}
    for same_detector, likeness, n, at in sorted(scores, reverse=True):
        is_free = n not in pairs and spare[at] not in pairs.values()
        if is_free and (same_detector or likeness >= _ALIKE):
            pairs[n] = spare[at]
    return dict(sorted(pairs.items()))


def _likeness(a: Channel, b: Channel) -> float:
    """Return from 0 to 1 how alike two names are. Those with other numbers are not, at all."""
    short, long = sorted((marker_key(a), marker_key(b)), key=len)
    if not set(re.findall(r"\d+", short)) <= set(re.findall(r"\d+", long)):
        return 0
    return max(SequenceMatcher(None, short, long).ratio(), _ALIKE * (short in long))


def lacks_error(
    where: str,
    wanted: Sequence[Channel],
    found: Sequence[Channel],
    matches: Sequence[Match | None],
    unused: Collection[str] = (),
) -> RemedyError:
    """Return one error for all the channels that a sample lacks, with the aliases to mend it.

    `unused` names the channels that are known to be something else.
    """
    missing = [channel for channel, each in zip(wanted, matches, strict=True) if not each]
    taken, detectors = {each.at for each in matches if each}, set(map(detector_key, missing))
    spare = [
        c
        for at, c in enumerate(found)
        if at not in taken
        and (detector_key(c) in detectors or not (c.bookkeeping or c.column in unused))
    ]
    pairs = likely_aliases(missing, spare)
    problem = f"{where} lacks the channel(s) {list_some(c.column for c in missing)}."
    if not pairs and all(c.bookkeeping or c.is_counter for c in missing):
        return RemedyError(
            f"{problem} Such channels are read from FCS files only with all_channels=True. "
            "Pass that, or fit without them, with exclude.",
            f"{problem} Train without them, with --exclude.",
        )
    moved = [(missing[n], c) for n, c in pairs.items() if c.marker]
    if moved := [(ours, c) for ours, c in moved if detector_key(ours) == detector_key(c)]:
        ours, theirs = moved[0]
        problem += (
            f" It has {theirs.marker!r} on detector {theirs.detector}, where the training samples "
            f"have {ours.name!r}."
        )
    if not spare:
        return RemedyError(
            f"{problem} Fit without them, with exclude.",
            f"{problem} Train without them, with --exclude.",
        )
    aliases = {c.column: missing[n].name for n, c in pairs.items()}
    if others := [c.column for c in spare if c not in pairs.values()]:
        unpaired = [c.name for n, c in enumerate(missing) if n not in pairs]
        aliases |= {f"<its name for {name}>": name for name in unpaired}
        problem += f" It also has {list_some(others)}." if unpaired else ""
    return RemedyError(
        f"{problem} If the markers differ, fit without them, with exclude. If only their names "
        f"do, check each pair and pass aliases={aliases}",
        f"{problem} If the markers differ, train without them, with --exclude. If only their "
        f"names do, check each pair and add: {aliases_option(aliases)}",
    )


def aliases_option(aliases: Mapping[str, str]) -> str:
    return shlex.join(["--aliases", *(f"{old}={new}" for old, new in aliases.items())])
