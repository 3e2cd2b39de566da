"""Find and decode the HEADER, TEXT and DATA segments of an FCS file.

FlowIO cannot read 24-bit integers or FCS 3.2's mixed types, and misreads keywords that are
empty or hold a "$". The tests use it as the oracle for every file that it does read.
"""

import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

HEADER_SIZE = 58
_FLOAT_BYTES = {"F": 4, "D": 8}


class _FormatError(Exception):
    """What is wrong with a file, worded to follow its name."""


@dataclass(frozen=True)
class DataSet:
    """One data set of a file: upper-case keywords, and each channel's stored values if read."""

    version: str
    keywords: dict[str, str]
    n_events: int
    columns: list[np.ndarray]

    def each(self, letter: str) -> list[str]:
        """Return every channel's $Pn<letter> keyword, or "" where it has none."""
        numbers = range(1, _integer(self.keywords, "$PAR") + 1)
        return [self.keywords.get(f"$P{n}{letter}", "") for n in numbers]


def read_data_set(path: str | os.PathLike[str], dataset: int = 0, *, data: bool = True) -> DataSet:
    """Read a data set, checking each offset against the file's size before using it."""
    if not isinstance(dataset, int | np.integer) or dataset < 0:
        raise ValueError(f"dataset must be 0 for a file's first data set, 1, ...; got {dataset!r}.")
    size = Path(path).stat().st_size
    with open(path, "rb") as file:
        try:
            base = 0
            version, keywords, offsets = _read_text(file, base, size)
            for count in range(1, dataset + 1):
                if (step := _integer(keywords, "$NEXTDATA", 0)) == 0:
                    raise _FormatError(f"has {count} data set(s); dataset={dataset} is too high")
                base += step
                version, keywords, offsets = _read_text(file, base, size)
            layout = _layout(keywords)
            width = sum(n_bytes for _, n_bytes in layout)
            start, n_events, spare = _locate_data(keywords, offsets, width, size - base)
            if data and spare > width:
                warnings.warn(
                    f"{os.fspath(path)} has room for {spare // width:,} more events than the "
                    f"{n_events:,} that it declares. Only those declared are read.",
                    stacklevel=3,
                )
            columns = []
            if data:
                file.seek(base + start)
                rows = np.frombuffer(file.read(n_events * width), np.uint8).reshape(-1, width)
                columns = _decode(rows, layout, keywords)
        except _FormatError as error:
            raise ValueError(f"{os.fspath(path)} {error}.") from None
    return DataSet(version, keywords, n_events, columns)


def declares_no_events(path: Path) -> bool:
    """Tell a sound FCS file of no events from any other file."""
    try:
        with path.open("rb") as file:
            return _integer(_read_text(file, 0, path.stat().st_size)[1], "$TOT") == 0
    except (_FormatError, OSError):  # reading the file says what is wrong with it
        return False


def number(text: str, default: float) -> float:
    """Return a keyword's value as a finite number, else `default`."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return default
    return value if np.isfinite(value) else default


def _integer(keywords: dict[str, str], key: str, default: int | None = None) -> int:
    text = keywords.get(key, "")
    if found := re.fullmatch(r"\+?([0-9]{1,30})(?:\.0*)?", text):
        return int(found[1])
    if default is None:
        raise _FormatError(f"is damaged: its keyword {key} is {text or 'missing'}. Export it again")
    return default


def _cut_off(what: str, needed: int, size: int) -> _FormatError:
    return _FormatError(
        f"is cut off or its header is wrong: {needed:,} bytes are needed for {what}, but it "
        f"holds {max(size, 0):,}. Copy or export it again"
    )


def _read_text(file: BinaryIO, base: int, size: int) -> tuple[str, dict[str, str], list[int]]:
    if size == 0:
        raise _FormatError("is empty. Copy or export it again")
    file.seek(min(base, size))
    header = file.read(HEADER_SIZE)
    if header and not header.startswith(b"FCS"[: len(header)]):
        raise _FormatError("is not an FCS file: it does not begin with 'FCS'")
    if len(header) < HEADER_SIZE:
        raise _cut_off("the HEADER", base + HEADER_SIZE, size)
    fields = [header[at : at + 8].strip(b" \0") for at in range(10, 42, 8)]
    offsets = [int(field) if field.isdigit() else 0 for field in fields]
    start, end = offsets[:2]
    if not HEADER_SIZE <= start < end:
        raise _FormatError("is damaged: its HEADER does not locate the keywords. Export it again")
    if base + end > size:
        raise _cut_off("the keywords", base + end + 1, size)
    file.seek(base + start)
    text = file.read((end - 1 if end == offsets[2] else end) - start + 1)
    keywords = _parse_keywords(text)
    first, last = (_integer(keywords, key, 0) for key in ("$BEGINSTEXT", "$ENDSTEXT"))
    if HEADER_SIZE <= first < last <= size - base:
        file.seek(base + first)
        if file.read(1) == text[:1]:  # some instruments keep XML or an archive here instead
            keywords = _parse_keywords(text[:1] + file.read(last - first)) | keywords
    return header[3:6].decode("latin-1"), keywords, offsets


def _parse_keywords(text: bytes) -> dict[str, str]:
    # A doubled delimiter is a literal one inside a value, but an empty value straight after a key.
    delimiter = text[:1]
    pair = rb"([^D]++)D((?:[^D]|DD)*+)(?:D|\Z)".replace(b"D", b"\\x%02x" % text[0])
    body = text[1 : text.rfind(delimiter) + 1]
    if body and re.fullmatch(rb"[ -~]*[!-~][ -~]*", tail := text[len(body) + 1 :].rstrip(b"\0")):
        body += tail  # the last value lacks its delimiter
    keywords = {}
    for key, value in re.findall(b"(?<![^\\x%02x])" % text[0] + pair, body):
        keywords[_decode_text(key).upper()] = _decode_text(value.replace(delimiter * 2, delimiter))
    return keywords


def _decode_text(text: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        try:
            return text.decode(encoding).strip(" \t\r\n\0")
        except UnicodeDecodeError:
            continue
    return text.decode("latin-1").strip(" \t\r\n\0")


def _layout(keywords: dict[str, str]) -> list[tuple[str, int]]:
    """Return each channel's type and width in bytes."""
    if keywords.get("$MODE", "L").upper() != "L":
        raise _FormatError("holds histograms, not events. Export it in list mode")
    layout = []
    for n in range(1, _integer(keywords, "$PAR") + 1):
        kind = (keywords.get(f"$P{n}DATATYPE") or keywords.get("$DATATYPE", "")).upper()
        if kind not in ("I", "F", "D", "A") or keywords.get(f"$P{n}B") == "*":
            raise _FormatError(f"has the unsupported data type {kind!r}. Export it as FCS 3.1")
        bits = _integer(keywords, f"$P{n}B")
        if not 0 < bits <= 64 or (kind == "I" and bits % 8):
            raise _FormatError(f"packs values in {bits} bits. Export it as FCS 3.1")
        layout.append((kind, bits if kind == "A" else _FLOAT_BYTES.get(kind, bits // 8)))
    if not layout:
        raise _FormatError("is empty: it has no channels")
    return layout


def _locate_data(
    keywords: dict[str, str], offsets: list[int], width: int, size: int
) -> tuple[int, int, int]:
    """Return DATA's start, number of events and spare bytes, from the offsets that fit $TOT."""
    in_text = (_integer(keywords, "$BEGINDATA", 0), _integer(keywords, "$ENDDATA", 0))
    in_header = (offsets[2], offsets[3])
    spans = [
        (start, end)
        for start, end in (in_header, in_text)
        if start >= HEADER_SIZE and not offsets[0] <= start < offsets[1]
    ]
    if "$TOT" in keywords or not spans:
        n_events = _integer(keywords, "$TOT")
    else:  # optional in FCS 2.0
        n_events = max(spans[0][1] - spans[0][0] + 2, 0) // width
    if n_events == 0:
        raise _FormatError("is empty: it has no events. Leave it out")
    if not spans:
        raise _FormatError("is damaged: no offset locates its events. Export it again")
    needed = n_events * width
    inside = [(start, end) for start, end in spans if start + needed <= size]
    if not inside:
        raise _cut_off(f"{n_events:,} events", min(spans)[0] + needed, size)
    # Best an exact fit, then an end that is off by one, then a padded segment.
    spare = [(start, end - start + 1 - needed) for start, end in inside]
    for least, most in ((0, 0), (-1, 1), (0, size)):
        starts = {start: extra for start, extra in spare if least <= extra <= most}
        if len(starts) == 1:
            start, extra = starts.popitem()
            return start, n_events, extra
        if starts:
            break
    if len({start for start, _ in spans}) == 1 and all(end == 0 for _, end in spans):
        return spans[0][0], n_events, 0
    raise _FormatError(
        f"is damaged: {n_events:,} events of {width} bytes do not fit exactly one of the DATA "
        f"offsets in its HEADER, {in_header}, and TEXT, {in_text}. Export it again"
    )


def _decode(
    rows: np.ndarray, layout: list[tuple[str, int]], keywords: dict[str, str]
) -> list[np.ndarray]:
    columns, at = [], 0
    for n, (kind, width) in enumerate(layout, 1):
        block, at = rows[:, at : at + width], at + width
        if kind == "A":
            try:
                columns.append(block.copy().view(f"S{width}")[:, 0].astype(float))
            except ValueError:
                raise _FormatError(f"is damaged: channel {n} does not hold numbers") from None
            continue
        order = _byte_order(keywords.get("$BYTEORD", ""), width)
        values = _numbers(block, "u" if kind == "I" else "f", order)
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
            return block.view(f"{mark}{kind}{size}")[:, 0].astype(f"{kind}{size}")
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
    raise _FormatError(f"has the unsupported byte order {keyword!r}. Export it as FCS 3.1")
