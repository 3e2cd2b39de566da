"""Group samples and build a template for each group: the paper's Algorithm 1."""

import warnings
from collections.abc import Sequence
from functools import partial
from numbers import Integral, Real
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.utils.validation import check_is_fitted

from .._data import Cohort, Sample, like_sample, thin, warn_split_numbers
from .._estimator import (
    Estimator,
    HasMethods,
    Interval,
    SampleTransformerMixin,
    StrOptions,
    all_or_nothing,
    cached,
    draw_seed,
    seeded,
)
from ..cluster import FlowMeans, KBarycenter
from ..gaussian import Mixture
from ..transport import MAX_EXACT, similarity_distances
from . import _consensus, _grouping
from ._clustering import MAX_CELLS, cluster_sample, default_clusterer
from ._summary import Summary, subsample_size, summarize_gated, summarize_ungated


class CytometryMetaClusterer(ClassNamePrefixFeaturesOutMixin, SampleTransformerMixin, Estimator):
    """Group samples by similarity distance, and build a template for each group.

    Parameters
    ----------
    n_templates : int or "auto", default="auto"
        Where a linkage cuts its tree. "auto" takes the cut into 2 to 12 groups with the best
        silhouette, or one group if none reaches 0.25. DBSCAN and HDBSCAN find their own number.
    clustering : {"complete", "average", "single", "dbscan", "hdbscan"}, default="complete"
    consensus : {"pooling", "density", "kbarycenter"} or KBarycenter, default="pooling"
        How a group's populations become one template: the barycenter of each name, of each dense
        group, or the trimmed k-barycenter. The last two name a component by its members' vote.
        Ungated samples share no names, so "pooling" then means "kbarycenter".
    equal_weights : bool, default=True
        In the distance, give every population the same mass, instead of its share of the cells.
    noise : {"keep", "drop"}, default="keep"
        Whether a sample that DBSCAN or HDBSCAN leaves out is a template of its own.
    min_samples : int, default=2
        The smallest group for DBSCAN and HDBSCAN.
    eps : float or "auto", default="auto"
        DBSCAN's radius. "auto" leaves out only samples unusually far from their neighbours.
    min_cells : int, default=2
        A population with fewer cells is left out of its sample's summary.
    robust : bool, default=False
        Summarise populations by the minimum covariance determinant.
    clusterer : estimator, default=None
        Finds the populations of ungated samples; by default `FlowMeans()`.
    max_exact : int or None, default=100
        Among more samples than this, the cost between two populations is a close upper bound
        on the Wasserstein distance, and the "density" and "kbarycenter" consensus of a larger
        group take this many of its samples. None turns both shortcuts off.
    memory : str, path or joblib.Memory, default=None
        Caches summaries and distances by the samples' content, for the next fit.
    random_state : int, RandomState or None, default=None
    n_jobs : int, default=None
        Samples, or pairs of samples, handled at once through joblib.

    Attributes
    ----------
    samples_ : ndarray of shape (n_samples,)
        The samples' names, in order of first appearance.
    sample_labels_ : ndarray of shape (n_samples,)
        Each sample's group, an index into `templates_`; -1 for dropped noise.
    distances_ : ndarray of shape (n_samples, n_samples)
    mixtures_ : list of Mixture
        The summary of each sample.
    templates_ : list of Mixture

    Examples
    --------
    >>> from optimalflow_sklearn.datasets import make_cytometries
    >>> X, y = make_cytometries(n_samples=6, n_groups=2, random_state=0)
    >>> CytometryMetaClusterer(n_templates=2).fit(X, y).sample_labels_
    array([0, 1, 0, 1, 0, 1])
    """

    _parameter_constraints: ClassVar[dict] = {
        "n_templates": [Interval(Integral, 1, None, closed="left"), StrOptions({"auto"})],
        "clustering": [StrOptions({*_grouping.LINKAGES, "dbscan", "hdbscan"})],
        "consensus": [StrOptions({"pooling", "density", "kbarycenter"}), KBarycenter],
        "equal_weights": ["boolean"],
        "noise": [StrOptions({"keep", "drop"})],
        "min_samples": [Interval(Integral, 2, None, closed="left")],
        "eps": [Interval(Real, 0, None, closed="neither"), StrOptions({"auto"})],
        "min_cells": [Interval(Integral, 1, None, closed="left")],
        "robust": ["boolean"],
        "clusterer": [HasMethods(["fit_predict"]), None],
        "max_exact": [Interval(Integral, 1, None, closed="left"), None],
        "memory": [str, PathLike, HasMethods(["cache"]), None],
        "random_state": ["random_state"],
        "n_jobs": [Integral, None],
    }

    def __init__(
        self,
        n_templates: int | str = "auto",
        clustering: str = "complete",
        consensus: str | KBarycenter = "pooling",
        equal_weights: bool = True,
        *,
        noise: str = "keep",
        min_samples: int = 2,
        eps: float | str = "auto",
        min_cells: int = 2,
        robust: bool = False,
        clusterer: Any = None,
        max_exact: int | None = MAX_EXACT,
        memory: Any = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_templates = n_templates
        self.clustering = clustering
        self.consensus = consensus
        self.equal_weights = equal_weights
        self.noise = noise
        self.min_samples = min_samples
        self.eps = eps
        self.min_cells = min_cells
        self.robust = robust
        self.clusterer = clusterer
        self.max_exact = max_exact
        self.memory = memory
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _default_estimators(self) -> dict[str, Any]:
        return {"clusterer": FlowMeans()}

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Summarise the samples, group them and build the templates.

        Parameters
        ----------
        X : table of shape (n_cells, n_markers), or a sequence of samples
        y : array-like of shape (n_cells,), or a sequence of them, default=None
            Each cell's population. Samples with no labels at all are clustered first.
        groups : array-like of shape (n_cells,), default=None
            Each cell's sample, if the index of X does not name it.
        """
        self._fit(Cohort(X, y, groups), require_labels=False)
        return self

    @all_or_nothing
    def _fit(
        self, cohort: Cohort, require_labels: bool, n_jobs: int | None = None, memory: Any = None
    ) -> list[Summary]:
        """Fit; `n_jobs` and `memory` are an enclosing estimator's, and yield to this one's own."""
        self._validate_params()
        n_jobs, memory = self.n_jobs or n_jobs, self.memory or memory
        seed = draw_seed(self.random_state)
        if self.n_templates != "auto" and self.clustering not in _grouping.LINKAGES:
            warnings.warn(f"clustering={self.clustering!r} ignores n_templates.", stacklevel=4)
        elif self.n_templates != "auto" and int(self.n_templates) > len(cohort):
            raise ValueError(
                f"n_templates={self.n_templates} is more than the {len(cohort)} sample(s) in X. "
                'Lower it or use "auto"; if X holds more samples, name them with groups= or in '
                'an index level "sample".'
            )
        summarize = partial(
            _summarize,
            clusterer=None if require_labels else self._sub_estimator("clusterer", seed),
            size=subsample_size(len(cohort)),
            min_cells=self.min_cells,
            robust=self.robust,
            memory=memory,
        )
        summaries = cohort.fit_map(self, summarize, n_jobs)
        self.samples_ = np.fromiter(cohort.names, dtype=object)
        self.mixtures_ = [summary.mixture for summary in summaries]
        warn_split_numbers((label for each in self.mixtures_ for label in each.labels), "y")
        self.distances_ = cached(
            memory,
            similarity_distances,
            self.mixtures_,
            None,
            self.equal_weights,
            max_exact=self.max_exact,
            ignoring={"n_jobs": n_jobs},
        )
        self.sample_labels_ = self._group()
        self.templates_ = [
            self._build_template([summaries[i] for i in self._members(group)], seed)
            for group in range(self.sample_labels_.max() + 1)
        ]
        self._n_features_out = len(self.templates_)
        return summaries

    def _group(self) -> np.ndarray:
        if self.clustering == "dbscan":
            labels = _grouping.group_by_dbscan(self.distances_, self.min_samples, self.eps)
        elif self.clustering == "hdbscan":
            labels = _grouping.group_by_hdbscan(self.distances_, self.min_samples)
        else:
            labels = _grouping.group_by_linkage(self.distances_, self.clustering, self.n_templates)
        labels = _grouping.number_groups(labels, keep_noise=self.noise == "keep")
        if labels.max() < 0:
            raise ValueError(
                'Every sample is noise, and noise="drop" leaves no template. '
                'Raise eps, lower min_samples or use noise="keep".'
            )
        return labels

    def _members(self, group: int) -> np.ndarray:
        return np.flatnonzero(self.sample_labels_ == group)

    def _build_template(self, members: Sequence[Summary], seed: int) -> Mixture:
        mixtures = [member.mixture for member in members]
        is_gated = all(member.is_gated for member in members)
        if not is_gated:  # cluster numbers mean nothing across samples
            mixtures = [Mixture(m.weights, m.means, m.covariances) for m in mixtures]
        # All but pooling compare every pair of populations.
        few = [mixtures[i] for i in thin(np.arange(len(mixtures)), self.max_exact or len(mixtures))]
        if isinstance(self.consensus, KBarycenter):
            template = _consensus.kbarycenter_consensus(few, seeded(self.consensus, seed))
        elif self.consensus == "density":
            template = _consensus.density_consensus(few)
        elif self.consensus == "pooling" and is_gated:
            template = _consensus.pool(mixtures)
        else:
            model = _consensus.default_kbarycenter(few, seed)
            template = _consensus.kbarycenter_consensus(few, model)
        labels = template.labels if is_gated else None
        return Mixture(template.weights, template.means, template.covariances, labels)

    def predict_samples(self, X: Any, y: Any = None, groups: Any = None) -> np.ndarray:
        """Return the nearest template of each sample, in order of first appearance.

        A sample is summarised by its labels if `y` gives them, and otherwise by TClust
        started from the templates, as in `predict` and `transform`.
        """
        check_is_fitted(self, "templates_")
        measure = self._measure if y is None else self._measure_gated
        distances = Cohort(X, y, groups).map(self, measure, self.n_jobs)
        return np.argmin(distances, axis=1)

    def predict(self, X: Any, groups: Any = None) -> Any:
        """Return, for each cell, the template nearest to its sample: shape (n_cells,)."""
        return self._per_cell(X, groups, self._predict_sample)

    def transform(self, X: Any, groups: Any = None) -> Any:
        """Return each cell's sample's distance to each template: (n_cells, n_templates)."""
        return self._per_cell(X, groups, self._transform_sample)

    def fit_predict(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        """Fit, and return for each cell the group that its sample was put in."""
        cohort = Cohort(X, y, groups)
        sizes = [summary.n_cells for summary in self._fit(cohort, require_labels=False)]
        return cohort.assemble(list(map(np.full, sizes, self.sample_labels_)))

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        """Fit, then transform the same samples."""
        return self.fit(X, y, groups).transform(X, groups)

    def _per_cell(self, X: Any, groups: Any, function: Any) -> Any:
        check_is_fitted(self, "templates_")
        cohort = Cohort(X, groups=groups)
        return cohort.assemble(cohort.map(self, function, self.n_jobs))

    def _predict_sample(self, sample: Sample) -> np.ndarray:
        return np.full(len(sample.cells), self._measure(sample).argmin())

    def _transform_sample(self, sample: Sample) -> Any:
        distances = np.tile(self._measure(sample), (len(sample.cells), 1))
        return like_sample(sample, distances, self.get_feature_names_out())

    def _measure(self, sample: Sample) -> np.ndarray:
        clusters = cluster_sample(sample.cells, self.templates_, default_clusterer(), MAX_CELLS)
        return self._distances_to(clusters.mixture, self.templates_)

    def _measure_gated(self, sample: Sample) -> np.ndarray:
        if sample.y is None:
            return self._measure(sample)
        mixture = Mixture.from_cells(sample.cells, sample.y, self.min_cells, self.robust)
        return self._distances_to(mixture, self.templates_)

    def _distances_to(self, mixture: Mixture, others: Sequence[Mixture]) -> np.ndarray:
        return similarity_distances([mixture], others, self.equal_weights, None, self.max_exact)[0]


def _summarize(sample: Sample, *, clusterer: Any, min_cells: int, **options: Any) -> Summary:
    if sample.y is None and clusterer is not None:
        return summarize_ungated(sample, clusterer=clusterer, **options)
    return summarize_gated(sample, min_cells=min_cells, **options)
