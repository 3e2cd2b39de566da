"""optimalflow evaluate: cross-validate by sample."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._data import short_names
from ..gates import match_gates, parse_path
from ..io import write_table
from ..metrics import population_report, weighted_f_measure
from ..model_selection import SampleKFold
from ._cohort import CheckedSample, gated_samples
from ._console import count, one_line, show, show_table
from ._donors import find_donors
from ._evaluate_tree import LEAST_CELLS, by_gate, score_fold
from ._model import build_model, check_templates
from ._notices import show_once
from ._outputs import OutputFolder
from ._progress import choose_jobs, run_each

_FOLDS = 5
# Cells in all, and in the largest sample: enough to repay processes, and not too many for each.
_LEAST_SPREAD, _MOST_SPREAD = 50_000, 2_000_000
Fold = tuple[list[CheckedSample], list[CheckedSample]]


def run(args: Namespace) -> int:
    model = build_model(args)
    samples = gated_samples(args)
    donors = find_donors(samples, args) if args.donors else None
    folds = _split(samples, donors, args)
    inputs = [
        Path(args.compensation),
        Path(args.donors or ""),
        *(sample.path for sample in samples),
    ]
    folder = None if args.output is None else OutputFolder(args.output, inputs)

    rows, reports, notices = {}, {}, []
    score: Callable[..., Any] = score_fold if args.tree else _score_fold
    work = partial(score, model=model)
    sizes = [sum(sample.counts.values()) for sample in samples]
    pays = sum(sizes) >= _LEAST_SPREAD and max(sizes) <= _MOST_SPREAD
    jobs = choose_jobs(args.jobs, len(folds), pays)
    outcomes = run_each(work, folds, "Folds", jobs=jobs, debug=args.debug)
    for number, outcome in enumerate(outcomes, 1):
        if outcome.error:
            raise ValueError(outcome.error.text)
        notices += [(None, notice) for notice in outcome.warnings]
        for name, scores, report in outcome.value:
            rows[name], reports[name] = {"sample": name, "fold": number, **scores}, report
    show_once(notices, args.verbose)
    names = [sample.name for sample in samples]
    by_sample = pd.DataFrame([rows[name] for name in names])
    if donors:
        by_sample.insert(1, "donor", donors)
    details = pd.concat({name: reports[name] for name in names}, names=["sample"]).reset_index()
    by_population = by_gate(details) if args.tree else _pool(details)

    title = f"By sample, each gated by a model that had not seen {'its donor' if donors else 'it'}"
    show_table(title, by_sample.assign(sample=short_names(names)))
    cohort = f"{count(len(samples), 'sample')} in {len(folds)} folds"
    if args.tree:
        _show_gates(by_population, details, cohort)
    else:
        show_table("By population, over the cells of all samples", by_population)
        show(
            f"Mean over {cohort}: F-measure {by_sample['f_measure'].mean():.3f}, accuracy "
            f"{by_sample['accuracy'].mean():.3f}."
        )
    if folder is not None:
        tables = {"sample": by_sample, "population": by_population, "both": details}
        for name, table in tables.items():
            write_table(path := folder.claim(f"scores_by_{name}", ".csv"), table)
            show(f"Wrote {one_line(path)}")
    return 0


def _show_gates(gates: pd.DataFrame, details: pd.DataFrame, cohort: str) -> None:
    names = match_gates([map(parse_path, gates["population"])])
    title = f"By gate, averaged over the samples with {LEAST_CELLS} or more cells in it"
    show_table(title, gates.assign(population=[names[parse_path(p)] for p in gates["population"]]))
    counted = details[details["n_true"] >= LEAST_CELLS]
    if counted.empty:
        show(f"No gate of the {cohort} has {LEAST_CELLS} cells, so there is no mean.")
        return
    show(
        f"Mean over {count(len(counted), 'gate')} of {cohort}: F-measure "
        f"{counted['f_measure'].mean():.3f}, error in percent of parent "
        f"{counted['percent_error'].abs().mean():.2f} points."
    )


def _split(samples: list[CheckedSample], donors: list[str] | None, args: Namespace) -> list[Fold]:
    n_units, unit = (len(set(donors)), "donors") if donors else (len(samples), "gated samples")
    n_folds = args.folds or max(2, min(_FOLDS, n_units))
    if n_folds > n_units:
        raise ValueError(
            f"{n_folds} folds need as many {unit}, and there are only {n_units}. "
            + ("Lower --folds." if n_units > 1 else f"Add {unit}.")
        )
    splitter = SampleKFold(n_folds, shuffle=True, random_state=args.seed)
    splits = splitter.split(samples, groups=donors)
    folds = [([samples[i] for i in train], [samples[i] for i in test]) for train, test in splits]
    check_templates(args, min(len(train) for train, _ in folds))
    return folds


def _score_fold(fold: Fold, model: Pipeline) -> list[tuple[str, dict[str, Any], pd.DataFrame]]:
    model = clone(model).fit(fold[0], None)
    scored = []
    for sample in model[:-1].transform(fold[1]):
        cells, truth = sample.load()
        result = model[-1].gate({sample.name: cells})[sample.name]
        report = population_report(truth, result.labels)
        # Rejected cells count as missed, but are not a population that could have been found.
        report = report[(report["n_true"] > 0) | report.index.isin(model[-1].classes_)]
        scores = {
            "cells": report["n_true"].sum(),
            "accuracy": _hits(report).sum() / report["n_true"].sum(),
            "f_measure": weighted_f_measure(truth, result.labels),
            "median_f_measure": report["f_measure"].median(),
            "status": "flagged" if result.warnings else "ok",
        }
        scored.append((sample.name, scores, report))
    return scored


def _hits(report: pd.DataFrame) -> pd.Series:
    return (report["recall"] * report["n_true"]).round()


def _pool(details: pd.DataFrame) -> pd.DataFrame:
    parts = details.assign(hits=_hits(details), samples=details["n_true"] > 0)
    total = parts.groupby("population")[["hits", "samples", "n_true", "n_predicted"]].sum()
    columns = {
        "samples": total["samples"],
        "cells": total["n_true"],
        "precision": (total["hits"] / total["n_predicted"]).fillna(1),  # as in population_report
        "recall": total["hits"] / total["n_true"],
        "f_measure": 2 * total["hits"] / (total["n_true"] + total["n_predicted"]),
    }
    return pd.DataFrame(columns).reset_index()
