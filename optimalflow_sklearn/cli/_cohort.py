"""Turn the options that name samples and labels into checked, lazy samples."""

import os
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._data import SPLIT_NUMBERS_ADVICE, split_numbers
from ..io import PopulationFiles, SampleFile, sample_stem, similar_labels
from ._console import collect_warnings, count, show_error, show_warning
from ._files import find_samples, format_of, name_samples, some
from ._outputs import real
from ._progress import run_each
from ._workspaces import workspace_samples


@dataclass(frozen=True)
class CheckedSample:
    """A lazy sample that has been read once, and whose warnings have been shown."""

    name: str
    path: Path
    source: Any
    counts: dict[str, int]

    def load(self) -> tuple[Any, Any]:
        with collect_warnings():
            return self.source.load()


def text_options(args: Namespace) -> dict[str, Any]:
    return {"decimal": args.decimal, "encoding": args.encoding}


def ungated_samples(args: Namespace) -> tuple[list[CheckedSample], int]:
    """Return the samples that can be read, and the number of those that cannot."""
    paths = find_samples(args.inputs, lambda _: [Path(args.compensation)])
    sources = [SampleFile(path, None, **text_options(args)) for path in paths]
    samples = _check(paths, sources, args, need_labels=False)
    return samples, len(paths) - len(samples)


def gated_samples(args: Namespace) -> list[CheckedSample]:
    """Return the labelled samples. A model is never trained on only some of them."""
    if args.workspace:
        sources = workspace_samples(args)
        paths = [source.path for source in sources]
    elif args.population_files:
        paths = list({real(folder): folder for folder in args.inputs}.values())
        sources = [_from_population_files(folder) for folder in paths]
    else:
        paths, sources = _from_files(args)
    samples = _check(paths, sources, args, need_labels=True)
    if failed := len(paths) - len(samples):
        raise ValueError(
            f"{failed} of {count(len(paths), 'sample')} cannot be used. Correct them or leave "
            "them out."
        )
    _check_spelling(samples)
    return samples


def _from_population_files(folder: Path) -> PopulationFiles:
    """FlowJo exports "export_donor1_B cells.fcs": all up to the folder's name is a prefix."""
    name = Path(os.path.abspath(folder)).name
    stems = [path.stem for path in PopulationFiles(folder).files.values()]
    before, found, _ = stems[0].partition(f"{name}_")
    is_shared = found and all(stem.startswith(before + found) for stem in stems)
    return PopulationFiles(folder, name, prefix=before + found if is_shared else "")


def _from_files(args: Namespace) -> tuple[list[Path], list[Any]]:
    given = args.labels or "auto"
    folder = Path(given) if args.labels and Path(given).is_dir() else None
    in_folder = [p for p in sorted(folder.iterdir()) if _is_table(p)] if folder else []

    def labels_of(path: Path) -> Any:
        if "{name}" in given:
            file = given.replace("{name}", sample_stem(path))
            return Path(file) if os.path.dirname(given) else path.parent / file
        if folder is None:
            return Path(given) if format_of(Path(given)) else given
        found = [
            p for p in in_folder if sample_stem(p) == sample_stem(path) and real(p) != real(path)
        ]
        if len(found) != 1:
            raise ValueError(
                f"{folder} needs one label file named like {path}, and has {len(found)}."
            )
        return found[0]

    def others(paths: list[Path]) -> list[Path]:
        label_files = in_folder if folder else map(labels_of, paths)
        return [Path(args.compensation), *(p for p in label_files if isinstance(p, Path))]

    paths = find_samples(args.inputs, others)
    labels = list(map(labels_of, paths))
    uses = Counter(real(path) for path in labels if isinstance(path, Path))
    if shared := [path for path, n in uses.items() if n > 1]:
        raise ValueError(
            f"{shared[0]} would label several samples. Give each its own file, as in "
            "--labels '{name}_labels.csv'."
        )
    options = text_options(args)
    return paths, [SampleFile(*pair, **options) for pair in zip(paths, labels, strict=True)]


def _is_table(path: Path) -> bool:
    return format_of(path) in ("text", "parquet")


def _check(
    paths: Sequence[Path], sources: Sequence[Any], args: Namespace, need_labels: bool
) -> list[CheckedSample]:
    """Read each sample once, to report every problem before the long work starts."""
    names = name_samples(paths, [source.name for source in sources])
    outcomes = run_each(_count_labels, sources, "Reading", jobs=args.jobs, debug=args.debug)
    samples = []
    for name, path, source, outcome in zip(names, paths, sources, outcomes, strict=True):
        for message in outcome.warnings:
            show_warning(message)
        if outcome.error:
            show_error(outcome.error)
        elif need_labels and not outcome.value:
            show_error(f"{path} has no labels. Say where they are with --labels or --workspace.")
        else:
            samples.append(CheckedSample(name, path, source, outcome.value))
    return samples


def _count_labels(source: Any) -> dict[str, int]:
    labels = source.load()[1]
    return {} if labels is None else labels.value_counts().to_dict()


def _check_spelling(samples: Sequence[CheckedSample]) -> None:
    def uses(group: list[str]) -> str:
        return " and ".join(
            f"{label!r} ({some([s.name for s in samples if label in s.counts])})" for label in group
        )

    labels = {label for sample in samples for label in sample.counts}
    for group in similar_labels(labels):
        show_warning(
            f"Labels differ only in case or spacing: {uses(group)}. They count as different "
            "populations; spell them alike if they are one."
        )
    if groups := split_numbers(labels):
        raise ValueError(
            f"{count(len(groups), 'population')} would be split by a number written in several "
            f"ways, such as {uses(groups[0])}. {SPLIT_NUMBERS_ADVICE}"
        )
