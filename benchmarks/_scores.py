"""How well one sample was gated."""

import numpy as np
import pandas as pd

from optimalflow_sklearn.metrics import f_measure, population_report

from ._data import Study
from ._models import Gate

_BINS = 15
_COUNTED_CELLS = 30


def score_sample(gate: Gate, study: Study, name: str) -> dict[str, float]:
    """Gate a sample, and return the measures that apply to the model."""
    truth = study.labels[name]
    labels, confidence, expected, is_flagged = gate(study.cells[name])
    scores = {"F": f_measure(truth, labels, noise_labels=study.noise)}
    if not isinstance(labels[0], str):  # clusters have no names to match
        return scores
    report = population_report(truth, labels, noise_labels=study.noise)
    scores["macro F"] = report["f_measure"][report["n_true"] > 0].mean()
    counted = report[report["n_true"] >= _COUNTED_CELLS]
    scores["count error"] = (
        np.log2((counted["n_predicted"] + 1) / (counted["n_true"] + 1)).abs().mean()
    )
    if confidence is not None:
        scores["calibration error"] = calibration_error(truth.to_numpy() == labels, confidence)
        scores |= {"expected agreement": expected, "flagged": float(is_flagged)}
    return scores


def calibration_error(is_right: np.ndarray, confidence: np.ndarray) -> float:
    """Return the mean gap between confidence and accuracy, over equal bins of confidence."""
    bins = np.minimum(confidence * _BINS, _BINS - 1).astype(int)
    return float(np.abs(np.bincount(bins, is_right - confidence)).sum() / len(confidence))


def average(scores: list[dict[str, float]]) -> dict[str, float]:
    """Return each measure's mean over the samples, the lowest F, and how well F was foretold."""
    table = pd.DataFrame(scores)
    figures = {**table.mean().to_dict(), "worst F": table["F"].min()}
    if "expected agreement" in table and table["expected agreement"].nunique() > 2:
        figures["its rank correlation with F"] = table["F"].corr(
            table["expected agreement"], "spearman"
        )
    return figures
