"""Trimmed k-means for Gaussians, in the 2-Wasserstein distance."""

from numbers import Integral, Real
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted

from .._data import Seed, Table, check_cells
from .._estimator import ClusterTransformerMixin, Estimator, Interval, StrOptions, all_or_nothing
from .._runtime import warn_once
from ..gaussian import FactoredGaussians, Mixture, check_weights, pairwise_distances
from ._kbarycenter_steps import Solution, descend, find_nearest, lower_bounds, seed_centres
from ._selection import background_widths, contaminated_score, embed, find_offsets, find_scatter

_RESOLUTION = 1e-6  # of the elements' range: differences below it may be rounding


class KBarycenter(ClusterTransformerMixin, ClusterMixin, Estimator):
    """Cluster Gaussians around k Wasserstein barycenters, leaving out the farthest.

    It minimises the weighted sum of squared 2-Wasserstein distances to the nearest barycenter,
    after trimming a share `alpha` of the weight (del Barrio et al., 2020, appendix). The element
    on the boundary is trimmed in part.

    `X` is a `Mixture`, or an array of shape (n, 1 + d, d) with each mean above its covariance.
    The rows of an (n, d) table are point masses, which makes this trimmed k-means. The result
    does not depend on the order of the elements.

    Parameters
    ----------
    n_clusters : int, default=8
    alpha : float in [0, 1), default=0.05
        The share of the total weight to trim.
    init : {"k-means++", "random"}, default="k-means++"
        How each start picks its centres among the elements.
    n_init : int, default=5
        The number of starts. The best is kept.
    random_state : int, RandomState or None, default=None
    max_iter : int, default=300
        The most updates in one run.

    Attributes
    ----------
    labels_ : ndarray of shape (n,)
        Each element's cluster, or -1 if it is wholly trimmed.
    means_ : ndarray of shape (n_clusters, d)
    covariances_ : ndarray of shape (n_clusters, d, d)
    weights_ : ndarray of shape (n_clusters,)
        Each cluster's share of the kept weight.
    kept_weights_ : ndarray of shape (n,)
        What trimming leaves of each `sample_weight`: ``1 - alpha`` of their total.
    inertia_ : float
        The sum of `kept_weights_` times squared distances, as in k-means. Divided by
        ``kept_weights_.sum()``, it is the paper's objective.
    n_iter_ : int
        The number of updates from the best start.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (d,)
        Only after fitting on a DataFrame, or on a Mixture that names its markers.

    Examples
    --------
    >>> means = [[0.0], [2.0], [10.0], [12.0], [99.0]]
    >>> gaussians = Mixture([1, 1, 1, 1, 1], means, [[[1.0]], [[9.0]], [[1.0]], [[1.0]], [[1.0]]])
    >>> model = KBarycenter(2, alpha=0.2, random_state=0).fit(gaussians)
    >>> sorted(model.means_.ravel().round(6).tolist()), int(model.labels_[-1])
    ([1.0, 11.0], -1)
    """

    _parameter_constraints: ClassVar[dict[str, list[object]]] = {
        "n_clusters": [Interval(Integral, 1, None, closed="left")],
        "alpha": [Interval(Real, 0, 1, closed="left")],
        "init": [StrOptions({"k-means++", "random"})],
        "n_init": [Interval(Integral, 1, None, closed="left")],
        "random_state": ["random_state"],
        "max_iter": [Interval(Integral, 1, None, closed="left")],
    }

    def __init__(
        self,
        n_clusters: int = 8,
        alpha: float = 0.05,
        init: str = "k-means++",
        n_init: int = 5,
        random_state: Seed = None,
        *,
        max_iter: int = 300,
    ) -> None:
        self.n_clusters = n_clusters
        self.alpha = alpha
        self.init = init
        self.n_init = n_init
        self.random_state = random_state
        self.max_iter = max_iter

    @all_or_nothing
    def fit(
        self, X: Mixture | Table, y: object = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Find the barycenters.

        Parameters
        ----------
        X : Mixture, or array-like of shape (n, 1 + d, d) or (n, d)
        y : ignored
        sample_weight : array-like of shape (n,), default=None
            By default a Mixture's own weights, and otherwise ones. An element of weight zero
            plays no part, and is labelled as `predict` would label it.

        Returns
        -------
        self
        """
        self._validate_params()
        elements = self._check_elements(X, reset=True)
        if sample_weight is None and isinstance(X, Mixture):
            sample_weight = X.weights
        weights = check_weights(sample_weight, len(elements), "sample_weight")
        if len(elements) < self.n_clusters:
            raise ValueError(
                f"n_samples={len(elements)} is fewer than n_clusters={self.n_clusters}. "
                "Ask for fewer clusters."
            )
        present = weights > 0
        distinct, places = _merge_duplicates(elements[present])
        merged = np.bincount(places, weights[present])
        best = self._search(distinct, merged)

        self._centres = best.centres
        self._squared_radius = best.squared[best.kept > 0].max() if self.alpha else np.inf
        self.means_, self.covariances_ = best.centres.means, best.centres.covariances
        self.weights_ = np.bincount(best.labels, best.kept, self.n_clusters) / best.kept.sum()
        self.inertia_, self.n_iter_ = best.inertia, best.n_iter
        self.kept_weights_ = np.zeros(len(elements))
        self.kept_weights_[present] = weights[present] * (best.kept / merged)[places]
        offsets = find_offsets(distinct, best.centres, best.labels)
        self._variances, self._axes = find_scatter(offsets, best.kept)
        self.labels_ = self._label(elements)
        self.labels_[present & (self.kept_weights_ == 0)] = -1
        if not best.converged:
            message = f"KBarycenter did not settle in max_iter={self.max_iter} updates. Raise it."
            warn_once(message, ConvergenceWarning, stacklevel=3)
        elif not self.weights_.all():
            message = (
                f"Only {np.count_nonzero(self.weights_)} of n_clusters={self.n_clusters} clusters "
                "have members: too few distinct elements are kept. Ask for fewer clusters."
            )
            warn_once(message, ConvergenceWarning, stacklevel=3)
        return self

    def predict(self, X: Mixture | Table) -> np.ndarray:
        """Give each element its nearest barycenter.

        Parameters
        ----------
        X : Mixture, or array-like of shape (n, 1 + d, d) or (n, d)

        Returns
        -------
        ndarray of shape (n,)
            If `alpha` is positive, -1 marks those farther out than any that `fit` kept.
        """
        check_is_fitted(self, "means_")
        return self._label(self._check_elements(X, reset=False))

    def transform(self, X: Mixture | Table) -> np.ndarray | pd.DataFrame:
        """Return each element's 2-Wasserstein distance to each barycenter: (n, n_clusters)."""
        check_is_fitted(self, "means_")
        elements = self._check_elements(X, reset=False)
        if elements.factors.size and self._centres.factors.size:
            return self._like(X, pairwise_distances(elements, self._centres))
        return self._like(X, np.sqrt(lower_bounds(elements, self._centres)))

    def score(
        self, X: Mixture | Table, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return a penalised mean log-likelihood, by which to choose `n_clusters` and `alpha`.

        Unlike the inertia, it does not improve with every added cluster. An element's mean and
        the root of its covariance are taken to scatter about its barycenter's, equally in all
        clusters, or, with probability `alpha`, to be anywhere in the range of `X`. Greater is
        better. The arguments are as in `fit`.
        """
        check_is_fitted(self, "means_")
        elements = self._check_elements(X, reset=False)
        if sample_weight is None and isinstance(X, Mixture):
            sample_weight = X.weights
        used = np.flatnonzero(self.weights_)
        nearest = used[find_nearest(elements, self._centres[used])[0]]
        offsets = find_offsets(elements, self._centres, nearest)
        points = embed(elements, self._centres)
        if self._axes is not None:
            # The box follows the points' own axes, so that it is the same for every model.
            points = points - points.mean(axis=0)
            offsets, points = offsets @ self._axes, points @ np.linalg.eigh(points.T @ points)[1]
        widths = background_widths(points)
        floor = _RESOLUTION * (widths.max() or 1)
        variances = np.maximum(self._variances, max(floor**2, np.finfo(float).tiny))
        log_densities = np.log(self.weights_[nearest]) - 0.5 * np.sum(
            offsets**2 / variances + np.log(2 * np.pi * variances), axis=1
        )
        n_parameters = len(self.means_) * (1 + int((widths > floor).sum()))
        widths = np.maximum(widths, np.sqrt(2 * np.pi * variances))
        return contaminated_score(
            log_densities, widths, self.alpha, n_parameters, len(self.labels_), sample_weight
        )

    def _label(self, elements: FactoredGaussians) -> np.ndarray:
        labels, squared = find_nearest(elements, self._centres)
        return np.where(squared <= self._squared_radius, labels, -1)

    def _search(self, elements: FactoredGaussians, weights: np.ndarray) -> Solution:
        rng = check_random_state(self.random_state)

        def start() -> FactoredGaussians:
            if self.init == "k-means++":
                return seed_centres(elements, weights, self.n_clusters, self.alpha, rng)
            size = min(self.n_clusters, len(elements))
            rows = rng.choice(len(elements), size, replace=False, p=weights / weights.sum())
            return elements[np.resize(rows, self.n_clusters)]

        runs = (
            descend(elements, weights, start(), self.alpha, self.max_iter, exact=False)
            for _ in range(self.n_init)
        )
        rough = min(runs, key=lambda run: run.inertia)
        best = descend(elements, weights, rough.centres, self.alpha, self.max_iter, exact=True)
        return best._replace(n_iter=rough.n_iter + best.n_iter)

    def _check_elements(self, X: Mixture | Table, reset: bool) -> FactoredGaussians:
        if not isinstance(X, Mixture):
            if len(X.shape if hasattr(X, "shape") else np.asarray(X).shape) != 3:
                points = np.asarray(check_cells(self, X, reset=reset), dtype=float)
                return FactoredGaussians(points, np.empty((*points.shape, 0)))
            stack = check_array(X, allow_nd=True, dtype=float, input_name="X")
            if stack.shape[1] != 1 + stack.shape[2]:
                raise ValueError(
                    "A 3d X must have shape (n, 1 + d, d), with each mean above its covariance, "
                    f"got {stack.shape}."
                )
            X = Mixture(np.ones(len(stack)), stack[:, 0], stack[:, 1:])
        if not reset and X.markers and hasattr(self, "feature_names_in_"):
            X = X.select(self.feature_names_in_)
        # A Mixture with no names is matched by position, without the warning that a table gets.
        names = X.markers if reset else getattr(self, "feature_names_in_", None)
        is_named = names is not None and len(names) == X.means.shape[1]
        check_cells(self, pd.DataFrame(X.means, columns=names if is_named else None), reset=reset)
        return FactoredGaussians.from_moments(X.means, X.covariances)


def _merge_duplicates(elements: FactoredGaussians) -> tuple[FactoredGaussians, np.ndarray]:
    """Return the distinct elements, sorted, and each element's place among them.

    Random starts then see the same input whether an element is repeated or weighted.
    """
    n, d, rank = elements.factors.shape
    rows = np.hstack([elements.means, elements.factors.reshape(n, d * rank)])
    _, first, places = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return elements[first], places.ravel()
