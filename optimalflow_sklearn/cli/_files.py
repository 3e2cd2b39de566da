"""Find the samples among the files and folders on a command line, and name them."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pyarrow.parquet

from ..io import FORMATS, is_label_name, is_row_number_name, sample_stem
from ._console import count, one_line, show_warning
from ._outputs import read_receipt, real

_MAX_LISTED = 3


def format_of(path: Path) -> str | None:
    """Return the kind of data that a file's name promises, if any."""
    return FORMATS.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def find_samples(
    inputs: Sequence[Path], others: Callable[[list[Path]], Sequence[Path]] = lambda _: ()
) -> list[Path]:
    """Return each sample's file once. `others` picks, from all files, those with another role."""
    found: dict[Path, Path] = {}
    for given in inputs:
        for path in _search(given) if given.is_dir() else [given]:
            found.setdefault(real(path), path)
    for path in others(list(found.values())):
        found.pop(real(path), None)
    named = set(map(real, inputs))
    has_data = {p.parent for p in found.values() if format_of(p) in ("fcs", "parquet", "anndata")}
    samples, skipped = [], defaultdict(list)
    for target, path in found.items():
        if (receipt := read_receipt(target)) is not None:
            # A gated FCS copy holds cells, so it can be asked for in place of its original.
            is_copy = format_of(path) == "fcs" and Path(receipt.get("source") or "") not in found
            if is_copy and target in named:
                samples.append(path)
            else:
                skipped["written by an earlier run"].append(path)
        elif _holds_only_labels(path):
            skipped["with labels but no cells"].append(path)
        elif target not in named and path.suffix.lower() == ".txt" and path.parent in has_data:
            skipped["of text beside the data"].append(path)
        else:
            samples.append(path)
    for reason, paths in skipped.items():
        show_warning(f"Skipped {count(len(paths), 'file')} {reason}: {some(paths)}.")
    if not samples:
        raise ValueError(f"Found no samples in {some(inputs)}. They end in {', '.join(FORMATS)}.")
    return samples


def some(items: Sequence[object]) -> str:
    """List the first few items."""
    more = f" and {len(items) - _MAX_LISTED} more" if len(items) > _MAX_LISTED else ""
    return ", ".join(map(str, items[:_MAX_LISTED])) + more


def _search(folder: Path) -> Iterator[Path]:
    seen = set()
    for parent, folders, files in os.walk(folder, onerror=_raise, followlinks=True):
        seen.add(real(Path(parent)))
        visible = (name for name in sorted(folders) if not name.startswith((".", "__MACOSX")))
        folders[:] = [name for name in visible if real(Path(parent, name)) not in seen]
        paths = (Path(parent, name) for name in sorted(files) if not name.startswith("."))
        yield from filter(format_of, paths)


def _raise(error: OSError) -> None:
    raise error


def _holds_only_labels(path: Path) -> bool:
    """Tell a label file by its header. Whatever is unclear is a sample, and fails as one."""
    try:
        if format_of(path) == "parquet":
            names = [n for n in pyarrow.parquet.read_schema(path).names if not n.startswith("__")]
        elif format_of(path) == "text":
            with path.open("rb") as file:
                start = file.read(4096)
            encoding = "utf-16" if start[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
            header = start.decode(encoding, "replace").partition("\n")[0]
            names = [name.strip('"\r ') for name in re.split("[,;\t]", header)]
        else:
            return False
    except (OSError, ValueError):
        return False
    names = [name for name in names if not is_row_number_name(name) and name != "confidence"]
    return bool(names) and all(map(is_label_name, names))


def name_samples(paths: Sequence[Path], names: Sequence[str] | None = None) -> list[str]:
    """Name files by their stems; where those clash, add the suffix or the folders."""
    paths = [Path(os.path.abspath(path)) for path in paths]
    stems = list(names or map(sample_stem, paths))
    beside = Counter((p.parent, s.casefold()) for p, s in zip(paths, stems, strict=True))
    ends = [
        p.name if beside[p.parent, s.casefold()] > 1 else s
        for p, s in zip(paths, stems, strict=True)
    ]
    chosen = list(ends)
    for depth in range(1, max(len(path.parts) for path in paths)):
        uses = Counter(chosen)
        for i, path in enumerate(paths):
            if uses[chosen[i]] > 1:
                chosen[i] = "/".join([*path.parent.parts[1:][-depth:], ends[i]])
    uses = Counter(chosen)
    return [one_line(n if uses[n] == 1 else f"{n} ({i})") for i, n in enumerate(chosen, 1)]
