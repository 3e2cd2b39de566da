"""Say why a channel is no marker, and find the channels that a user asks for."""

import re
from collections import Counter
from collections.abc import Sequence

from .._panel import Channel, bare_detector, is_isotope, isotope_of, marker_key, name_key
from .._runtime import list_some
from ._annotations import annotation_reasons
from ._naming import find_exactly, find_named, parameter_error
from ._survey import CONSTANT, Survey

UNSTAINED = "isotope with no marker"
_ISOTOPE_ONLY = re.compile(r"\(?(?:[A-Z][a-z]?)?(\d{2,3})(?:[A-Z][a-z]?)?\)?(?:D[id])?")
_BARCODE = re.compile(r"(?:bc|mcb)\d+|.*barcod(?:e|es|ing).*")
# Only in mass cytometry: in a flow assay, beads may be what the cells take up.
_MASS_CONTROLS = {
    "barcode": r"(?:cd45|b2m|cd298|pd|live)?(?:bc|mcb)\d*(?:cd45)?",
    "beads": r"eq\d?(?:beads?)?\d?|(?:norm|cal|calibration)?beads?\d?",
    "background": r"x?\d*(?:bckg|bkg|background)\d*(?:d[id])?|blank|empty|unused|environ(?:ment)?",
}
# What mass cytometers record besides antibodies, where no channel names its marker.
_CONTROL_ISOTOPES = {
    "barcode": r"pd(?:102|104|105|106|108|110)",
    "beads": r"ce140",
    "background": r"(?:xe|ba|cs|pb)\d+",
}


def reasons_by_name(channels: Sequence[Channel]) -> list[str]:
    """Return why each channel's name leaves it out by default, or "" if it does not."""
    compensated = {name_key(bare_detector(c.detector)) for c in channels if c.is_compensated}
    has_antibodies = any(is_isotope(c.detector) and not _is_bare_isotope(c) for c in channels)
    is_mass = any(map(isotope_of, channels))

    def reason(channel: Channel, annotation: str) -> str:
        if found := channel.bookkeeping or annotation or _control(channel, is_mass):
            return found
        if channel.is_counter:
            return "clock or counter"
        if not channel.is_compensated and name_key(channel.detector) in compensated:
            return "has a compensated copy"
        return UNSTAINED if has_antibodies and _is_bare_isotope(channel) else ""

    return list(map(reason, channels, annotation_reasons([c.name for c in channels])))


def _control(channel: Channel, is_mass: bool) -> str:
    key = marker_key(channel)
    if _BARCODE.fullmatch(key):
        return "barcode"
    found = [why for why, rule in _MASS_CONTROLS.items() if is_mass and re.fullmatch(rule, key)]
    if _is_bare_isotope(channel):
        isotope = isotope_of(channel) or ""
        found += [why for why, rule in _CONTROL_ISOTOPES.items() if re.fullmatch(rule, isotope)]
    return found[0] if found else ""


def reason_by_behaviour(columns: Sequence[tuple[Survey, str]]) -> str:
    """Return why a channel is no measurement, given its column in each sample, or ""."""
    seen = [sample.behaviour.get(column, "") for sample, column in columns]
    if seen[0] == "not numbers":
        return seen[0]
    seen = [kind for kind, (sample, _) in zip(seen, columns, strict=True) if not sample.is_small]
    if set(seen) == {CONSTANT}:
        return CONSTANT
    counters = [kind for kind in seen if kind in ("row number", "clock or counter")]
    if 2 * len(counters) > len(seen):  # a clog or a short file hides a clock in some
        return counters[0]
    # Palladium that is on for all the cells of one sample, and off for all those of another.
    ranges = [s.palladium[column] for s, column in columns if column in s.palladium]
    if ranges and max(low for low, _ in ranges) > min(high for _, high in ranges):
        return "barcode"
    return ""


def included(names: Sequence[str], *spellings: Sequence[Channel]) -> list[int]:
    """Return the position of the one channel that each name means, in any of its spellings."""
    positions = []
    for name in names:
        found = find_in_any(name, *spellings) or find_named(name, spellings[0], "channels")
        columns = [spellings[0][at].column for at in found]
        if len(found) > 1:
            problem = f"names {name!r}, which could be any of {list_some(columns)}."
            raise parameter_error("channels", f"{problem} Give one of these names.")
        if found[0] in positions:
            raise parameter_error("channels", f"names {columns[0]!r} twice.")
        positions.append(found[0])
    return positions


def find_in_any(name: str, *spellings: Sequence[Channel]) -> list[int]:
    """Return what `name` means in the first spelling that has it exactly, else more loosely."""
    found = (find(name, each) for find in (find_exactly, find_named) for each in spellings)
    return next(filter(None, found), [])


def check_distinct(channels: Sequence[Channel]) -> None:
    if repeated := [name for name, n in Counter(c.column for c in channels).items() if n > 1]:
        raise parameter_error(
            "aliases", f"gives several channels of one sample the name {repeated[0]!r}."
        )


def _is_bare_isotope(channel: Channel) -> bool:
    """Tell whether a mass channel's names give its isotope and nothing else."""
    if not is_isotope(channel.detector):
        return False
    found = _ISOTOPE_ONLY.fullmatch(channel.name)
    return found is not None and found[1] in channel.detector
