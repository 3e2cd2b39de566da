"""Damaged files give a table or a one-line error that names them."""

import gzip
import re
import warnings

import numpy as np
import pytest

from optimalflow_sklearn.io import SampleFile, read_cells, write_fcs

from .test_fcs import QUIRKS, SPILL, START, build
from .test_tables import SAVED_AS

PIECES = [
    *(b"", b"0", b"-1", b"1e999", b"9" * 25, b"9" * 400, b"nan", b"inf", b"4,1", b"1e300,1", b"*"),
    *(b"/", b"//", b",", b";", b"\t", b'"', b"\n", b"\r", b" ", b"\0", b"\xff", b"\xc2\xb2", b"#"),
    *(b"F", b"D", b"A", b"10", b"64", b"label", b"sample", b"Time", b"[" * 200),
]
SEEDS = {
    "fcs": [
        *QUIRKS.values(),
        build({"SPILL": SPILL, "$P1G": 2, "$P2E": "4,1", "$NEXTDATA": START + 12}) + build(),
        build({"SPILL": "2,FL1,FL2,1,0,2,0,1,1", "transformation": "custom"}),
        build({"$P2N": "SampleID"}),
        build({"$P2N": "optimalflow_population", "OPTIMALFLOW_POPULATIONS": '{"4": "B"}'}),
    ],
    "csv": [
        *(each if isinstance(each, bytes) else each.encode() for each in SAVED_AS.values()),
        b"CD3,CD4,sample\n" + b"1.5,2,a\n3,4e2,b\n" * 10,
    ],
}


def mutate(content, rng):
    """Replace a word or a byte, repeat or delete a stretch, or cut the file off."""
    words = [found.span() for found in re.finditer(rb"[\w.$]+", content)] or [(0, 0)]
    start, end = words[rng.integers(len(words))]
    piece, kind = PIECES[rng.integers(len(PIECES))], rng.integers(6)
    if kind == 0:
        return content[:end]
    if kind == 1:
        return content[:start] + content[start : end + 9] * rng.integers(3) + content[end + 9 :]
    if kind == 2:
        return content[:start] + rng.bytes(1) + content[start + 1 :]
    changed = content[:start] + piece + content[end:]
    if content.startswith(b"FCS") and 58 < start < START and len(piece) < 500:
        text = changed[58 : START + len(changed) - len(content)].rstrip()  # keep offsets right
        head = content[:18] + b"%8d" % (57 + len(text)) + content[26:58]
        return (head + text).ljust(START) + content[START:]
    return changed


def outcome(path):
    """Return None for a file that is read, and else the error."""
    try:
        for sample in SampleFile(path).split():
            sample.load()
        if path.suffix == ".fcs":
            write_fcs(path.with_name("copy.fcs"), path)
    except ValueError as error:
        return str(error)
    return None


def fuzz(folder, suffix, seeds):
    path = folder / f"damaged.{suffix}"
    for seed in seeds:
        rng = np.random.default_rng(seed)
        content = SEEDS[suffix][rng.integers(len(SEEDS[suffix]))]
        for _ in range(rng.integers(1, 4)):
            content = mutate(content, rng)
        path.write_bytes(content)
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", UserWarning)
            yield outcome(path)


def is_plain(error):
    return "damaged." in error and "\n" not in error and len(error) < 2000


@pytest.mark.parametrize("suffix", SEEDS)
def test_mutated_files(tmp_path, suffix):
    outcomes = list(fuzz(tmp_path, suffix, range(200)))
    errors = [error for error in outcomes if error]
    assert 20 < len(errors) < 180
    assert [error for error in errors if not is_plain(error)] == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"a,b\n" + b"1,2\n" * 2**23, 6), "times its size"),
        (b",".join(b"c%d" % n for n in range(10_001)) + b"\n" + b"1," * 10_000 + b"1", "columns"),
    ],
    ids=["gzip", "wide"],
)
def test_limits(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_cells(tmp_path / "a.csv")
