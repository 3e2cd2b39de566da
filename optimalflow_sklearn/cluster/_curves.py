"""TClust's objective over the number of clusters and the trimming level."""

from collections.abc import Iterable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._data import Seed, Table
from .._estimator import draw_seed, seeded
from .._runtime import spread
from ..gaussian import Mixture
from ._tclust import TClust


def trimmed_likelihood_curves(
    X: Table,
    n_clusters: Iterable[int] = (1, 2, 3, 4),
    alphas: Iterable[float] = (0.0, 0.025, 0.05, 0.1, 0.15, 0.2),
    *,
    estimator: TClust | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Fit `TClust` for each number of clusters and trimming level, to help choose both.

    Take the least k whose curve the one for k + 1 no longer clearly exceeds, and the least
    alpha from which that holds.

    Parameters
    ----------
    X : array-like of shape (n_cells, n_markers)
    n_clusters : iterable of int, default=(1, 2, 3, 4)
    alphas : iterable of float, default=(0, 0.025, 0.05, 0.1, 0.15, 0.2)
    estimator : TClust, default=None
        Supplies the other parameters; by default `TClust()`. It must use random starts.
    random_state : int, RandomState or None, default=None
        Seeds an estimator that has no seed of its own.
    n_jobs : int, default=None
        Fits run at once through joblib. It never changes the result.

    Returns
    -------
    DataFrame of shape (n_alphas, n_cluster_numbers)
        Each fit's `objective_`: a row for each alpha and a column for each k, both ascending.

    Examples
    --------
    >>> from optimalflow_sklearn.cluster import trimmed_likelihood_curves
    >>> X = [[0.0], [1.0], [2.0], [10.0], [11.0], [12.0], [90.0]]
    >>> curves = trimmed_likelihood_curves(X, [1, 2], [0.1], random_state=0)
    >>> curves.loc[0.1].round(1).to_dict()
    {1: -18.2, 2: -11.5}
    """
    estimator = TClust() if estimator is None else estimator
    if not isinstance(estimator, TClust):
        raise TypeError(f"estimator must be a TClust, got {type(estimator).__name__}.")
    if isinstance(estimator.init, Mixture):
        raise ValueError('A Mixture as init fixes the number of clusters. Use init="random".')
    sizes, levels = _grid("n_clusters", n_clusters), _grid("alphas", alphas)
    estimator = seeded(estimator, draw_seed(random_state))
    models = [clone(estimator).set_params(alpha=a, n_clusters=k) for a, k in product(levels, sizes)]
    for model in models:  # before any of the work
        model._validate_params()
    objectives = spread(partial(_objective, X), models, n_jobs)
    return pd.DataFrame(
        np.reshape(objectives, (len(levels), len(sizes))),
        pd.Index(levels, name="alpha"),
        pd.Index(sizes, name="n_clusters"),
    )


def _grid(name: str, values: Iterable[float]) -> list:
    if not np.iterable(values) or not (grid := sorted(set(values))):
        raise ValueError(f"{name} must list at least one value to try, got {values!r}.")
    return grid


def _objective(X: Table, model: TClust) -> float:
    return model.fit(X).objective_
