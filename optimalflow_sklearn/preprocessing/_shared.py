"""Choose the markers that all training samples share, and say what that choice involved."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from .._panel import Channel, ChannelNote, adds_antigens, marker_key, name_key, same_marker
from .._runtime import RemedyError, list_some, warn_once
from ._locating import spell_pairs
from ._matching import Match, aliases_option, lacks_error, likely_aliases, match
from ._naming import Layout, apply_aliases, borrow_markers, detector_key, find_named, layout_of
from ._selection import (
    UNSTAINED,
    check_distinct,
    find_in_any,
    included,
    reason_by_behaviour,
    reasons_by_name,
)
from ._survey import CONSTANT, Survey


class _RemedyWarning(UserWarning):
    """A warning whose remedy is spelled differently in the shell, as a `RemedyError`'s is."""

    def __init__(self, message: str, for_shell: str | None = None) -> None:
        super().__init__(message)
        self.for_shell = for_shell or message


@dataclass
class _SamePanel:
    """The training samples that have the same channels."""

    samples: list[Survey]
    written: list[Channel]
    renamed: list[Channel]  # under the user's aliases
    named: list[Channel]  # and with the markers that other samples put on unnamed detectors
    reasons: list[str]  # to leave each out

    def match(self, wanted: Sequence[Channel]) -> list[Match | None]:
        kept = [at for at, why in enumerate(self.reasons) if why not in ("excluded", UNSTAINED)]
        found = match(wanted, [self.named[at] for at in kept], self.samples[0].where)
        return [each and each._replace(at=kept[each.at]) for each in found]


class SharedPanel:
    """The channels to use, and the others with their reasons.

    Attributes
    ----------
    used : list of Channel
        Each has its name in the output as its column.
    left_out : list of dict
    layouts : list of dict
        The distinct sets of detectors, with their markers.
    """

    def __init__(
        self,
        samples: Sequence[Survey],
        channels: Sequence[str] | None,
        exclude: Sequence[str],
        aliases: Mapping[str, str],
        keeps_others: bool,
    ) -> None:
        self._n_samples, self._keeps_others = len(samples), keeps_others
        self._is_given = channels is not None
        self._group(samples, aliases)
        self._exclude(exclude)
        first = self._batches[0]
        if channels is None:
            chosen = [at for at, reason in enumerate(first.reasons) if not reason]
        else:
            chosen = included(channels, first.written, first.renamed, first.named)
            chosen = [at for at in chosen if first.reasons[at] != "excluded"]
        if not chosen:
            problem = f"None of the channels {list_some(c.column for c in first.written)} is left"
            raise RemedyError(
                f"{problem} to use. Pass channels.", f"{problem} to use. Pass --channels."
            )
        wanted = [self._standard(at) for at in chosen]
        check_distinct(wanted)
        self._keep_shared(wanted)
        self._list_left_out()

    def _group(self, samples: Sequence[Survey], aliases: Mapping[str, str]) -> None:
        """Gather the samples in batches; the first gives the channels their order and names."""
        groups: dict[tuple[Channel, ...], list[Survey]] = {}
        for sample in samples:
            groups.setdefault(tuple(sample.channels), []).append(sample)
        renamed = {written: apply_aliases(written, aliases) for written in groups}
        self.layouts: list[Layout] = []
        for layout in map(layout_of, renamed.values()):
            self.layouts += [layout] * (layout not in self.layouts)
        self._batches, is_disputed = [], False
        for written, members in groups.items():
            named, disputed = borrow_markers(renamed[written], self.layouts)
            own = ["" if self._is_given else why for why in reasons_by_name(renamed[written])]
            borrowed = ["" if self._is_given else why for why in reasons_by_name(named)]
            reasons = [a or b for a, b in zip(own, borrowed, strict=True)]
            self._batches.append(
                _SamePanel(members, list(written), renamed[written], named, reasons)
            )
            is_disputed |= bool(disputed)
        # Where panels differ, a detector's name no longer says which marker is meant.
        if is_disputed or len({frozenset(layout) for layout in self.layouts}) > 1:
            self._batches.sort(key=lambda batch: not any(c.marker for c in batch.renamed))

    def _exclude(self, names: Sequence[str]) -> None:
        for name in names:
            is_known = False
            for batch in self._batches:
                for at in find_in_any(name, batch.written, batch.renamed, batch.named):
                    batch.reasons[at], is_known = "excluded", True
            # Readers have already dropped time and the like, so asking for that is no mistake.
            channel = Channel.parse(name)
            if not (is_known or channel.bookkeeping or channel.is_counter):
                find_named(name, [c for batch in self._batches for c in batch.written], "exclude")

    def _standard(self, at: int) -> Channel:
        """Return a channel of the first batch under its alias, or else its plainest name."""
        first = self._batches[0]
        channel = first.named[at]
        if first.renamed[at] != first.written[at]:
            return replace(channel, column=channel.name)
        # A plainer name is free unless the panel has this marker on another detector too.
        taken = [c for c in first.named if detector_key(c) != detector_key(channel)]
        plainer = [
            c
            for batch in self._batches[1:]
            for c in batch.renamed
            if name_key(c.name) != name_key(channel.name)
            and len(c.name) < len(channel.name)
            and (
                marker_key(channel) == name_key(c.name)
                or (detector_key(c) == detector_key(channel) and adds_antigens(channel, c))
            )
            and not any(same_marker(c, other) for other in taken)
        ]
        if plainer:
            name = min((c.name for c in plainer), key=len)
            return replace(channel, column=name, marker=name)
        return channel

    def _keep_shared(self, wanted: list[Channel]) -> None:
        """Keep the channels that every sample has, unless they do not behave as measurements."""
        matches = [batch.match(wanted) for batch in self._batches]
        shared = [n for n, found in enumerate(zip(*matches, strict=True)) if all(found)]
        markers = [n for n, channel in enumerate(wanted) if not channel.is_scatter]
        # A tree has its own gates for each panel, so scatter is enough for those to share.
        shares_none = set(shared).isdisjoint(
            markers if markers and not self._keeps_others else shared
        )
        if len(shared) < len(wanted) and (self._is_given or shares_none):
            batch, found = max(zip(self._batches, matches, strict=True), key=_n_missing)
            spare = [c for c, why in zip(batch.named, batch.reasons, strict=True) if why]
            where = batch.samples[0].where
            raise lacks_error(where, wanted, batch.named, found, [c.column for c in spare])
        places = {n: [each.at for found in matches if (each := found[n])] for n in shared}
        reasons = {n: "" if self._is_given else self._behaviour(places[n]) for n in shared}
        if all(reasons.values()):  # as in a table of one cell, repeated
            reasons = {n: why if why != CONSTANT else "" for n, why in reasons.items()}
        if all(reasons.values()):
            problem = f"None of the channels {list_some(c.column for c in wanted)} is a marker."
            raise RemedyError(f"{problem} Pass channels.", f"{problem} Pass --channels.")
        for n, reason in reasons.items():
            for batch, at in zip(self._batches, places[n], strict=True):
                batch.reasons[at] = reason
        kept = [n for n in shared if not reasons[n]]
        self.used = [wanted[n] for n in kept]
        self._matches = [[each for n in kept if (each := found[n])] for found in matches]

    def _behaviour(self, positions: Sequence[int]) -> str:
        pairs = zip(self._batches, positions, strict=True)
        return reason_by_behaviour(
            [(sample, batch.written[at].column) for batch, at in pairs for sample in batch.samples]
        )

    def _list_left_out(self) -> None:
        others: dict[str, dict[str, str]] = {}
        holders: dict[str, list[_SamePanel]] = {}
        self._unshared: dict[str, Channel] = {}
        for batch, matches in zip(self._batches, self._matches, strict=True):
            used = {each.at for each in matches}
            for at, channel in enumerate(batch.named):
                if at in used:
                    continue
                column = batch.written[at].column
                name = column if channel == batch.written[at] else channel.name
                reason = batch.reasons[at] or ("not in channels" if self._is_given else "")
                reason = reason or reason_by_behaviour([(s, column) for s in batch.samples])
                if not reason:
                    alike = (key for key, c in self._unshared.items() if same_marker(c, channel))
                    name = next(alike, name)
                    self._unshared.setdefault(name, channel)
                    holders.setdefault(name, []).append(batch)
                others.setdefault(name, {"name": name, "detector": channel.detector})
                others[name].setdefault("reason", reason)
        self._holders = {n: b for n, b in holders.items() if others[n]["reason"] in ("", UNSTAINED)}
        for name, batches in self._holders.items():
            having = sum(len(batch.samples) for batch in self._batches if batch in batches)
            others[name]["reason"] = f"in only {having} of {self._n_samples} samples"
            if having == self._n_samples:
                others[name]["reason"] = "confused with a similar channel in some samples"
        samples = [sample for batch in self._batches for sample in batch.samples]
        filled = {channel.column for batch in self._batches for channel in batch.written}
        self._blank = list(dict.fromkeys(c for s in samples for c in s.blank if c not in filled))
        self.left_out = [
            *others.values(),
            *({"name": name, "detector": name, "reason": "no values"} for name in self._blank),
        ]

    def other_names(self) -> list[list[str]]:
        """Return the other spellings under which samples have each channel that is used."""
        names: list[dict[str, None]] = [{} for _ in self.used]
        for batch, matches in zip(self._batches, self._matches, strict=True):
            for found, (at, by) in zip(names, matches, strict=True):
                if by in ("spelling", "part of its name"):
                    found[batch.named[at].name] = None
        return list(map(list, names))

    def announce(self, *, is_linear: bool) -> None:
        """Warn once of each kind of difference between the samples' panels."""
        warn = partial(warn_once, stacklevel=4)
        if self._holders and not self._keeps_others:
            warn(self._unshared_warning(is_linear))
        if self._blank and not (self._is_given or self._keeps_others):
            warn(f"Left out {list_some(self._blank)}: every value is NaN.")
        pairs: dict[str, dict[str, str]] = {"spelling": {}, "part of its name": {}}
        unnamed: Counter[str] = Counter()
        for batch, matches in zip(self._batches, self._matches, strict=True):
            for channel, (at, by) in zip(self.used, matches, strict=True):
                pairs.get(by, {})[batch.named[at].name] = channel.column
            if any(batch.named[at] != batch.renamed[at] for at, _ in matches):
                unnamed.update(sample.where for sample in batch.samples)
        if spelled := pairs["spelling"]:
            warn(f"Marker names differ between samples. Read {spell_pairs(spelled)}.", ChannelNote)
        if combined := pairs["part of its name"]:
            warn(
                f"Some samples have a second antibody in a marker's channel. Read "
                f"{spell_pairs(combined)}. Exclude the marker if your cells may carry the other."
            )
        if unnamed:
            warn(
                f"{len(unnamed)} of {self._n_samples} samples do not name the marker on some "
                "detectors. They are given the markers of the samples whose detectors are most "
                f"like theirs. The first is: {next(iter(unnamed))}.",
                ChannelNote,
            )

    def _unshared_warning(self, is_linear: bool) -> Warning:
        names = list(self._holders)
        lacking = next((b for b in self._batches if b not in self._holders[names[0]]), None)
        message = f"Left out {list_some(names)}, which not all training samples have."
        message += f" {lacking.samples[0].where} lacks {names[0]!r}." if lacking else ""
        # Names that no sample has together may be one marker.
        ours = [name for name in names if self._batches[0] in self._holders[name]]
        theirs = [replace(self._unshared[n], column=n) for n in names if n not in ours]
        pairs = likely_aliases([self._unshared[name] for name in ours], theirs)
        aliases = {c.column: ours[n] for n, c in pairs.items()}
        in_python = message + " For a tree of gates, pass keep_others=True." * is_linear
        if aliases:
            hint = " If these are the same markers, say so with"
            in_python += f"{hint} aliases={aliases}"
            message += f"{hint} {aliases_option(aliases)}"
        return UserWarning(message) if in_python == message else _RemedyWarning(in_python, message)


def _n_missing(pair: tuple[_SamePanel, list[Match | None]]) -> int:
    return pair[1].count(None)
