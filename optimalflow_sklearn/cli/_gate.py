"""optimalflow gate: gate new samples, and write the cohort's tables, gates and report."""

import re
from argparse import Namespace
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from .._panel import name_key
from ..gating import GateTreeClassifier
from ..io import SampleFile, write_table
from ..io.workspaces import join_samples
from ..plotting import CLASSIFIERS, split_model
from ..preprocessing import Preprocessor
from ..report import model_settings, rank_gates, write_page
from ._console import count, one_line, show, show_warning
from ._files import find_samples, format_of, some
from ._gate_sample import gate_sample
from ._gate_tree import place_on_controls
from ._model import load_model
from ._notices import Notice, collect_warnings, show_once
from ._outputs import OutputFolder, digest, read_receipt, real, write_receipt
from ._progress import Outcome, choose_jobs, run_each
from ._samples import part_name, split_files
from ._sheets import read_sheet
from ._statistics import statistics_table
from ._task import Task

# Samples, and the largest file's bytes: enough to repay processes, and few enough for each to hold.
_LEAST_SPREAD, _MOST_SPREAD = 16, 64e6
_LEAST_OVERLAP = 8e6  # bytes; in a smaller file, threads would wait for the interpreter


def run(args: Namespace, note: str | None = None) -> int:
    model = load_model(args.model)
    is_tree = _apply_options(model, args)
    options = ("format", "reject_below", "aliases", "decimal", "encoding", "sample_column")
    settings = {name: repr(getattr(args, name)) for name in (*options, "fixed", "follow")}
    settings |= {"model": digest(args.model), "version": __version__}
    others = [args.model, *filter(None, [args.controls])]
    paths = find_samples(args.inputs, lambda _: others)
    if not any(path.exists() for path in paths):
        raise FileNotFoundError(f"{paths[0]} does not exist.")
    # A model takes the channels that it names, which may be ones that are now left out by default.
    samples = split_files(paths, args, all_channels=hasattr(model, "feature_names_in_"))
    shared = {path: digest(path) for path in {path for path, s in samples if part_name(s)}}
    folder = OutputFolder(args.output, [*others, *paths])
    written = {
        "Counts": folder.claim("cohort", ".csv"),
        "Statistics": folder.claim("statistics", ".csv"),
        "Report": folder.claim("report", ".html"),
    }
    tasks = [_plan(s, path, shared.get(path), folder, args, is_tree) for path, s in samples]
    if args.controls:
        sheet = read_sheet(args.controls, args.encoding)
        with collect_warnings() as notices:
            tasks = place_on_controls(tasks, sheet, *split_model(model, GateTreeClassifier))
        show_once([(None, notice) for notice in notices], args.verbose)

    work = partial(gate_sample, model=model, settings=settings)
    largest = max(path.stat().st_size for path in paths if path.exists())
    pays = len(tasks) >= _LEAST_SPREAD and largest <= _MOST_SPREAD
    jobs = choose_jobs(args.jobs, len(tasks), pays)
    # Large FCS files that get labels wait on disk, so two at a time take little memory.
    is_streamed = not is_tree and largest > _LEAST_OVERLAP and set(map(format_of, paths)) == {"fcs"}
    is_streamed &= args.format != "fcs" and not shared  # these hold a whole file
    overlap = is_streamed and jobs == 1 and not (args.jobs or args.scheduler)
    earlier = {task.output for task in tasks if task.output.exists()}
    outcomes = list(run_each(work, tasks, "Gating", jobs=jobs, debug=args.debug, overlap=overlap))
    done = list(zip(tasks, outcomes, strict=True))
    _show_problems(done, earlier, args.verbose)
    rows = [_cohort_row(path, *each) for (path, _), each in zip(samples, done, strict=True)]
    failed = {task.name: outcome.error.text for task, outcome in done if outcome.error}
    gated = [(task, outcome.value.results) for task, outcome in done if not outcome.error]
    records = [results["record"] for _, results in gated]
    n_reused = sum(outcome.value.is_reused for outcome in outcomes if not outcome.error)

    write_table(written["Counts"], _cohort_table(rows, is_tree))
    statistics = statistics_table((task.name, results["statistics"]) for task, results in gated)
    write_table(written["Statistics"], statistics)
    if is_tree and gated:
        written["Gates"] = _write_workspace(folder, gated)
        written["Gates to check"] = folder.claim("agreement", ".csv")
        write_table(written["Gates to check"], rank_gates(records))
    elif read_receipt(stale := folder.path / "gates.wsp") is not None and stale.exists():
        show_warning(f"{one_line(stale)} is from an earlier run.")
    shown = {"Model": str(args.model), "Model SHA-256": settings["model"], **model_settings(model)}
    write_page(written["Report"], records, failed, shown, note=note)
    folder.remove_old_drafts()
    statuses = Counter(row["status"] for row in rows)
    reused = f" ({n_reused} reused from an earlier run)" if n_reused else ""
    show(
        f"Gated {len(records)} of {count(len(tasks), 'sample')}{reused}: "
        f"{statuses['flagged']} flagged, {statuses['failed']} failed."
    )
    if is_tree and records and len(split_model(model, GateTreeClassifier)[1].trees_) > 1:
        _show_templates(records)
    show("\n".join(f"{name}: {one_line(path)}" for name, path in written.items()))
    return 1 if failed else 0


def _plan(
    sample: SampleFile,
    path: Path,
    contents: str | None,
    folder: OutputFolder,
    args: Namespace,
    is_tree: bool,
) -> Task:
    def claim(suffix: str) -> Path:
        return folder.claim(_file_stem(sample.name), suffix, path).absolute()

    # FlowJo takes a file for a sample, so any other kind of sample is given one.
    is_file = format_of(path) == "fcs" and not part_name(sample)
    own_fcs = claim(".events.fcs") if is_tree and not is_file else None
    gating_ml = claim(".gates.xml") if args.gating_ml else None
    return Task(sample, claim(f".gated.{args.format}"), contents, own_fcs, gating_ml)


def _write_workspace(folder: OutputFolder, gated: list[tuple[Task, dict[str, Any]]]) -> Path:
    """Write gates.wsp. One that was saved since holds a person's corrections, and is kept."""
    path = folder.claim("gates", ".wsp", spare_edited=True)
    files = [real(task.own_fcs or task.sample.path) for task, _ in gated]
    names = [f"{task.name}.fcs" for task, _ in gated]
    join_samples(path, files, names, (results["workspace"] for _, results in gated))
    write_receipt(path, {"source": None, "output": digest(path)})
    return path


def _apply_options(model: Any, args: Namespace) -> bool:
    """Set the options on the model, and tell whether it is a tree."""
    steps, classifier = split_model(model, *CLASSIFIERS)
    classifier.set_params(n_jobs=None)  # samples are spread over workers here instead
    if is_tree := isinstance(classifier, GateTreeClassifier):
        if args.reject_below is not None:
            raise ValueError(
                f"{args.model} draws gates, which reject no cell. Drop --reject-below."
            )
        is_linear = [isinstance(s, Preprocessor) and s.transformer_ is None for s in steps]
        if is_linear not in ([], [True]):
            raise ValueError(
                f"{args.model} changes the values before it draws gates, so these would not fit "
                'the files. Put at most a Preprocessor(transformer="passthrough") before it.'
            )
    elif args.gating_ml:
        raise ValueError(f"{args.model} has no gates for --gating-ml. Train it with --tree.")
    elif args.controls:
        raise ValueError(f"{args.model} has no gates for --controls. Train it with --tree.")
    elif args.reject_below is not None:
        classifier.set_params(reject_below=args.reject_below)
    if args.fixed or args.follow:
        _override(classifier, args)
    if args.aliases:
        if not (steps and isinstance(steps[0], Preprocessor)):
            raise ValueError(f"--aliases needs a Preprocessor, which {args.model} does not have.")
        steps[0].set_params(aliases={**(steps[0].aliases or {}), **dict(args.aliases)})
    return is_tree


def _override(classifier: Any, args: Namespace) -> None:
    """Add to the names given in training. One that is now given the other way changes side."""
    given = {"fixed": args.fixed or [], "follow": args.follow or []}
    named = {name_key(name) for names in given.values() for name in names}
    for option, names in given.items():
        trained = getattr(classifier, option)
        trained = [] if trained is None else [trained] if isinstance(trained, str) else trained
        kept = [name for name in trained if name_key(name) not in named]
        classifier.set_params(**{option: [*kept, *names] or None})
    classifier._overrides()  # a wrong name is told once, and not for each sample


def _show_templates(records: list[dict[str, Any]]) -> None:
    names = defaultdict(list)
    for record in records:
        names[record["template"]].append(record["name"])
    for number, own in sorted(names.items()):
        show(one_line(f"Template {number} gated {count(len(own), 'sample')}: {some(own)}."))


def _file_stem(name: str) -> str:
    """Return a sample's name as one that is visible and valid on every system."""
    return re.sub(r'[/\\:*?"<>|]|^\.', "_", name)


def _show_problems(done: list[tuple[Task, Outcome]], earlier: set[Path], verbose: bool) -> None:
    errors, notices = [], []
    for task, outcome in done:
        if error := outcome.error:
            state = "from an earlier run" if task.output in earlier else "from this failed attempt"
            stale = f" {task.output.name} is {state}." if task.output.exists() else ""
            text = f"{task.name} was not gated: {error.text}{stale}"
            errors.append((task.name, Notice(text, error.kind)))
        else:
            notices += [(task.name, each) for each in [*outcome.warnings, *outcome.value.notices]]
    show_once(errors, verbose, are_errors=True)
    show_once(notices, verbose)


def _cohort_row(path: Path, task: Task, outcome: Outcome) -> dict[str, Any]:
    row: dict[str, Any] = {"sample": task.sample.name, "file": one_line(path)}
    if outcome.error:
        return row | {"status": "failed", "notes": one_line(outcome.error.text)}
    record = outcome.value.results["record"]
    # A gate that stands open for want of its marker is no measurement.
    counts = {
        p["name"]: p["count"] if p.get("is_drawn", True) else np.nan for p in record["populations"]
    }
    agreement, confidence = record["expected_agreement"], record.get("confidence")
    return row | {
        "status": "flagged" if record["warnings"] else "ok",
        "expected agreement": None if agreement is None else round(agreement, 4),
        "cells": record["n_cells"],
        **{f"{name} count": n for name, n in counts.items()},
        **{f"{name} %": round(100 * n / record["n_cells"], 6) for name, n in counts.items()},
        "template": record["template"],
        "mean confidence": confidence and round(confidence["mean"], 4),
        "output": task.output.name,
        "notes": one_line(" ".join([*record["warnings"], *record["notes"]])),
    }


def _cohort_table(rows: list[dict[str, Any]], is_tree: bool) -> pd.DataFrame:
    """Return one row a sample. A failed sample's figures are empty, never zero."""
    table = pd.DataFrame(rows).convert_dtypes()
    first = ["sample", "status"]
    last = ["template", "mean confidence", "expected agreement", "file", "output", "notes"]
    figures = [name for name in table if name not in first + last]
    table = table.reindex(columns=first + figures + last)
    return table.drop(columns="mean confidence") if is_tree else table
