"""Group samples and build a template for each group: the paper's Algorithm 1."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from os import PathLike
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, OneToOneFeatureMixin
from sklearn.utils.validation import check_is_fitted

from .._data import (
    NAMING_ADVICE,
    Cohort,
    Groups,
    Labels,
    Memory,
    Panel,
    PerCell,
    Sample,
    Samples,
    Seed,
    Weights,
    like_sample,
)
from .._estimator import (
    Estimator,
    HasMethods,
    Interval,
    SampleTransformerMixin,
    StrOptions,
    all_or_nothing,
    cached,
    draw_seed,
    idle_options,
    warn_idle,
)
from .._runtime import list_some, warn_once
from ..cluster import FlowMeans, KBarycenter
from ..gaussian import Mixture, check_weights
from ..transport import GROUNDS, MAX_EXACT, similarity_distances
from . import _consensus, _grouping
from ._boundaries import Fingerprint, map_watching_boundaries
from ._handover import hand_over
from ._new_samples import distances_to_templates, nearest_template, nearest_to, score_sample
from ._summary import Summary, check_labels_agree, subsample_size, summarize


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
        Only a group's gated samples shape its template. If it has none, there are no names to
        share, and "pooling" means "kbarycenter".
    equal_weights : bool, default=True
        In the distance, give every population the same mass, instead of its share of the cells.
    ground : str, default="wasserstein"
        The cost between two populations: any that `similarity_distance` takes. "sinkhorn" and
        "friedman_rafsky" work on points drawn from the Gaussians, and are slow.
    passthrough : bool, default=False
        Make `transform` return a DataFrame with the markers before the distances. As the next
        step of a Pipeline, `OptimalFlowClassifier` or `TemplateAligner` then uses these templates.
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
        "ground": [StrOptions(set(GROUNDS))],
        "passthrough": ["boolean"],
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

    # What a model that was saved without them has.
    _clusterer_seed: int | None = None
    _has_ungated = False

    def __init__(
        self,
        n_templates: int | str = "auto",
        clustering: str = "complete",
        consensus: str | KBarycenter = "pooling",
        equal_weights: bool = True,
        *,
        ground: str = "wasserstein",
        passthrough: bool = False,
        noise: str = "keep",
        min_samples: int = 2,
        eps: float | str = "auto",
        min_cells: int = 2,
        robust: bool = False,
        clusterer: BaseEstimator | None = None,
        max_exact: int | None = MAX_EXACT,
        memory: Memory = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_templates = n_templates
        self.clustering = clustering
        self.consensus = consensus
        self.equal_weights = equal_weights
        self.ground = ground
        self.passthrough = passthrough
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

    def _default_estimators(self) -> dict[str, BaseEstimator]:
        return {"clusterer": FlowMeans()}

    def fit(self, X: Samples, y: Labels | None = None, groups: Groups | None = None) -> Self:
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
        self,
        cohort: Cohort,
        require_labels: bool,
        n_jobs: int | None = None,
        memory: Memory = None,
        group: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> list[Summary]:
        """Fit; `n_jobs` and `memory` are an enclosing estimator's, and yield to this one's own.

        `group` takes the place of `_group`, for an estimator that knows more of the samples.
        """
        self._validate_params()
        n_jobs, memory = self.n_jobs or n_jobs, self.memory or memory
        # The next step of a Pipeline must find the same clusters, for which it needs a number.
        self._seed = self.random_state
        if self.passthrough and not isinstance(self._seed, Integral):
            self._seed = draw_seed(self._seed)
        seed = self._clusterer_seed = draw_seed(self._seed)
        warn_idle(idle_options(self, _grouping.unused_options(self.clustering)), stacklevel=4)
        is_cut = self.n_templates != "auto" and self.clustering in _grouping.LINKAGES
        if is_cut and int(self.n_templates) > len(cohort):
            raise ValueError(
                f"n_templates={self.n_templates} is more than the {len(cohort)} sample(s) in X. "
                'Lower it or use "auto"; if X holds more samples, name them with groups= or in '
                'an index level "sample".'
            )
        reduce = self._reducer(len(cohort), require_labels, memory)
        summaries = self._keep_samples(cohort.fit_map(self, reduce, n_jobs))
        if not require_labels and not self._has_ungated:
            warn_idle(idle_options(self, {"clusterer": "when every sample is gated"}), stacklevel=4)
        self.distances_ = self._pairwise(n_jobs, memory)
        self.sample_labels_ = (group or self._group)(self.distances_)
        self.templates_ = [
            _consensus.build_template(
                [summaries[i] for i in self._members(label)], self.consensus, self.max_exact, seed
            )
            for label in range(self.sample_labels_.max() + 1)
        ]
        self._n_features_out = len(self.templates_)
        return summaries

    def _adopt(
        self, cohort: Cohort, require_labels: bool, n_jobs: int | None, memory: Memory
    ) -> tuple[Self, list[Summary]]:
        """Return a copy that keeps the fitted templates, with these samples as their members."""
        n_jobs, memory = self.n_jobs or n_jobs, self.memory or memory
        if not cohort.is_named:
            warn_once(f"X names no samples, so it is fitted as one. {NAMING_ADVICE}", stacklevel=4)
        new = copy(self).set_params(passthrough=False)
        reduce = self._reducer(len(cohort), require_labels, memory)
        summaries = new._keep_samples(cohort.map(self, reduce, n_jobs))
        own = dict(zip(self.samples_, enumerate(self.mixtures_), strict=True))
        rows, labels = [], []
        for summary in summaries:
            row, mixture = own.get(summary.name, (0, None))
            if mixture is not None and _is_same(mixture, summary.mixture):
                rows.append(row)
                labels.append(self.sample_labels_[row])
            else:
                labels.append(nearest_to(self, summary.mixture))
        is_known = len(rows) == len(summaries)
        new.distances_ = (
            self.distances_[np.ix_(rows, rows)] if is_known else new._pairwise(n_jobs, memory)
        )
        kept = sorted(set(labels) - {-1})
        if not kept:
            raise ValueError("The fitted templates dropped every sample as noise. Add others.")
        if empty := [n for n in range(len(self.templates_)) if n not in kept]:
            warn_once(
                f"No training sample belongs to the fitted template(s) {list_some(empty)}, so "
                "they are left out and the others are numbered from 0.",
                stacklevel=4,
                key="empty templates",
            )
        new.templates_, new._n_features_out = [self.templates_[n] for n in kept], len(kept)
        new.sample_labels_ = np.where(np.less(labels, 0), -1, np.searchsorted(kept, labels))
        return new, summaries

    def _reducer(
        self, n_samples: int, require_labels: bool, memory: Memory
    ) -> Callable[[Sample], tuple[Summary, Fingerprint]]:
        summarizer = partial(
            summarize,
            clusterer=None if require_labels else self._seeded_clusterer(),
            size=subsample_size(n_samples),
            min_cells=self.min_cells,
            robust=self.robust,
            memory=memory,
        )
        return partial(_reduce, summarizer)

    def _seeded_clusterer(self) -> BaseEstimator:
        seed = draw_seed(self._seed) if self._clusterer_seed is None else self._clusterer_seed
        return self._sub_estimator("clusterer", seed)

    def _keep_samples(self, reduced: list[tuple[Summary, Fingerprint]]) -> list[Summary]:
        markers = Panel.of_estimator(self).names
        summaries = [replace(s, mixture=s.mixture._replace(markers=markers)) for s, _ in reduced]
        check_labels_agree(summaries)
        self._fingerprints = {summary.name: fingerprint for summary, fingerprint in reduced}
        self._has_ungated = not all(summary.is_gated for summary in summaries)
        self.samples_ = np.fromiter((summary.name for summary in summaries), dtype=object)
        self.mixtures_ = [summary.mixture for summary in summaries]
        return summaries

    def _pairwise(self, n_jobs: int | None, memory: Memory) -> np.ndarray:
        return cached(
            memory,
            similarity_distances,
            self.mixtures_,
            None,
            self.equal_weights,
            max_exact=self.max_exact,
            ground=self.ground,
            ignoring={"n_jobs": n_jobs},
        )

    def _group(self, distances: np.ndarray, least: int = 1) -> np.ndarray:
        n_templates = (
            self.n_templates if self.n_templates == "auto" else max(int(self.n_templates), least)
        )
        options = self.min_samples, self.eps, self.noise == "keep"
        return _grouping.group_samples(distances, self.clustering, n_templates, *options)

    def _members(self, group: int) -> np.ndarray:
        return np.flatnonzero(self.sample_labels_ == group)

    def predict_samples(
        self, X: Samples, y: Labels | None = None, groups: Groups | None = None
    ) -> np.ndarray:
        """Return the nearest template of each sample, in order of first appearance.

        A sample is summarised by its labels if `y` gives it any, and otherwise by TClust
        started from the templates, as in `predict` and `transform`.
        """
        check_is_fitted(self, "templates_")
        find = partial(nearest_template, self, by_labels=y is not None)
        return np.array(self._map(Cohort(X, y, groups), self, find)[0])

    def predict(self, X: Samples, groups: Groups | None = None) -> PerCell:
        """Return, for each cell, the template nearest to its sample: shape (n_cells,)."""
        check_is_fitted(self, "templates_")
        cohort = Cohort(X, groups=groups)
        return cohort.assemble(self._map(cohort, self, self._predict_sample)[0])

    def transform(self, X: Samples, groups: Groups | None = None) -> PerCell:
        """Return each cell's sample's distance to each template: (n_cells, n_templates).

        These are the same for all the cells of a sample. To label cells in a later step, set
        `passthrough`, which puts the markers before them.
        """
        check_is_fitted(self, "templates_")
        cohort = Cohort(X, groups=groups)
        result = cohort.assemble(self._map(cohort, self, self._transform_sample)[0])
        if self.passthrough:
            options = self.get_params(deep=False)
            options |= {"passthrough": False, "random_state": self._seed}
            if not self._has_ungated:
                options["clusterer"] = None
            names = groups if cohort.is_stacked else None
            fitted, panel = copy(self), Panel.of_estimator(self)
            replace(panel, names=tuple(panel.markers)).store(fitted)  # as the table names them
            hand_over(result, fitted, options, super().get_feature_names_out(), names)
        return result

    def fit_predict(
        self, X: Samples, y: Labels | None = None, groups: Groups | None = None
    ) -> PerCell:
        """Fit, and return for each cell the group that its sample was put in."""
        cohort = Cohort(X, y, groups)
        sizes = [summary.n_cells for summary in self._fit(cohort, require_labels=False)]
        return cohort.assemble(list(map(np.full, sizes, self.sample_labels_)))

    def fit_transform(
        self, X: Samples, y: Labels | None = None, groups: Groups | None = None
    ) -> PerCell:
        """Fit, then transform the same samples."""
        return self.fit(X, y, groups).transform(X, groups)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Return the columns of `transform`: the markers if `passthrough`, then the distances."""
        distances = super().get_feature_names_out(input_features)
        if not self.passthrough:
            return distances
        markers = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.concatenate([markers, distances])

    def score(
        self,
        X: Samples,
        y: Labels | None = None,
        sample_weight: Weights | None = None,
        groups: Groups | None = None,
    ) -> float:
        """Return how well the groups place the samples of X; greater is better.

        A sample scores the share of its mean distance to the training samples that keeping to
        its nearest group removes, less a penalty if its silhouette is under 0.25, as it is where
        a group was cut in two. One group scores 0. Samples weigh their mean `sample_weight`.
        """
        check_is_fitted(self, "templates_")
        cohort = Cohort(X, y, groups)
        weights = [1.0 if part is None else np.mean(part) for part in cohort.split(sample_weight)]
        shares = check_weights(weights, len(cohort), "sample_weight")
        score = partial(score_sample, self, self._seeded_clusterer())
        return float(np.average(self._map(cohort, self, score)[0], weights=shares))

    def _map(self, cohort: Cohort, owner: BaseEstimator, function: Callable) -> tuple[list, bool]:
        """Map over the samples for `owner`; also tell if they were found pooled or split."""
        templates = self.templates_ if len(self.samples_) > 1 else None
        return map_watching_boundaries(
            cohort, owner, function, owner.n_jobs, templates, self._fingerprints
        )

    def _predict_sample(self, sample: Sample) -> np.ndarray:
        return np.full(len(sample.cells), nearest_template(self, sample, by_labels=False))

    def _transform_sample(self, sample: Sample) -> np.ndarray | pd.DataFrame:
        values = np.tile(distances_to_templates(self, sample), (len(sample.cells), 1))
        if not self.passthrough:
            return like_sample(sample, values, list(self.get_feature_names_out()))
        values = np.hstack([sample.cells, values])
        return pd.DataFrame(values, sample.index, self.get_feature_names_out(), copy=False)

    def _distances_to(self, mixture: Mixture, others: Sequence[Mixture]) -> np.ndarray:
        options = self.equal_weights, None, self.max_exact, self.ground
        return similarity_distances([mixture], others, *options)[0]


def _is_same(a: Mixture, b: Mixture) -> bool:
    """Allow for rounding, which differs with the order and the layout of a sample's rows."""
    return a.labels.tolist() == b.labels.tolist() and np.allclose(a.means, b.means, atol=1e-6)


def _reduce(summarize: Callable[[Sample], Summary], sample: Sample) -> tuple[Summary, Fingerprint]:
    return summarize(sample), Fingerprint.of_sample(sample)
