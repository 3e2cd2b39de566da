"""Choose which samples of an ungated cohort to gate by hand."""

from collections.abc import Hashable
from functools import partial
from numbers import Integral

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.cluster import KMeans
from sklearn.utils import check_scalar

from .._data import Cohort, Groups, Sample, Samples, Seed, choose_rows
from .._estimator import draw_seed
from ..gaussian import Mixture, average_means
from ..transport import similarity_distances
from ._meta_clusterer import CytometryMetaClusterer
from ._summary import subsample_size, summarize_ungated

# Pieces weighted by their cells trace a sample's density however its populations are cut,
# whereas a clusterer that chooses their number can differ even between replicates.
_PIECES = 30
_CELLS_A_PIECE = 10


def suggest_samples(
    X: Samples,
    n_samples: int,
    *,
    groups: Groups | None = None,
    templates: CytometryMetaClusterer | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
) -> list[Hashable]:
    """Return the samples that best represent an ungated cohort, to gate by hand and train on.

    Each sample is cut into clusters. The suggestions are the medoids under the similarity
    distance: no exchange of one of them brings the cohort closer to its nearest suggestion.
    They are typical samples, so a population that few samples have may be in none of them.

    Parameters
    ----------
    X : table of shape (n_cells, n_markers), or a sequence of samples
        On the scale used for gating. Labels that files carry are ignored.
    n_samples : int
        How many samples you can gate.
    groups : array-like of shape (n_cells,), default=None
        Each cell's sample, if the index of X does not name it.
    templates : CytometryMetaClusterer, default=None
        Compare samples as this would, with its `clusterer`, `robust`, `equal_weights`, `ground`.
        By default k-means cuts each sample into 30 pieces, weighted by their cells, and
        each sample's markers are standardised, as alignment removes shifts and gains anyway.
    random_state : int, RandomState or None, default=None
    n_jobs : int, default=None
        Samples handled at once through joblib.

    Returns
    -------
    list of length n_samples
        The samples' names; first the one that is nearest to the most samples.

    Examples
    --------
    >>> from optimalflow_sklearn.datasets import make_cytometries
    >>> X, _ = make_cytometries(n_samples=6, n_groups=2, random_state=0)
    >>> names = suggest_samples(X, 2, random_state=0)
    >>> sorted(int(name[-2:]) % 2 for name in names)  # one from each group
    [0, 1]
    """
    check_scalar(n_samples, "n_samples", Integral, min_val=1)
    if not isinstance(templates, CytometryMetaClusterer | None):
        raise TypeError(f"templates must be a CytometryMetaClusterer or None, got {templates!r}.")
    cohort = Cohort(X, groups=groups)
    if n_samples > len(cohort):
        raise ValueError(
            f"n_samples={n_samples} is more than the {len(cohort)} sample(s) in X. Lower it; if X "
            'holds more samples, name them with groups= or in an index level "sample".'
        )
    model = CytometryMetaClusterer(equal_weights=False) if templates is None else clone(templates)
    model._validate_params()
    seed, n_jobs = draw_seed(random_state), model.n_jobs or n_jobs
    summarize = partial(
        _summarize,
        clusterer=None if templates is None else model._sub_estimator("clusterer", seed),
        size=subsample_size(len(cohort)),
        robust=model.robust,
        seed=seed,
    )
    mixtures = cohort.fit_map(model, summarize, n_jobs)
    if templates is None:
        mixtures = [_standardize(mixture) for mixture in mixtures]
    distances = similarity_distances(
        mixtures, None, model.equal_weights, n_jobs, model.max_exact, model.ground
    )
    return [cohort.names[index] for index in find_medoids(distances, n_samples)]


def _summarize(
    sample: Sample, *, clusterer: BaseEstimator, size: int, robust: bool, seed: int
) -> Mixture:
    if clusterer is None:
        n_distinct = len(np.unique(sample.cells[choose_rows(sample.cells, size)], axis=0))
        n_pieces = min(max(n_distinct // _CELLS_A_PIECE, 1), _PIECES)
        clusterer = KMeans(n_pieces, n_init=1, random_state=seed)
    return summarize_ungated(sample, clusterer=clusterer, size=size, robust=robust).mixture


def _standardize(mixture: Mixture) -> Mixture:
    means = mixture.means - average_means(mixture.means, mixture.weights)
    scale = np.sqrt(mixture.weights @ (means**2 + np.einsum("kii->ki", mixture.covariances)))
    scale[scale == 0] = 1
    return Mixture(mixture.weights, means / scale, mixture.covariances / np.outer(scale, scale))


def find_medoids(distances: np.ndarray, size: int) -> list[int]:
    """Return `size` medoids, that of the largest group first: a greedy start, then exchanges."""
    medoids: list[int] = []
    for _ in range(size):
        medoids.append(int(_costs_of_adding(distances, medoids).argmin()))
    previous = None
    while medoids != previous:
        previous = medoids.copy()
        for place, current in enumerate(previous):
            costs = _costs_of_adding(distances, medoids[:place] + medoids[place + 1 :])
            if costs.min() < costs[current]:
                medoids[place] = int(costs.argmin())
    members = np.bincount(distances[medoids].argmin(axis=0), minlength=size)
    return [medoids[place] for place in np.argsort(-members, kind="stable")]


def _costs_of_adding(distances: np.ndarray, medoids: list[int]) -> np.ndarray:
    """Return the total distance to the nearest medoid, were each other sample to join them."""
    costs = np.minimum(distances, distances[medoids].min(axis=0, initial=np.inf)).sum(axis=1)
    costs[medoids] = np.inf
    return costs
