"""The F-measure, and means that count every sample equally, whatever its number of cells."""

from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._samples import Cohort
from ._types import Weights


def f_of_counts(hits: ArrayLike, n_true: ArrayLike, n_found: ArrayLike) -> np.ndarray:
    """Return the F-measure, or 0 where no cell is a member and none was found."""
    total = np.add(n_true, n_found)
    return 2 * np.asarray(hits) / np.where(total > 0, total, 1)


def mean_over_samples(
    metric: Callable[..., float],
    cohort: Cohort,
    predictions: Iterable,
    sample_weight: Weights | None = None,
) -> float:
    """Average `metric(y_true, y_pred)` over the samples, on their labelled cells.

    `predictions` has one array a sample. `sample_weight` has one weight a cell, in the same
    form as y, and weighs cells within their sample. Samples with nothing to score are skipped.
    """
    scores, n_cells = [], 0
    samples = zip(
        cohort.names, cohort.labels(), predictions, cohort.split(sample_weight), strict=True
    )
    for name, truth, predicted, weights in samples:
        if truth is None:
            continue
        # Through pandas, as NumPy would turn the NaN in a list of text into "nan".
        truth = pd.Series(truth)
        n_cells += len(truth)
        for what, values in {"predictions": predicted, "weights": weights}.items():
            if values is not None and len(values) != len(truth):
                raise ValueError(
                    f"Sample {name!r} has {len(truth)} labels but {len(values)} {what}."
                )
        counted = truth.notna().to_numpy()
        options = {}
        if weights is not None:
            counted = counted & (np.asarray(weights) != 0)
            options["sample_weight"] = np.asarray(weights)[counted]
        if counted.any():
            labels = np.asarray(truth[counted].infer_objects())
            scores.append(metric(labels, np.asarray(predicted)[counted], **options))
    if not scores:
        raise ValueError("No sample has a labelled cell to score against. Pass the labels as y.")
    if isinstance(sample_weight, Collection) and not isinstance(sample_weight, Mapping):
        n_weights = len(sample_weight)
        if np.isscalar(next(iter(sample_weight))) and n_weights != n_cells:
            raise ValueError(f"sample_weight has {n_weights} weights for {n_cells} cells.")
    return float(np.mean(scores))
