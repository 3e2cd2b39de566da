"""Reduce a gated sample to what the report shows of it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._data import Panel
from ..gates import path_text
from ..gating import GateTreeClassifier, GateTreeResult, GatingResult, OptimalFlowClassifier
from ..gating.tree import is_open
from ..plotting import gate_plots, model_colors
from ._gate_pictures import BINS, draw_plot
from ._pictures import draw_sample

LOW_CONFIDENCE = 0.8


def sample_record(
    name: Hashable,
    cells: Any,
    result: GatingResult,
    classifier: OptimalFlowClassifier,
    plots: bool = True,
) -> dict[str, Any]:
    """Return plain, strict-JSON values for `write_page`.

    `cells` is the preprocessed table that `classifier` gated to give `result`.
    """
    if len(cells) != len(result.labels):
        raise ValueError(
            f"Sample {name!r} has {len(cells)} cells, but its result has {len(result.labels)}."
        )
    codes = pd.Index(result.proportions.index).get_indexer(result.labels)
    counts = np.bincount(codes, minlength=len(result.proportions))
    certainty = np.bincount(codes, result.confidence, len(counts))
    codes = codes.astype(np.min_scalar_type(2 * len(counts)))  # the picture doubles them
    colors = model_colors(classifier)
    known = {label: i for i, label in enumerate(result.proportions.index)}
    places = {label: known[label] for label in colors}  # in the legends' order: noise comes last
    record = _common(name, len(codes), result, classifier) | {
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
        "plots": [],
    }
    if plots:
        values = Panel.of_estimator(classifier).select(cells, name)
        record["plots"] = [draw_sample(values, codes, result, classifier)]
    return record


def tree_record(
    name: Hashable, table: pd.DataFrame, result: GateTreeResult, classifier: GateTreeClassifier
) -> dict[str, Any]:
    """Like `sample_record`, for the table that `classifier` drew the gates of `result` on."""
    counts = {path: int(result.members[path_text(path)].to_numpy().sum()) for path in result.tree}
    training = classifier.training_trees_.values()
    plots = gate_plots(result.tree, table, result.members, training, BINS)
    return _common(name, len(table), result, classifier) | {
        "is_tree": True,
        "gate_agreement": {str(gate): _number(f) for gate, f in result.gate_agreement.items()},
        "controls": {gate: list(map(str, names)) for gate, names in result.controls.items()},
        "populations": [
            {
                "name": path_text(path),
                "path": list(path),
                "count": count,
                "parent_count": counts.get(path[:-1], len(table)),
                "is_drawn": not is_open(result.tree[path]),
            }
            for path, count in counts.items()
        ],
        "plots": list(map(draw_plot, plots)),
    }


def _common(
    name: Hashable,
    n_cells: int,
    result: GatingResult | GateTreeResult,
    classifier: OptimalFlowClassifier | GateTreeClassifier,
) -> dict[str, Any]:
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
    }


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
