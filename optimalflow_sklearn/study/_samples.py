"""Turn files into named samples, of which a file may hold several."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .._panel import find_sample_column
from .._text import one_line
from ..io import SampleFile, column_names, sample_stem
from ._options import Inputs, option_error
from ._run import Run


def split_files(
    paths: Sequence[Path],
    inputs: Inputs,
    run: Run,
    labels: Sequence[str | Path | None] = (),
    all_channels: bool = False,
) -> list[tuple[Path, SampleFile]]:
    """Return each sample, under a name of its own, with its file as the user spelled it."""
    options = inputs.text_options | {"all_channels": all_channels}
    files = [
        SampleFile(path, source, name, **(options | {"sample_column": column}))
        for path, source, name, column in zip(
            paths,
            labels or [None] * len(paths),
            name_samples(paths),
            _sample_columns(paths, inputs),
            strict=True,
        )
    ]
    outcomes = list(run.each(SampleFile.split, files))
    pairs = zip(files, outcomes, strict=True)
    run.tell((file.name, note) for file, outcome in pairs for note in outcome.warnings)
    # A file that cannot be opened fails again when it is read, and is reported then.
    samples = [
        (path, sample)
        for path, file, outcome in zip(paths, files, outcomes, strict=True)
        for sample in outcome.value or [file]
    ]
    for (_, sample), name in zip(samples, _distinct([s.name for _, s in samples]), strict=True):
        sample.name = name
    return samples


def part_name(source: object) -> str:
    """Return the well or value that sets a sample apart in its file, or "" if it is alone."""
    return source.part.name if isinstance(source, SampleFile) and source.part else ""


def _sample_columns(paths: Sequence[Path], inputs: Inputs) -> list[str | None]:
    """Concatenated files may come with single ones, which lack the column that was named."""
    given = inputs.sample_column
    if given in ("auto", "none"):
        return [None if given == "none" else given] * len(paths)
    columns: list[str | None] = [given] * len(paths)
    for at, path in enumerate(paths):
        with suppress(OSError, ValueError):
            if find_sample_column(column_names(path, inputs.encoding), given) is None:
                columns[at] = "auto"
    if given not in columns:
        raise option_error(
            f"No file has the --sample-column {given!r}. 'optimalflow inspect' lists a file's "
            "columns."
        )
    return columns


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
    return _distinct(chosen)


def _distinct(names: Sequence[str]) -> list[str]:
    uses = Counter(names)
    return [one_line(n if uses[n] == 1 else f"{n} ({i})") for i, n in enumerate(names, 1)]
