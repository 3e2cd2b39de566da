"""Score a tree model: F and the error in percent of parent, for each sample and gate."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._data import f_of_counts
from ..gates import GatePath, parse_path, path_text
from ..gating import GateTreeClassifier
from ..plotting import split_model
from ._checked import CheckedSample
from ._gate_tree import draw_gates

LEAST_CELLS = 50  # in a gate of a sample; with fewer, F says more about luck than about the gate
_COLUMNS = ["n_true", "n_predicted", "f_measure", "true_percent", "percent", "percent_error"]
Scores = tuple[dict[str, object], pd.DataFrame]  # a sample's, and each of its populations'


def score_tree(model: BaseEstimator, sample: CheckedSample) -> Scores:
    steps, classifier = split_model(model, GateTreeClassifier)
    table = sample.load_gates(all_channels=True)[0]
    result = draw_gates(table, steps, classifier, sample.name)
    truth = classifier.true_members({sample.name: table}, sample.tree)[sample.name]
    found = classifier._as_classes(result, truth)
    rows = {name: _compare(parse_path(name), truth, found) for name in truth}
    gates = pd.DataFrame.from_dict(rows, "index", columns=_COLUMNS).rename_axis("population")
    counted = gates[gates["n_true"] >= LEAST_CELLS]
    scores = {
        "cells": len(table),
        "gates": len(counted),
        "f_measure": counted["f_measure"].mean(),
        "percent_error": counted["percent_error"].abs().mean(),
        "expected_agreement": result.expected_agreement,
        "status": "flagged" if result.warnings else "ok",
    }
    return scores, gates


def _compare(path: GatePath, truth: pd.DataFrame, found: pd.DataFrame) -> list[float]:
    """A gate that could not be drawn counts as empty."""
    name = path_text(path)
    n_true, n_found = truth[name].sum(), found[name].sum() if name in found else 0
    hits = (truth[name].to_numpy() & found[name].to_numpy()).sum() if n_found else 0
    # Both are shares of the nearest ancestor that the lab drew in this sample.
    above = (path_text(path[:depth]) for depth in range(len(path) - 1, 0, -1))
    parent = next((each for each in above if each in truth), None)
    true_percent, percent = (
        100 * n / max(table[parent].sum() if parent in table else len(table), 1)
        for n, table in ((n_true, truth), (n_found, found))
    )
    f_measure = float(f_of_counts(hits, n_true, n_found)) if n_true else np.nan
    return [n_true, n_found, f_measure, true_percent, percent, percent - true_percent]


def by_gate(details: pd.DataFrame) -> pd.DataFrame:
    """Average over the samples in which a gate has enough cells."""
    counted = details[details["n_true"] >= LEAST_CELLS]
    groups = counted.assign(size=counted["percent_error"].abs()).groupby("population")
    table = groups.agg(
        samples=("n_true", "size"),
        cells=("n_true", "sum"),
        f_measure=("f_measure", "mean"),
        lowest_f_measure=("f_measure", "min"),
        percent_of_parent=("true_percent", "mean"),
        percent_error=("size", "mean"),
    ).reindex(details["population"].unique())
    counts = ["samples", "cells"]
    table[counts] = table[counts].fillna(0).astype(int)
    return table.rename_axis("population").reset_index()
