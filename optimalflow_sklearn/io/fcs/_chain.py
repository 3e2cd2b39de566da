"""The data sets of an FCS file, which $NEXTDATA links or which simply follow one another."""

import mmap
import os
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from ._text import FormatError, Text, integer, read_text

_HEADER = re.compile(rb"FCS[23]\.\d {4}[ \d]{32}")
_NAME_KEYWORDS = ("$WELLID", "WELL ID", "$LOCATIONID", "$SMNO", "TUBE NAME", "GTI$SAMPLEID", "$SRC")
_MAX_DATA_SETS = 10_000  # the largest plates have 1,536 wells


def walk(file: BinaryIO) -> Iterator[Text]:
    """Yield the head of each data set in turn."""
    size = os.fstat(file.fileno()).st_size
    base: int | None = 0
    for _ in range(_MAX_DATA_SETS):
        if base is None:
            return
        yield (text := read_text(file, base, size))
        base = _next_base(file, text, size)
    raise FormatError(f"has {_MAX_DATA_SETS:,} data sets or more. Export one file a sample")


def _next_base(file: BinaryIO, text: Text, size: int) -> int | None:
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if step := integer(text.keywords, "$NEXTDATA", 0):
            # The standard counts from this data set, and some programs from the file's start.
            for base in (step, text.base + step):
                if text.base + text.offsets[1] <= base < size and _HEADER.match(data, base):
                    return base
        data_end = text.offsets[3] or integer(text.keywords, "$ENDDATA", 0)
        end = text.base + max(text.offsets[1], data_end)
        if found := _HEADER.search(data, min(end, size)):
            return found.start()
    if step and text.base + step != size:
        raise FormatError(
            "is cut off or its header is wrong: $NEXTDATA points to a data set that is not "
            "there. Copy or export it again if samples are missing"
        )
    return None


def is_repeated(file: BinaryIO, path: str | os.PathLike[str]) -> bool:
    """Tell a Beckman LMD file, whose second data set is the first before compensation."""
    try:
        first, *others = islice(walk(file), 3)
    except FormatError:
        return False
    if len(others) != 1:
        return False
    counts = {first.n_events, others[0].n_events}
    has_two_versions = first.version < "3" <= others[0].version
    has_two_wells = first.keywords.get("$WELLID") != others[0].keywords.get("$WELLID")
    is_lmd = Path(path).suffix.lower() == ".lmd" and not has_two_wells
    return (len(counts) == 1) + has_two_versions + is_lmd >= 2


def list_data_sets(path: str | os.PathLike[str]) -> tuple[list[Text], str | None]:
    """Return the data sets that are samples, and what hides any further ones."""
    texts: list[Text] = []
    with open(path, "rb") as file:
        try:
            texts.extend(walk(file))
        except FormatError as error:
            if not texts:
                raise ValueError(f"{os.fspath(path)} {error}.") from None
            return texts, f"After {len(texts)} data set(s), {os.fspath(path)} {error}."
        return texts[:1] if len(texts) == 2 and is_repeated(file, path) else texts, None


def name_data_sets(texts: list[Text]) -> list[str]:
    """Name data sets by their wells or tubes, if those differ, and else number them from 1."""
    for key in _NAME_KEYWORDS:
        names = [text.keywords.get(key, "") for text in texts]
        if all(names) and len(set(names)) == len(names):
            return names
    return [str(n) for n in range(1, len(texts) + 1)]
