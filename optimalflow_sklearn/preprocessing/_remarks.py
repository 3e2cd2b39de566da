"""Say how a new sample's channels were matched, where that took more than their names."""

import warnings
from collections.abc import Collection, Mapping, Sequence

from .._panel import Channel, ChannelNote
from .._runtime import list_some
from ._matching import Match
from ._naming import Layout, detector_key, layout_of

_SHOWN = 6


def spell_pairs(pairs: Mapping[str, str]) -> str:
    """Return "'a' as 'b'" for the first few pairs, and a count of the rest."""
    shown = [f"{old!r} as {new!r}" for old, new in pairs.items()]
    rest = f" and {len(shown) - _SHOWN} more" if len(shown) > _SHOWN else ""
    return ", ".join(shown[:_SHOWN]) + rest


def remark_on(
    where: str,
    wanted: Sequence[Channel],
    matches: Sequence[Match],
    own: Sequence[Channel],
    disputed: Collection[int],
    layouts: Sequence[Layout],
) -> None:
    """Note other spellings, and warn of guesses, unless `fit` has said so of such a sample.

    `own` are the sample's channels with the names that it gives them, and `disputed` the
    positions of unnamed detectors that carry different markers in the training `layouts`.
    """
    if layout_of(own) in layouts:
        return
    spelled, combined, guessed, blank = {}, {}, {}, []
    names_most = 2 * sum(bool(c.marker) for c in own) > sum(not c.is_scatter for c in own)
    for channel, (at, by) in zip(wanted, matches, strict=True):
        found = own[at]
        is_known = any(layout.get(detector_key(found), "") == found.marker for layout in layouts)
        if at in disputed:
            guessed[found.column] = channel.column
        elif by == "spelling" and not is_known:
            spelled[found.column] = channel.column
        elif by == "part of its name" and not is_known:
            combined[found.column] = channel.column
        elif names_most and channel.marker and not (found.marker or found.is_scatter or is_known):
            blank += [channel.column] * (detector_key(found) == detector_key(channel))
    if spelled:
        warnings.warn(f"{where}: read {spell_pairs(spelled)}.", ChannelNote, stacklevel=2)
    doubts = {
        f"has more than the training samples' antibody in a channel. Read {spell_pairs(combined)}, "
        "so cells that carry the other marker may be mislabelled.": combined,
        f"does not name the markers on detectors that differ between the training samples. Read "
        f"{spell_pairs(guessed)}, as in those with the most like detectors.": guessed,
        f"names its markers, but none on the detector(s) of {list_some(blank)}. Check that it "
        "was stained for them.": blank,
    }
    for problem, channels in doubts.items():
        if channels:
            warnings.warn(f"{where} {problem}", stacklevel=2)
