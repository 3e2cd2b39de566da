"""optimalflow gate: label new samples, and write the cohort table and the report."""

import re
from argparse import Namespace
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .. import __version__
from ..gating import OptimalFlowClassifier
from ..io import write_table
from ..plotting import split_model
from ..preprocessing import Preprocessor
from ..report import model_settings, write_page
from ._console import count, one_line, show
from ._files import find_samples
from ._gate_sample import Task, gate_sample
from ._model import load_model
from ._notices import Notice, show_once
from ._outputs import OutputFolder, digest
from ._progress import Outcome, run_each
from ._samples import part_name, split_files


def run(args: Namespace, note: str | None = None) -> int:
    model = load_model(args.model)
    _apply_options(model, args)
    options = ("format", "reject_below", "aliases", "decimal", "encoding", "sample_column")
    settings = {name: repr(getattr(args, name)) for name in options}
    settings |= {"model": digest(args.model), "version": __version__}
    paths = find_samples(args.inputs, lambda _: [args.model])
    if not any(path.exists() for path in paths):
        raise FileNotFoundError(f"{paths[0]} does not exist.")
    # A model takes the channels that it names, which may be ones that are now left out by default.
    samples = split_files(paths, args, all_channels=hasattr(model, "feature_names_in_"))
    shared = {path: digest(path) for path in {path for path, s in samples if part_name(s)}}
    folder = OutputFolder(args.output, [args.model, *paths])
    table_path, report_path = folder.claim("cohort", ".csv"), folder.claim("report", ".html")
    suffix = f".gated.{args.format}"
    tasks = [
        Task(s, folder.claim(_file_stem(s.name), suffix, path).absolute(), shared.get(path))
        for path, s in samples
    ]

    work = partial(gate_sample, model=model, settings=settings)
    outcomes = list(run_each(work, tasks, "Gating", jobs=args.jobs, debug=args.debug))
    done = list(zip(tasks, outcomes, strict=True))
    _show_problems(done, args.verbose)
    rows = [_cohort_row(path, *each) for (path, _), each in zip(samples, done, strict=True)]
    failed = {task.name: outcome.error.text for task, outcome in done if outcome.error}
    records = [outcome.value.record for outcome in outcomes if not outcome.error]
    n_reused = sum(outcome.value.is_reused for outcome in outcomes if not outcome.error)

    write_table(table_path, _cohort_table(rows))
    shown = {"Model": str(args.model), "Model SHA-256": settings["model"], **model_settings(model)}
    write_page(report_path, records, failed, shown, note=note)
    folder.remove_old_drafts()
    statuses = Counter(row["status"] for row in rows)
    reused = f" ({n_reused} reused from an earlier run)" if n_reused else ""
    show(
        f"Gated {len(records)} of {count(len(tasks), 'sample')}{reused}: "
        f"{statuses['flagged']} flagged, {statuses['failed']} failed."
    )
    show(f"Counts: {one_line(table_path)}\nReport: {one_line(report_path)}")
    return 1 if failed else 0


def _apply_options(model: Any, args: Namespace) -> None:
    steps, classifier = split_model(model, OptimalFlowClassifier)
    classifier.set_params(n_jobs=None)  # samples are spread over workers here instead
    if args.reject_below is not None:
        classifier.set_params(reject_below=args.reject_below)
    if args.aliases:
        if not (steps and isinstance(steps[0], Preprocessor)):
            raise ValueError(f"--aliases needs a Preprocessor, which {args.model} does not have.")
        steps[0].set_params(aliases={**(steps[0].aliases or {}), **dict(args.aliases)})


def _file_stem(name: str) -> str:
    """Return a sample's name as one that is visible and valid on every system."""
    return re.sub(r'[/\\:*?"<>|]|^\.', "_", name)


def _show_problems(done: list[tuple[Task, Outcome]], verbose: bool) -> None:
    errors, notices = [], []
    for task, outcome in done:
        if error := outcome.error:
            stale = f" {task.output.name} is from an earlier run." if task.output.exists() else ""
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
    record = outcome.value.record
    counts = {population["name"]: population["count"] for population in record["populations"]}
    return row | {
        "status": "flagged" if record["warnings"] else "ok",
        "cells": record["n_cells"],
        **{f"{name} count": n for name, n in counts.items()},
        **{f"{name} %": round(100 * n / record["n_cells"], 6) for name, n in counts.items()},
        "template": record["template"],
        "mean confidence": round(record["confidence"]["mean"], 4),
        "output": task.output.name,
        "notes": one_line(" ".join(notice.text for notice in outcome.value.notices)),
    }


def _cohort_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Return one row a sample. A failed sample's figures are empty, never zero."""
    table = pd.DataFrame(rows).convert_dtypes()
    first, last = ["sample", "status"], ["template", "mean confidence", "file", "output", "notes"]
    figures = [name for name in table if name not in first + last]
    return table.reindex(columns=first + figures + last)
