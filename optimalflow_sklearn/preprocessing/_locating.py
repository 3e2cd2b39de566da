"""Find a model's channels in a sample, and say so where that took more than their names."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from .._panel import Channel, ChannelNote
from .._runtime import list_some, warn_once
from ._matching import Match, lacks_error, match
from ._naming import Layout, apply_aliases, borrow_markers, detector_key, find_exactly, layout_of
from ._selection import find_in_any

_SHOWN = 6


@dataclass(frozen=True)
class Locator:
    """The channels that a model uses, and what helps to find them."""

    wanted: Sequence[Channel]
    unused: Collection[str]
    layouts: Sequence[Layout]
    aliases: Mapping[str, str]
    exclude: Sequence[str]

    def positions(self, written: Sequence[Channel], where: str) -> list[int]:
        """Return the position of each wanted channel among those of a sample."""
        renamed = apply_aliases(written, self.aliases)
        excluded = {
            at
            for name in self.exclude
            for at in find_exactly(name, written) or find_exactly(name, renamed)
        }
        named, disputed = borrow_markers(renamed, self.layouts)
        kept = [at for at in range(len(named)) if at not in excluded]
        channels = [named[at] for at in kept]
        found = match(self.wanted, channels, where)
        if not all(found):
            raise lacks_error(where, self.wanted, channels, found, self.unused)
        matches = [each._replace(at=kept[each.at]) for each in found if each]
        _remark_on(where, self.wanted, matches, renamed, disputed, self.layouts)
        return [each.at for each in matches]

    def ruled_out(self, written: Sequence[Channel]) -> list[int]:
        """Return the positions of a sample's channels that `exclude` names, in any spelling."""
        renamed = apply_aliases(written, self.aliases)
        named = borrow_markers(renamed, self.layouts)[0]
        return [at for name in self.exclude for at in find_in_any(name, written, renamed, named)]


def spell_pairs(pairs: Mapping[str, str]) -> str:
    """Return "'a' as 'b'" for the first few pairs, and a count of the rest."""
    shown = [f"{old!r} as {new!r}" for old, new in pairs.items()]
    rest = f" and {len(shown) - _SHOWN} more" if len(shown) > _SHOWN else ""
    return ", ".join(shown[:_SHOWN]) + rest


def _remark_on(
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
    if (own_layout := layout_of(own)) in layouts:
        return
    # With the very detectors of a training sample, an unnamed one is hardly in doubt.
    is_familiar = any(
        layout.keys() == own_layout.keys()
        and all(marker in (None, layout[key]) for key, marker in own_layout.items())
        for layout in layouts
    )
    spelled: dict[str, str] = {}
    guessed: dict[str, str] = {}
    combined, blank = {}, []
    names_most = 2 * sum(bool(c.marker) for c in own) > sum(not c.is_scatter for c in own)
    for channel, (at, by) in zip(wanted, matches, strict=True):
        found = own[at]
        is_known = any(layout.get(detector_key(found), "") == found.marker for layout in layouts)
        if at in disputed:
            (spelled if is_familiar else guessed)[found.column] = channel.column
        elif by == "spelling" and not is_known:
            spelled[found.column] = channel.column
        elif by == "part of its name" and found.marker and not is_known:
            combined[found.column] = channel.column
        elif names_most and channel.marker and not (found.marker or found.is_scatter or is_known):
            blank += [channel.column] * (detector_key(found) == detector_key(channel))
    if spelled:
        warn_once(f"{where}: read {spell_pairs(spelled)}.", ChannelNote, stacklevel=2)
    if combined:
        warn_once(
            f"{where} has a second antibody in a marker's channel. Read {spell_pairs(combined)}, "
            "so cells that carry the other marker may be mislabelled.",
            stacklevel=2,
        )
    if guessed:
        warn_once(
            f"{where} has detectors without a marker name, and the training panels differ there. "
            f"Read {spell_pairs(guessed)}, as in the most similar panel. Check the staining.",
            stacklevel=2,
        )
    if blank:
        warn_once(
            f"{where} names its markers, but none on the detector(s) of {list_some(blank)}. Check "
            "that it was stained for them.",
            stacklevel=2,
        )
