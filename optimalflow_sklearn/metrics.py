"""Agreement between two gatings of a sample, and between two gated samples."""

import warnings
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from sklearn.base import BaseEstimator, clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.utils import check_array

from ._data import CellTable, Seed, Table, as_table, choose_rows, encode_labels, f_of_counts
from ._runtime import list_some

__all__ = [
    "f_measure",
    "learning_distance",
    "median_f_measure",
    "population_report",
    "weighted_f_measure",
]


def f_measure(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    noise_labels: Iterable | None = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Return the F-measure of a gating, with populations matched by overlap.

    Each true population takes its best F score against any predicted population, and these
    are averaged in proportion to the true populations' sizes. Names play no part, so `y_pred`
    may be a clustering, and two swapped names go unnoticed: `weighted_f_measure` sees those.

    Parameters
    ----------
    y_true : array-like of shape (n_cells,)
        Cells labelled None or NaN are left out.
    y_pred : array-like of shape (n_cells,)
        Matched with `y_true` by position. A cell predicted as None or NaN counts as missed.
    noise_labels : iterable of labels, default=None
        Labels to treat as one population, named after the first: kinds of debris, say.
    sample_weight : array-like of shape (n_cells,), default=None
        The weight of each cell.

    Returns
    -------
    float
        From 0 to 1, which is full agreement.

    Examples
    --------
    >>> from optimalflow_sklearn.metrics import f_measure
    >>> round(f_measure(["B", "B", "T", "T"], [0, 1, 1, 1]), 3)
    0.733
    """
    true, _, predicted, names, weights = _encode(y_true, y_pred, noise_labels, sample_weight)
    sizes = np.bincount(true, weights)
    found = predicted >= 0
    # Sparse, as a clustering may have as many labels as cells.
    pairs = (true[found], predicted[found])
    overlaps = coo_array((weights[found], pairs), shape=(len(sizes), len(names))).tocsr().tocoo()
    scores = f_of_counts(overlaps.data, sizes[overlaps.row], overlaps.sum(axis=0)[overlaps.col])
    best = np.zeros(len(sizes))
    np.maximum.at(best, overlaps.row, scores)
    return float(np.average(best, weights=sizes))


def weighted_f_measure(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    noise_labels: Iterable | None = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Return the mean F score of the populations, matched by name and weighted by true size.

    This is what `OptimalFlowClassifier.score` averages over samples. It is never above
    `f_measure`, and equals it if each population overlaps best with its own name.

    Parameters
    ----------
    y_true, y_pred, noise_labels, sample_weight
        As in `f_measure`.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> from optimalflow_sklearn.metrics import weighted_f_measure
    >>> round(weighted_f_measure(["B", "B", "T", "T"], ["B", "T", "T", "T"]), 3)
    0.733
    >>> weighted_f_measure(["B", "B", "T", "T"], ["T", "T", "B", "B"])
    0.0
    """
    true, true_names, predicted, names, weights = _encode(
        y_true, y_pred, noise_labels, sample_weight
    )
    # With a single true name, a wrong label can explain that, but not another type of label.
    is_suspect = len(true_names) > 1 or _differ_in_type(true_names, names)
    if names and not set(names) & set(true_names) and is_suspect:
        warnings.warn(
            f"Populations are matched by name, and no true name ({list_some(true_names, 3)}) is "
            f"among the predicted ({list_some(names, 3)}), so the score is 0. Give both the same "
            "labels, or score a clustering with f_measure.",
            stacklevel=2,
        )
    codes = {name: code for code, name in enumerate(true_names)}
    other = len(codes)  # a name that only y_pred has, or none
    predicted = np.array([*(codes.get(name, other) for name in names), other])[predicted]
    sizes = np.bincount(true, weights)
    found = np.bincount(predicted, weights, other + 1)[:other]
    hits = np.bincount(true, weights * (true == predicted))
    return float(np.average(f_of_counts(hits, sizes, found), weights=sizes))


def median_f_measure(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    noise_labels: Iterable | None = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Return the median F score of the populations, matched by name.

    Rare populations count as much as common ones. One found in only one gating scores 0.

    Parameters
    ----------
    y_true, y_pred, noise_labels, sample_weight
        As in `f_measure`.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> from optimalflow_sklearn.metrics import median_f_measure
    >>> median_f_measure(["B", "B", "T", "T", "NK"], ["B", "T", "T", "T", "NK"])
    0.8
    """
    report = population_report(
        y_true, y_pred, noise_labels=noise_labels, sample_weight=sample_weight
    )
    return float(report["f_measure"].median())


def population_report(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    noise_labels: Iterable | None = None,
    sample_weight: ArrayLike | None = None,
) -> pd.DataFrame:
    """Return the precision, recall and F score of each population, matched by name.

    Parameters
    ----------
    y_true, y_pred, noise_labels, sample_weight
        As in `f_measure`.

    Returns
    -------
    DataFrame
        One row for each population in either gating, sorted by name, with columns "precision",
        "recall", "f_measure", "n_true" and "n_predicted" (cells, or their total weight).
        As in the optimalFlow paper, a population that is never predicted has precision 1,
        one that is only predicted has recall 1, and both have an F score of 0.

    Examples
    --------
    >>> from optimalflow_sklearn.metrics import population_report
    >>> report = population_report(["B", "B", "T", "T"], ["B", "T", "T", "T"])
    >>> report["recall"].to_dict()
    {'B': 0.5, 'T': 1.0}
    """
    true, true_names, predicted, predicted_names, weights = _encode(
        y_true, y_pred, noise_labels, sample_weight
    )
    found = predicted >= 0
    if _differ_in_type(true_names, predicted_names):
        raise ValueError(
            "Populations are matched by name, but one of y_true and y_pred holds text and the "
            f"other numbers ({true_names[0]!r} and {predicted_names[0]!r}). Give them the same "
            "labels, or score a clustering with f_measure."
        )
    # A noise label may be text among numbers, and pandas would not take True for 1.
    names = sorted({*true_names, *predicted_names}, key=lambda name: (isinstance(name, str), name))
    rows = {name: row for row, name in enumerate(names)}
    true = np.array([rows[name] for name in true_names])[true]
    predicted = np.array([*(rows[name] for name in predicted_names), -1])[predicted]
    n_true = np.bincount(true, weights, len(names))
    n_predicted = np.bincount(predicted[found], weights[found], len(names))
    hits = np.bincount(true, weights * (true == predicted), len(names))
    count_type = int if sample_weight is None else float
    columns = {
        "precision": np.divide(hits, n_predicted, out=np.ones(len(names)), where=n_predicted > 0),
        "recall": np.divide(hits, n_true, out=np.ones(len(names)), where=n_true > 0),
        "f_measure": f_of_counts(hits, n_true, n_predicted),
        "n_true": n_true.astype(count_type),
        "n_predicted": n_predicted.astype(count_type),
    }
    return pd.DataFrame(columns, index=pd.Index(names, name="population"))


def learning_distance(
    X_a: Table,
    y_a: ArrayLike,
    X_b: Table,
    y_b: ArrayLike,
    *,
    median: bool = False,
    classifier: BaseEstimator | None = None,
    noise_labels: Iterable | None = None,
    random_state: Seed = None,
) -> float:
    """Return how badly two gated samples predict each other.

    A classifier learns from each sample and labels the other. The distance is one minus the
    mean of the two F-measures. It does not depend on the order of the rows.

    Parameters
    ----------
    X_a, X_b : array-like of shape (n_cells, n_markers)
        Markers are matched by name if both tables name them.
    y_a, y_b : array-like of shape (n_cells,)
        Cells labelled None or NaN are left out.
    median : bool, default=False
        Use `median_f_measure` instead of `f_measure`.
    classifier : scikit-learn classifier, default=None
        Cloned before use. By default a random forest.
    noise_labels : iterable of labels, default=None
        Labels to treat as one population when scoring.
    random_state : int, RandomState instance or None, default=None
        Unless None, replaces every `random_state` of the classifier.

    Returns
    -------
    float
        From 0, for samples that are interchangeable for learning, to 1.

    Examples
    --------
    >>> from optimalflow_sklearn.metrics import learning_distance
    >>> X, y = [[0.0], [0.1], [0.2], [5.0], [5.1], [5.2]], ["B", "B", "B", "T", "T", "T"]
    >>> learning_distance(X, y, X, y, random_state=0)
    0.0
    >>> learning_distance(X, y, X, y[::-1], median=True, random_state=0)
    1.0
    """
    X_a, X_b = as_table(X_a, "X_a"), as_table(X_b, "X_b")
    if isinstance(X_a, pd.DataFrame) and isinstance(X_b, pd.DataFrame):
        if unshared := X_a.columns.symmetric_difference(X_b.columns, sort=False).tolist():
            raise ValueError(
                f"Markers [{list_some(unshared)}] are in only one of X_a and X_b. Drop them."
            )
        X_b = X_b[X_a.columns]
    a, b = _labelled_cells(X_a, y_a, "a"), _labelled_cells(X_b, y_b, "b")
    model = RandomForestClassifier() if classifier is None else clone(classifier)
    if random_state is not None:
        seeds = [name for name in model.get_params() if name.split("__")[-1] == "random_state"]
        model.set_params(**dict.fromkeys(seeds, random_state))
    metric = median_f_measure if median else f_measure
    noise = _as_list(noise_labels)
    scores = [
        metric(truth, clone(model).fit(*train).predict(cells), noise_labels=noise)
        for train, (cells, truth) in [(a, b), (b, a)]
    ]
    return 1 - sum(scores) / 2


def _labelled_cells(X: CellTable, y: ArrayLike, side: str) -> tuple[CellTable, np.ndarray]:
    cells = check_array(X, input_name=f"X_{side}")
    codes, labels = encode_labels(y)
    if len(codes) != len(cells):
        raise ValueError(f"X_{side} has {len(cells)} cells but y_{side} has {len(codes)} labels.")
    if not len(labels):
        raise ValueError(f"y_{side} has no labelled cell. Both samples must be gated.")
    rows = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
    rows = rows[choose_rows(np.column_stack([cells[rows], codes[rows]]), None)]
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else cells[rows], labels[codes[rows]]


def _encode(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    noise_labels: Iterable | None,
    sample_weight: ArrayLike | None,
) -> tuple[np.ndarray, list, np.ndarray, list, np.ndarray]:
    """Return the codes and names of both gatings, and the weights, of the cells that count."""
    true, true_names = encode_labels(y_true)
    predicted, predicted_names = encode_labels(y_pred)
    if len(true) != len(predicted):
        raise ValueError(f"y_true has {len(true)} labels but y_pred has {len(predicted)}.")
    weights = np.ones(len(true)) if sample_weight is None else np.asarray(sample_weight, float)
    if weights.shape != true.shape or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(
            f"sample_weight must hold one finite, non-negative weight for each of the "
            f"{len(true)} cells."
        )
    counted = (true >= 0) & (weights > 0)
    if not counted.any():
        raise ValueError("y_true has no labelled cell (of positive weight) to score against.")
    noise = _as_list(noise_labels)
    return (
        *_merge(true[counted], true_names, noise),
        *_merge(predicted[counted], predicted_names, noise),
        weights[counted],
    )


def _merge(codes: np.ndarray, names: np.ndarray, noise: list) -> tuple[np.ndarray, list]:
    """Recode with the noise labels as one, and without the names that no cell has."""
    used = np.flatnonzero(np.bincount(codes + 1)[1:])
    merged: dict[Hashable, int] = {}
    recode = np.full(len(names) + 1, -1)
    for code, name in zip(used, names[used].tolist(), strict=True):
        recode[code] = merged.setdefault(noise[0] if name in noise else name, len(merged))
    return recode[codes], list(merged)


def _differ_in_type(true_names: list, names: list) -> bool:
    """Tell whether one gating has only text for labels, and the other only numbers."""
    true, predicted = ({isinstance(name, str) for name in each} for each in (true_names, names))
    return bool(predicted) and true.isdisjoint(predicted)


def _as_list(labels: Iterable[Hashable] | None) -> list:
    if labels is None:
        return []
    if np.isscalar(labels):
        return [labels]
    return sorted(labels, key=str) if isinstance(labels, set | frozenset) else list(labels)
