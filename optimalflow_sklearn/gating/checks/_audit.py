"""Warnings about the training samples themselves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._runtime import list_some
from ...templates import Summary
from .._rule import Rule
from ..alignment import Atlas
from ._review import ReferenceRanges

_MAX_SCALE_RATIO = 100
_MAX_UNLABELLED = 0.1
_MAX_BIAS, _CHANCE_BIAS = 0.15, 5  # of the mean, in standard deviations and in standard errors
_MIN_AGREEMENT = 0.8
_MIN_RECALL = 0.25
_PLAIN_AGREEMENT, _PLAIN_RECALL = 0.92, 0.8
_MIN_SHARE, _MIN_CELLS = 0.05, 100  # of a population whose loss is reported


def _compare(sample: Summary, rule: Rule) -> tuple[np.ndarray, np.ndarray, pd.Series]:
    """Return the true and the predicted labels, and the recall of each large population."""
    rows = sample.proportional_rows()
    truth = sample.labels[sample.codes[rows]]
    predicted = rule.labels[rule.best(sample.cells[rows])[0]]
    hits = pd.Series(truth == predicted).groupby(truth).agg(["size", "mean"])
    return truth, predicted, hits["mean"][hits["size"] >= max(_MIN_SHARE * len(rows), _MIN_CELLS)]


def is_plainly_reproduced(sample: Summary, rough: Rule) -> bool:
    """Tell whether even a rough rule passes the audit by far, so that the full one need not try."""
    truth, predicted, recalls = _compare(sample, rough)
    return bool(np.mean(truth == predicted) >= _PLAIN_AGREEMENT and all(recalls >= _PLAIN_RECALL))


def audit(sample: Summary, rule: Rule) -> list[str]:
    """Return a warning if `rule` gets much of the sample wrong, or loses a large population."""
    truth, predicted, recalls = _compare(sample, rule)
    agreement = np.mean(truth == predicted)
    if recalls.empty or (agreement >= _MIN_AGREEMENT and recalls.min() >= _MIN_RECALL):
        return []
    worst = recalls.idxmin()
    if not (mistaken := predicted[(truth == worst) & (predicted != worst)]).size:
        example = ""
    else:
        example = (
            f"; most of all it takes {str(worst)!r} for {str(pd.Series(mistaken).mode()[0])!r}"
        )
    return [
        f"The model reproduces {agreement:.0%} of the gates of training sample {sample.name!r}"
        f"{example}. Check that the training samples agree in marker names, transformation and "
        "gating, and that X has every marker that the gates use."
    ]


def check_unlabelled(samples: Sequence[Summary], means: Sequence[np.ndarray]) -> list[str]:
    """Warn if the cells without a label are not a random part, given the `means` of all cells.

    A new sample comes whole, and would read as shifted against the labelled cells alone.
    """
    names = []
    for sample, mean in zip(samples, means, strict=True):
        n_labelled, mixture = sample.counts.sum(), sample.mixture
        if n_labelled < (1 - _MAX_UNLABELLED) * sample.n_cells:
            centre = mixture.weights @ mixture.means
            squares = np.einsum("kii->ki", mixture.covariances) + (mixture.means - centre) ** 2
            limit = max(_MAX_BIAS, _CHANCE_BIAS / np.sqrt(n_labelled))
            if (np.abs(mean - centre) > limit * np.sqrt(mixture.weights @ squares) + 1e-6).any():
                names.append(sample.name)
    if not names:
        return []
    return [
        f"Over {_MAX_UNLABELLED:.0%} of the cells of training sample(s) {list_some(names)} have no "
        "label, and differ from those that have. If they lie outside your gates, label them "
        "'ungated': the model must know them to align a new sample."
    ]


def check_scales(atlas: Atlas, ranges: ReferenceRanges | None, markers: Sequence[str]) -> list[str]:
    """Return a warning if one marker would swamp another in the Wasserstein distance."""
    if ranges is None:
        return []
    spans = np.where(ranges.most_span > 0, ranges.most_span * atlas.units.scale, np.nan)
    if np.isnan(spans).all() or np.nanmax(spans) <= _MAX_SCALE_RATIO * np.nanmin(spans):
        return []
    wide, narrow = markers[int(np.nanargmax(spans))], markers[int(np.nanargmin(spans))]
    return [
        f"Marker {wide!r} spreads over {_MAX_SCALE_RATIO} times as wide as {narrow!r}, which this "
        'method will all but ignore. Put the markers on one scale, or use method="transport".'
    ]
