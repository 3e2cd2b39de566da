"""Reduce a gated sample to what the report shows of it."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from .._data import CellTable, Panel
from .._panel import Columns
from ..gates import Gate, GatePath, GateTree, path_text
from ..gating import GateTreeClassifier, GateTreeResult, GatingResult, OptimalFlowClassifier
from ..gating.tree import is_open
from ..plotting import gate_plots, model_colors
from ._plots import BINS, Plot, describe_plot
from ._scatter import Scatter, scatter_plots

LOW_CONFIDENCE = 0.8


class Population(TypedDict):
    name: str
    count: int
    # Of a label:
    color: NotRequired[str]
    confidence: NotRequired[float | None]
    # Of a gate:
    path: NotRequired[list[str]]
    parent_count: NotRequired[int]
    is_drawn: NotRequired[bool]


class GatesRecord(TypedDict):
    populations: list[Population]
    plots: list[Plot]


class Record(TypedDict):
    """What the report shows of a sample, as plain, strict-JSON values."""

    name: str
    n_cells: int
    checked: bool
    warnings: list[str]
    notes: list[str]
    expected_agreement: float | None
    template: int | None  # None if no model gated it
    template_size: int
    nearest_sample: str | None
    distance: float | None
    shifts: dict[str, float | None]
    populations: list[Population]
    # With labels:
    n_novel: NotRequired[int]
    confidence: NotRequired[dict[str, float]]
    scatter: NotRequired[list[Scatter]]
    # With a tree:
    gate_agreement: NotRequired[dict[str, float | None]]
    controls: NotRequired[dict[str, list[str]]]
    plots: NotRequired[list[Plot]]


def sample_record(
    name: Hashable,
    cells: CellTable,
    result: GatingResult,
    classifier: OptimalFlowClassifier,
) -> Record:
    """`cells` is the preprocessed table that `classifier` gated to give `result`."""
    if len(cells) != len(result.labels):
        raise ValueError(
            f"Sample {name!r} has {len(cells)} cells, but its result has {len(result.labels)}."
        )
    codes = result._codes
    counts = np.bincount(codes, minlength=len(result.proportions))
    certainty = np.bincount(codes, result.confidence, len(counts))
    codes = codes.astype(np.min_scalar_type(2 * len(counts)))  # the plots double them
    colors = model_colors(classifier)
    known = {label: i for i, label in enumerate(result.proportions.index)}
    places = {label: known[label] for label in colors}  # in the legends' order: noise comes last
    values = Panel.of_estimator(classifier).select(cells, name)
    return _common(name, len(codes), result, classifier) | {
        "n_novel": int(result.novel.sum()),
        "populations": [
            {
                "name": str(label),
                "color": colors[label],
                "count": int(counts[i]),
                "confidence": float(certainty[i] / counts[i]) if counts[i] else None,
            }
            for label, i in places.items()
        ],
        "confidence": {
            "mean": float(np.mean(result.confidence, dtype=float)),
            "low_share": float(np.mean(result.confidence < LOW_CONFIDENCE)),
        },
        "scatter": scatter_plots(values, codes, result, classifier),
    }


def tree_record(
    name: Hashable, table: pd.DataFrame, result: GateTreeResult, classifier: GateTreeClassifier
) -> Record:
    """Like `sample_record`, for the table that `classifier` drew the gates of `result` on."""
    training = list(classifier.training_trees_.values())
    own = gates_record(result.tree, table, result.members, training)
    return drawing_record(name, result, classifier) | own


def drawing_record(
    name: Hashable, result: GateTreeResult, classifier: GateTreeClassifier
) -> Record:
    """Return what the model said of a sample, which stays so when its gates are corrected."""
    return _common(name, len(result.members), result, classifier) | {
        "gate_agreement": {str(gate): _number(f) for gate, f in result.gate_agreement.items()},
        "controls": {gate: list(map(str, names)) for gate, names in result.controls.items()},
    }


def gates_record(
    tree: GateTree,
    table: pd.DataFrame,
    members: pd.DataFrame,
    training: Sequence[Mapping[GatePath, Gate]],
) -> GatesRecord:
    inside = Columns(members)
    counts = {path: int(np.count_nonzero(inside[path_text(path)])) for path in tree}
    return {
        "populations": [
            {
                "name": path_text(path),
                "path": list(path),
                "count": count,
                "parent_count": counts.get(path[:-1], len(table)),
                "is_drawn": not is_open(tree[path]),
            }
            for path, count in counts.items()
        ],
        "plots": list(map(describe_plot, gate_plots(tree, table, members, training, BINS))),
    }


def _common(
    name: Hashable,
    n_cells: int,
    result: GatingResult | GateTreeResult,
    classifier: OptimalFlowClassifier | GateTreeClassifier,
) -> Record:
    return {
        "name": str(name),
        "n_cells": n_cells,
        "checked": bool(classifier.check_samples),
        "warnings": list(result.warnings),
        "notes": list(result.notes),
        "expected_agreement": _number(result.expected_agreement),
        "template": int(result.template),
        "template_size": int(np.sum(classifier.templates_.sample_labels_ == result.template)),
        "nearest_sample": str(result.nearest_sample),
        "distance": _number(result.distance),
        "shifts": {str(marker): _number(shift) for marker, shift in result.shifts.items()},
        "populations": [],
    }


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
