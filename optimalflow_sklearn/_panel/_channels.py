"""What a channel's names say about it."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import pandas as pd

POPULATION_CHANNEL = "optimalflow_population"
CONFIDENCE_CHANNEL = "optimalflow_confidence"

_COMPENSATED = re.compile(r"(?:fj)?comp[-_. ](.+)|<(.+)>", re.IGNORECASE)
_SCATTER = re.compile(
    r"(?:v|b|r|y|yg|uv|violet|blue|red|\d{3})?(?:[fsb]sc|[fs]s(?=$|[ahw]$|lin|log|int|peak|tof))"
    r"|(?:forward|side|back)scatter|lightloss|.*(?:width|tof)$"
)
_ISOTOPE = re.compile(
    r"\(?(?:[A-Z][a-z]?\d{2,3}|\d{2,3}[A-Z][a-z]?)\)?D[id]|.*\([A-Z][a-z]?\d+\)D[id]"
)
_NOT_MARKERS = {
    "time": r"time(?:\d|[lm]sw|stamp|s|ms|sec|\(.*\))?|hdrt",
    "event length": r"(?:event|cell)length",
    "Gaussian or pulse parameter": r"center|centre|offset|width|residual|amplitude",
    "row number": r"|unnamed:?\d+|\.+1|index|id|#|(?:row|event|cell)(?:s|id|no|num|number|index|#)?"
    r"|rownames?|eventcount|origeventid",
    "instrument record": r"hdr(?:ce|se|v)|doublet|beaddist|bcseparationdist|mahalanobisdist"
    r"|file(?:num|number)|sample(?:id)?|sorted|sortindex|(?:tray|plate)[xy]|wellid|tlsw|tmsw",
    "gating result": r"optimalflow(?:population|confidence)",
}
_COUNTER = re.compile(
    r"(?:computed|acquisition|acq|elapsed|event|delta|system|real)(?:time|clock|ticks?)(?:stamp)?\d?"
    r"|clock|ticks?|counter|time(?:ticks?|lo|hi|low|high)"
    r"|(?:event|cell|trigger)(?:count(?:er)?|number\d)|drop(?:let)?(?:id|no|nr|num|number|index)"
)


class ChannelNote(UserWarning):
    """Says how channels were matched or compensated. It casts no doubt on the sample."""


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """Return `name` without case or spacing. Signs stay: CD4+, CD4- and CD4 are three names."""
    name = unicodedata.normalize("NFKC", name).casefold().replace("\u2212", "-").strip()
    name = re.sub(r"(?<=\d)[\s_.-]+(?=\d)", "\0", name)  # CD45.1 is not CD451
    name = re.sub(r"(?<=[^\W_])[.-](?=[^\W_])|[\s_]+", "", name)
    return name.replace("\0", ".")


@lru_cache(maxsize=4096)
def bare_detector(name: str) -> str:
    """Return a detector's name without the mark that exports put on compensated channels."""
    found = _COMPENSATED.fullmatch(name.strip())
    return (found[1] or found[2]) if found else name.strip()


def flowjo_name(detector: str) -> str:
    """Return a detector's name as FlowJo writes it."""
    return detector.replace("/", "_")


def is_isotope(detector: str) -> bool:
    """Tell whether a detector is named as a mass cytometer names them, such as Nd142Di."""
    return _ISOTOPE.fullmatch(detector) is not None


@dataclass(frozen=True)
class Channel:
    """A column of a table. One that has a single name holds it as its detector."""

    column: str
    detector: str
    marker: str | None = None

    @classmethod
    @lru_cache(maxsize=4096)  # a study asks the same of every file, many times
    def parse(cls, column: str, detector: str | None = None) -> Self:
        """Split a column's name, which may be "marker (detector)" or "detector :: marker"."""
        marker = column
        if "::" in column and detector in (None, column):
            detector, marker = (part.strip() for part in column.split("::", 1))
        detector = detector or column
        marker = marker.removesuffix(f" ({detector})")
        is_named = marker and name_key(bare_detector(marker)) != name_key(bare_detector(detector))
        return cls(column, detector, marker if is_named else None)

    @property
    def name(self) -> str:
        """The marker, else the detector."""
        return self.marker or bare_detector(self.detector)

    @property
    def is_compensated(self) -> bool:
        """Whether the name says that the values were exported compensated."""
        return _COMPENSATED.fullmatch(self.detector.strip()) is not None

    @property
    def is_scatter(self) -> bool:
        """Whether it measures scatter or pulse width, which are read on a linear scale."""
        detector = bare_detector(self.detector)
        return detector.upper().endswith("-W") or any(
            _SCATTER.match(name_key(name)) for name in (detector, self.name)
        )

    @property
    def bookkeeping(self) -> str | None:
        """What the channel records if it is not a property of the cell, such as "time"."""
        return _bookkeeping(self.name, self.detector)

    @property
    def is_counter(self) -> bool:
        """Whether it is named as a clock, index or counter that some instruments add."""
        # On a detector of another name, CLOCK is the protein.
        keys = {name_key(self.name)} - {"clock"} | {name_key(self.detector)}
        return any(map(_COUNTER.fullmatch, keys))


@lru_cache(maxsize=4096)
def _bookkeeping(name: str, detector: str) -> str | None:
    keys = {name_key(name)} | ({name_key(detector)} & {"time"})
    for reason, pattern in _NOT_MARKERS.items():
        if any(re.fullmatch(pattern, key) for key in keys):
            return reason
    return None


def channels_of(table: pd.DataFrame) -> list[Channel]:
    """Return the channels of a table, with the detectors that its reader recorded."""
    detectors: Mapping[str, str] = table.attrs.get("detectors", {})
    return [Channel.parse(str(column), detectors.get(column)) for column in table.columns]
