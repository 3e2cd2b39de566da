"""Find and decode the DATA segment of an FCS file.

FlowIO cannot read 24-bit integers or FCS 3.2's mixed types, and misreads keywords that are
empty or hold a "$". The tests use it as the oracle for every file that it does read.
"""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from ._chain import is_repeated, walk
from ._text import HEADER_SIZE, FormatError, Text, cut_off, integer, number, read_text

_FLOAT_BYTES = {"F": 4, "D": 8}
_BLOCK_BYTES = 2**20  # decoded at once: it stays in the cache while each channel is picked out
_MAX_CHANNELS = 2_000  # imaging cytometers write some hundreds
Layout = list[tuple[str, int]]  # each channel's $DATATYPE, and its width in bytes


@dataclass(frozen=True)
class DataSet:
    """One data set of a file: its upper-case keywords, and where its events lie."""

    path: str
    version: str
    keywords: dict[str, str]
    n_events: int
    layout: Layout
    start: int
    n_undeclared: int
    is_lmd_first: bool

    def each(self, letter: str) -> list[str]:
        """Return every channel's $Pn<letter> keyword, or "" where it has none."""
        return [self.keywords.get(f"$P{n}{letter}", "") for n in range(1, len(self.layout) + 1)]

    def run(self, rows: slice) -> Self:
        """Return some consecutive events as a data set of their own."""
        first, end, _ = rows.indices(self.n_events)
        start = self.start + first * sum(n_bytes for _, n_bytes in self.layout)
        n_undeclared = self.n_undeclared if end == self.n_events else 0
        return replace(self, n_events=end - first, start=start, n_undeclared=n_undeclared)

    def blocks(self) -> Iterator[tuple[slice, list[np.ndarray]]]:
        """Yield a few events at a time: their rows, and each channel's stored values."""
        if self.n_undeclared:
            warnings.warn(
                f"{self.path} has room for {self.n_undeclared:,} more events than the "
                f"{self.n_events:,} that it declares. Only those declared are read.",
                stacklevel=3,
            )
        width = sum(n_bytes for _, n_bytes in self.layout)
        step = max(_BLOCK_BYTES // width, 1024)
        with open(self.path, "rb") as file:
            file.seek(self.start)
            for first in range(0, self.n_events, step):
                count = min(step, self.n_events - first)
                rows = np.frombuffer(file.read(count * width), np.uint8).reshape(count, width)
                try:
                    yield slice(first, first + count), _decode(rows, self.layout, self.keywords)
                except FormatError as error:
                    raise ValueError(f"{self.path} {error}.") from None

    def columns(self) -> list[np.ndarray]:
        """Return each channel's stored values."""
        columns: list[np.ndarray] = []
        for rows, block in self.blocks():
            columns = columns or [np.empty(self.n_events, values.dtype) for values in block]
            for column, values in zip(columns, block, strict=True):
                column[rows] = values
        return columns


def find_data_set(path: str | os.PathLike[str], dataset: int = 0) -> DataSet:
    """Locate a data set, checking each offset against the file's size."""
    if not isinstance(dataset, int | np.integer) or dataset < 0:
        raise ValueError(f"dataset must be 0 for a file's first data set, 1, ...; got {dataset!r}.")
    size = Path(path).stat().st_size
    with open(path, "rb") as file:
        try:
            for count, text in enumerate(walk(file), 1):  # noqa: B007
                if count > dataset:
                    break
            else:
                raise FormatError(f"has {count} data set(s); dataset={dataset} is too high")
            layout, (start, n_events, spare) = _arrange(text, size - text.base)
        except FormatError as error:
            raise ValueError(f"{os.fspath(path)} {error}.") from None
        is_lmd_first = dataset == 0 and is_repeated(file, path)
    width = sum(n_bytes for _, n_bytes in layout)
    place = (layout, text.base + start, spare // width if spare > width else 0)
    return DataSet(os.fspath(path), text.version, text.keywords, n_events, *place, is_lmd_first)


def declares_no_events(path: Path) -> bool:
    """Tell a sound FCS file of no events from any other file."""
    try:
        with path.open("rb") as file:
            return read_text(file, 0, path.stat().st_size).n_events == 0
    except (FormatError, OSError):  # reading the file says what is wrong with it
        return False


def _arrange(text: Text, size: int) -> tuple[Layout, tuple[int, int, int]]:
    """Return the layout of an event, and what `_locate_data` finds for it."""
    channels = _channel_types(text.keywords)
    odd = [bits for kind, bits in channels if kind == "I" and bits % 8]
    # A $PnB of 10 may be the converter's resolution. If so, wider values fill DATA exactly.
    for widen in (lambda n: n, lambda n: 1 << (n - 1).bit_length()):
        layout = [
            (kind, bits if kind == "A" else _FLOAT_BYTES.get(kind) or widen(-(-bits // 8)))
            for kind, bits in channels
        ]
        width = sum(n_bytes for _, n_bytes in layout)
        if not odd:
            return layout, _locate_data(text.keywords, text.offsets, width, size)
        with suppress(FormatError):
            found = _locate_data(text.keywords, text.offsets, width, size)
            if "$TOT" in text.keywords and found[2] < found[1]:  # under a spare byte an event
                return layout, found
    raise FormatError(f"packs values in {odd[0]} bits, or is cut off. Export it as FCS 3.1")


def _channel_types(keywords: dict[str, str]) -> list[tuple[str, int]]:
    """Return each channel's $DATATYPE and $PnB."""
    if keywords.get("$MODE", "L").upper() != "L":
        raise FormatError("holds histograms, not events. Export it in list mode")
    layout = []
    for n in range(1, integer(keywords, "$PAR") + 1):
        kind = (keywords.get(f"$P{n}DATATYPE") or keywords.get("$DATATYPE", "")).upper()
        if kind not in ("I", "F", "D", "A") or keywords.get(f"$P{n}B") == "*":
            raise FormatError(f"has the unsupported data type {kind!r}. Export it as FCS 3.1")
        bits = integer(keywords, f"$P{n}B")
        if not 0 < bits <= 64:
            raise FormatError(f"packs values in {bits} bits. Export it as FCS 3.1")
        if n > _MAX_CHANNELS:
            raise FormatError(f"has over {_MAX_CHANNELS:,} channels. Export only those needed")
        layout.append((kind, bits))
    if not layout:
        raise FormatError("is empty: it has no channels")
    return layout


def _locate_data(
    keywords: dict[str, str], offsets: list[int], width: int, size: int
) -> tuple[int, int, int]:
    """Return DATA's start, number of events and spare bytes, from the offsets that fit $TOT."""
    in_text = (integer(keywords, "$BEGINDATA", 0), integer(keywords, "$ENDDATA", 0))
    in_header = (offsets[2], offsets[3])
    spans = [
        (start, end)
        for start, end in (in_header, in_text)
        if start >= HEADER_SIZE and not offsets[0] <= start < offsets[1]
    ]
    if "$TOT" in keywords or not spans:
        n_events = integer(keywords, "$TOT")
    else:  # optional in FCS 2.0
        n_events = max(spans[0][1] - spans[0][0] + 2, 0) // width
    if n_events == 0:
        raise FormatError("is empty: it has no events. Leave it out")
    if not spans:
        raise FormatError("is damaged: no offset locates its events. Export it again")
    needed = n_events * width
    inside = [(start, end) for start, end in spans if start + needed <= size]
    if not inside:
        raise cut_off(f"{n_events:,} events", min(spans)[0] + needed, size)
    # Best an exact fit, then an end that is off by one, then a padded segment.
    spare = [(start, end - start + 1 - needed) for start, end in inside]
    for least, most in ((0, 0), (-1, 1), (0, size)):
        starts = {start: extra for start, extra in spare if least <= extra <= most}
        if len(starts) > 1:  # both fit, and DATA usually follows TEXT without a gap
            starts = {at: extra for at, extra in starts.items() if at == offsets[1] + 1} or starts
        if len(starts) == 1:
            start, extra = starts.popitem()
            return start, n_events, extra
        if starts:
            break
    if len({start for start, _ in spans}) == 1 and all(end == 0 for _, end in spans):
        return spans[0][0], n_events, 0
    raise FormatError(
        f"is damaged: {n_events:,} events of {width} bytes do not fit exactly one of the DATA "
        f"offsets in its HEADER, {in_header}, and TEXT, {in_text}. Export it again"
    )


def _decode(rows: np.ndarray, layout: Layout, keywords: dict[str, str]) -> list[np.ndarray]:
    columns, at = [], 0
    orders = {w: _byte_order(keywords.get("$BYTEORD", ""), w) for k, w in set(layout) if k != "A"}
    if len(set(layout)) == 1 and layout[0][0] in "FD":  # the usual case, in one step
        width = layout[0][1]
        values = _numbers(rows.reshape(-1, width), "f", orders[width])
        return list(values.reshape(len(rows), -1).T)
    for n, (kind, width) in enumerate(layout, 1):
        block, at = rows[:, at : at + width], at + width
        if kind == "A":
            try:
                columns.append(block.copy().view(f"S{width}")[:, 0].astype(float))
            except ValueError:
                raise FormatError(f"is damaged: channel {n} does not hold numbers") from None
            continue
        values = _numbers(block, "u" if kind == "I" else "f", orders[width])
        top = number(keywords.get(f"$P{n}R", ""), 0)
        if kind == "I" and top > 1:  # the bits above the range may hold the instrument's flags
            values &= (1 << min((int(np.ceil(top)) - 1).bit_length(), 8 * width)) - 1
        columns.append(values)
    return columns


def _numbers(block: np.ndarray, kind: str, order: list[int]) -> np.ndarray:
    """Return the number in each row of bytes, whose significance rises in `order`."""
    width = len(order)
    size = 1 << (width - 1).bit_length()
    for mark, usual in (("<", sorted(order)), (">", sorted(order, reverse=True))):
        if width == size and order == usual:
            return block.view(f"{mark}{kind}{size}")[:, 0].astype(f"{kind}{size}", copy=kind == "u")
    padded = np.zeros((len(block), size), np.uint8)
    padded[:, :width] = block[:, order]
    return padded.view(f"<{kind}{size}")[:, 0]


def _byte_order(keyword: str, width: int) -> list[int]:
    """Return the positions of a value's bytes, least significant first."""
    order = [int(digit) for digit in re.findall("[0-9]", keyword)]
    if order and order == sorted(order):
        return list(range(width))
    if order and order == sorted(order, reverse=True):
        return list(range(width))[::-1]
    if sorted(order) == list(range(1, width + 1)):
        return np.argsort(order).tolist()
    raise FormatError(f"has the unsupported byte order {keyword!r}. Export it as FCS 3.1")
