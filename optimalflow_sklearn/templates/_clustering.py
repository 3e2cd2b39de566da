"""Cluster a new sample, starting from the templates: lines 1 to 8 of Algorithm 5."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import KNeighborsClassifier

from .._data import choose_rows
from .._estimator import changed_options, explain_singular
from ..cluster import TClust
from ..gaussian import GaussianKernel, Mixture, regularize_covariances

MAX_CELLS = 20_000  # a population of 0.1% still has 20 cells
# Templates differ in their large populations, so few cells and steps tell which fits best.
_SEARCH_CELLS = 2_500
_SEARCH_ITERATIONS = 5
_MIXTURE_STARTS = (
    "n_components",
    "n_init",
    "init_params",
    "weights_init",
    "means_init",
    "precisions_init",
)


@dataclass(frozen=True)
class Clustering:
    """The clusters of one sample, as Gaussians and as a rule for any of its cells."""

    mixture: Mixture
    rule: Any

    def assign(self, cells: np.ndarray) -> np.ndarray:
        """Return each cell's component of `mixture`. Outliers get their nearest."""
        if isinstance(self.rule, GaussianKernel):
            return self.rule.best(cells)[0]
        return self.rule.predict(cells)


def default_clusterer() -> TClust:
    """Return TClust as the paper's methods use it: no trimming, a loose restriction."""
    return TClust(alpha=0.0, restriction_factor=1000)


def idle_in_warm_start(clusterer: BaseEstimator) -> dict[str, Any]:
    """Return the default of each option that is set, but unused when starting from templates."""
    if isinstance(clusterer, TClust):
        names = ["n_clusters", "init", "n_init", "subsample"]
        return changed_options(clusterer, names + ["tol"] * (clusterer.assignment == "hard"))
    if isinstance(clusterer, GaussianMixture):
        return changed_options(clusterer, _MIXTURE_STARTS)
    return {}


def fit_clusterer(clusterer: BaseEstimator, cells: np.ndarray) -> np.ndarray:
    """Return the labels that a clone of any scikit-learn clusterer gives; negative is noise."""
    with explain_singular(clusterer):
        labels = np.asarray(clone(clusterer).fit_predict(cells))
    if labels.max() < 0:
        raise ValueError(f"{clusterer!r} takes every cell for noise. Loosen its parameters.")
    return labels


def cluster_sample(
    cells: np.ndarray, templates: Sequence[Mixture], clusterer: BaseEstimator, max_cells: int | None
) -> Clustering:
    """Cluster up to `max_cells` of a sample's cells.

    TClust and GaussianMixture start from every template, and the best objective wins.
    Unless `max_cells` is None, a short run on a few cells picks the one to finish.
    """
    cells = np.asarray(cells[choose_rows(cells, max_cells)], dtype=float)
    try:
        return _cluster(cells, templates, clusterer, subsample=max_cells is not None)
    except ValueError as error:
        raise ValueError(
            f"{type(clusterer).__name__} could not cluster a sample's {len(cells):,} cell(s): "
            f"{error}"
        ) from error


def _cluster(
    cells: np.ndarray, templates: Sequence[Mixture], clusterer: BaseEstimator, subsample: bool
) -> Clustering:
    if not isinstance(clusterer, TClust | GaussianMixture):
        labels = fit_clusterer(clusterer, cells)
        cells, labels = cells[labels >= 0], np.unique(labels[labels >= 0], return_inverse=True)[1]
        nearest_cell = KNeighborsClassifier(1).fit(cells, labels)
        return Clustering(Mixture.from_cells(cells, labels, min_cells=1), nearest_cell)

    clusterer = clone(clusterer).set_params(**idle_in_warm_start(clusterer))
    if subsample and len(templates) > 1 and len(cells) > _SEARCH_CELLS:
        few, short = cells[:_SEARCH_CELLS], clone(clusterer).set_params(max_iter=_SEARCH_ITERATIONS)
        templates = [max(templates, key=lambda start: _fit_from(start, short, few)[0])]
    fits = (_fit_from(start, clusterer, cells) for start in templates)
    _, fitted, labels = max(fits, key=lambda fit: fit[0])
    mixture = Mixture.from_cells(cells[labels >= 0], labels[labels >= 0], min_cells=1)
    used = mixture.labels
    covariances = regularize_covariances(fitted)[used]
    return Clustering(
        mixture, GaussianKernel(fitted.means[used], covariances, fitted.weights[used])
    )


def _fit_from(
    template: Mixture, clusterer: TClust | GaussianMixture, cells: np.ndarray
) -> tuple[float, Mixture, np.ndarray]:
    """Return the objective, the fitted components and the labels."""
    with warnings.catch_warnings():
        # The clusters only choose a template, for which the last few cells do not matter.
        warnings.simplefilter("ignore", ConvergenceWarning)
        if isinstance(clusterer, TClust):
            model = clone(clusterer).set_params(init=template).fit(cells)
            fitted = Mixture(model.weights_, model.means_, model.covariances_)
            return model.objective_, fitted, model.labels_
        if clusterer.covariance_type != "full":
            raise ValueError(
                'To start from a template, GaussianMixture needs covariance_type="full".'
            )
        with explain_singular(clusterer):
            precisions = np.linalg.inv(regularize_covariances(template))
        model = clone(clusterer).set_params(
            n_components=len(template),
            weights_init=template.weights,
            means_init=template.means,
            precisions_init=(precisions + precisions.swapaxes(1, 2)) / 2,
        )
        with explain_singular(clusterer):
            labels = model.fit_predict(cells)
        return model.lower_bound_, Mixture(model.weights_, model.means_, model.covariances_), labels
