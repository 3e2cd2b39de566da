"""Reduce a gated sample to what the report shows of it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._data import Panel
from ..gating import GatingResult, OptimalFlowClassifier
from ..plotting import model_colors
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
    colors, groups = model_colors(classifier), classifier.templates_
    known = {label: i for i, label in enumerate(result.proportions.index)}
    places = {label: known[label] for label in colors}  # in the legends' order: noise comes last
    record = {
        "name": str(name),
        "n_cells": len(codes),
        "n_novel": int(result.novel.sum()),
        "checked": bool(classifier.check_samples),
        "warnings": list(result.warnings),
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
        "template": int(result.template),
        "template_size": int(np.sum(groups.sample_labels_ == result.template)),
        "nearest_sample": str(result.nearest_sample),
        "distance": _number(result.distance),
        "shifts": {str(marker): _number(shift) for marker, shift in result.shifts.items()},
        "plots": [],
    }
    if plots:
        values = Panel.of_estimator(classifier).select(cells, name)
        record["plots"] = [draw_sample(values, codes, result, classifier)]
    return record


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
