"""Decode a delimited text file, and find its separator and its header."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ..._runtime import RemedyError
from .._names import is_label_name, unescape

_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEAD_ROWS = 200
_MOST_COMPRESSED, _ANY_SIZE = 100, 2**24  # measurements shrink about threefold
_LONGEST_HEADER = 2**16  # bytes
_MAX_COLUMNS = 10_000
_NUMBER = re.compile(r"\s*+[-+\u2212]?[.,]?\d[\d.,'\s]*+([eE][-+]?\d+)?\s*+")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_utf8(path: Path, encoding: str | None) -> bytes:
    """Return a text file as UTF-8. A code page is not guessed, as nothing in a file marks it."""
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _decompress(data, path)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{path} is a damaged gzip file: {error}. Copy it again.") from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive. Save the table as CSV UTF-8.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding is not None or not data.isascii():
        try:
            data = data.decode(encoding or "utf-8").lstrip("\ufeff").encode()
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            problem = (
                f"{path}, line {line}: the text is not {encoding or 'UTF-8'}. Save it as CSV "
                "UTF-8, or name its encoding, such as"
            )
            raise RemedyError(
                f"{problem} encoding='cp1252'.", f"{problem} --encoding 'cp1252'."
            ) from None
    if b"\0" in data:
        raise ValueError(f"{path} is damaged or is not text: it holds NUL bytes.")
    if not data or data.isspace():
        raise ValueError(f"{path} is empty.")
    return data.removesuffix(b"\x1a")


def _decompress(data: bytes, path: Path) -> bytes:
    limit = max(_MOST_COMPRESSED * len(data), _ANY_SIZE)
    text = bytearray()
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
        while block := file.read(2**20):
            text += block
            if len(text) > limit:
                raise ValueError(
                    f"{path} unpacks to over {_MOST_COMPRESSED} times its size, which no table "
                    "of measurements does. Unpack it first if it is one."
                )
    return bytes(text)


def read_rows(data: bytes, separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the number of its last line."""
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {reader.line_num}: {error}. Look for an unclosed quote above it."
        ) from error


def has_no_rows(path: Path) -> bool:
    """Tell a text file that holds a header and nothing else."""
    if path.stat().st_size > _LONGEST_HEADER:
        return False
    with suppress(ValueError):  # reading the file says what is wrong with it
        lines = read_utf8(path, "latin-1").strip().splitlines()
        return len(lines) == 1 and not _count_numbers(re.split("[\t;,]", lines[0].decode()))
    return False


def filled_width(row: list[str]) -> int:
    """Return the length of a row without its trailing empty cells."""
    return next((n for n in range(len(row), 0, -1) if row[n - 1].strip()), 0)


@dataclass(frozen=True)
class Layout:
    """Where a table lies in a file. A column of row names has the name ""."""

    separator: str
    header_line: int
    names: list[str]
    is_header_short: bool = False


def find_layout(data: bytes, path: Path) -> Layout | None:
    """Return the layout of a table of several columns, or None if no header is found."""
    declared = re.match(rb'"?sep=([\t;,|])"?[\r\n]', data)
    for separator in [declared[1].decode()] if declared else _SEPARATORS:
        head = islice(read_rows(data, separator, path), bool(declared), _HEAD_ROWS)
        rows = [(line, row) for line, row in head if filled_width(row)]
        if layout := _find_header(rows, separator):
            if len(layout.names) > _MAX_COLUMNS:
                raise ValueError(
                    f"{path} has over {_MAX_COLUMNS:,} columns. It needs a row for each cell, "
                    "and a column for each marker."
                )
            return layout
    return None


def _find_header(rows: list[tuple[int, list[str]]], separator: str) -> Layout | None:
    """Take the first row that names every column; the rows above it are titles."""
    body = [row for _, row in rows[len(rows) // 2 :]]
    widths = Counter(map(filled_width, body))
    if not body or Counter(map(len, body)).most_common(1)[0][0] < 2:
        return None
    width = widths.most_common(1)[0][0]
    n_numbers = max(map(_count_numbers, body))
    if separator == " " and not n_numbers:  # words of a label
        return None
    for position, (line, row) in enumerate(rows):
        names = [unescape(name) for name in row[: filled_width(row)]]
        if len(names) >= width - 1 and _count_numbers(row) > n_numbers / 2:
            return None
        if not names or not all(names[1:]) or _is_comment(row, rows[position + 1 :], n_numbers):
            continue
        if len(names) >= max(width, 2) or (width == 1 and is_label_name(names[0])):
            return Layout(separator, line, names)
        # R's write.table gives the row names no header cell.
        following = rows[position + 1][1] if position + 1 < len(rows) else []
        if len(row) == len(names) == width - 1 > 1 and _count_numbers(following):
            return Layout(separator, line, ["", *names], is_header_short=True)
    return None


def _count_numbers(row: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in row)


def _is_comment(row: list[str], later: list[tuple[int, list[str]]], n_numbers: int) -> bool:
    """A line that starts with # is the header only if the numbers follow it."""
    return row[0].startswith("#") and bool(later) and _count_numbers(later[0][1]) < n_numbers / 2
