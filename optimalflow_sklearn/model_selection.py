"""Cross-validation and scoring that keep the cells of a sample together."""

from collections.abc import Callable, Iterator, Mapping, Sized
from functools import partial
from inspect import signature
from numbers import Integral
from typing import cast

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.model_selection import BaseCrossValidator, KFold
from sklearn.utils import check_scalar
from sklearn.utils.metadata_routing import MetadataRequest

from ._data import (
    Cohort,
    Groups,
    Labels,
    Samples,
    Seed,
    Weights,
    as_table,
    is_sample_sequence,
    mean_over_samples,
    sample_codes,
)
from .metrics import f_measure

__all__ = ["LeaveOneSampleOut", "SampleKFold", "make_sample_scorer"]


class _SampleSplitter(BaseCrossValidator):
    """Splits rows by way of their samples; subclasses say which samples are held out."""

    __metadata_request__split = {"groups": True}  # noqa: RUF012

    def _held_out(self, n_samples: int) -> Iterator[np.ndarray]:
        raise NotImplementedError

    def split(
        self, X: Samples, y: Labels | None = None, groups: Groups | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the training and test positions of each fold.

        Parameters
        ----------
        X : array-like of shape (n_cells, n_markers), or a list of samples
            A table is split by row and a list by element.
        y : ignored
        groups : array-like of shape (len(X),), default=None
            What must stay together: the sample, or a wider unit such as the patient. By
            default the index level "sample" of a table, or each element of a list.

        Yields
        ------
        train, test : ndarray of int
        """
        codes = _split_codes(X, groups)
        for held_out in self._held_out(codes.max(initial=-1) + 1):
            is_test = np.isin(codes, held_out)
            yield np.flatnonzero(~is_test), np.flatnonzero(is_test)


class SampleKFold(_SampleSplitter):
    """K-fold cross-validation over whole samples.

    An integer `cv` splits by cell, so that a model is tested on samples it has learnt from.
    Here each sample is in exactly one test fold, and folds have near equal numbers of samples.

    Parameters
    ----------
    n_splits : int, default=5
        At least 2 and at most the number of samples.
    shuffle : bool, default=False
        Shuffle the samples. Otherwise folds take them in order of first appearance.
    random_state : int, RandomState instance or None, default=None
        Seeds the shuffle.

    Examples
    --------
    >>> from optimalflow_sklearn.datasets import make_cytometries
    >>> from optimalflow_sklearn.model_selection import SampleKFold
    >>> X, y = make_cytometries(n_samples=4, n_cells=100, random_state=0)
    >>> [X.index[test].unique("sample").tolist() for _, test in SampleKFold(2).split(X)]
    [['sample00', 'sample01'], ['sample02', 'sample03']]
    """

    def __init__(
        self,
        n_splits: int = 5,
        shuffle: bool = False,
        random_state: Seed = None,
    ) -> None:
        check_scalar(n_splits, "n_splits", Integral, min_val=2)
        if random_state is not None and not shuffle:
            raise ValueError("random_state has no effect without shuffling. Set shuffle=True.")
        self.n_splits = n_splits
        self.shuffle = shuffle
        self.random_state = random_state

    def get_n_splits(
        self, X: Samples | None = None, y: Labels | None = None, groups: Groups | None = None
    ) -> int:
        """Return `n_splits`. The arguments are ignored."""
        return self.n_splits

    def _held_out(self, n_samples: int) -> Iterator[np.ndarray]:
        if n_samples < self.n_splits:
            raise ValueError(
                f"Cannot make n_splits={self.n_splits} folds from {n_samples} sample(s). "
                "Lower n_splits or add samples."
            )
        folds = KFold(self.n_splits, shuffle=self.shuffle, random_state=self.random_state)
        return (test for _, test in folds.split(np.arange(n_samples)))


class LeaveOneSampleOut(_SampleSplitter):
    """Cross-validation that tests on each sample in turn, in order of first appearance.

    Examples
    --------
    >>> from optimalflow_sklearn.datasets import make_cytometries
    >>> from optimalflow_sklearn.model_selection import LeaveOneSampleOut
    >>> X, y = make_cytometries(n_samples=3, n_cells=100, random_state=0)
    >>> [(len(train), len(test)) for train, test in LeaveOneSampleOut().split(X)]
    [(200, 100), (200, 100), (200, 100)]
    """

    def get_n_splits(
        self, X: Samples | None = None, y: Labels | None = None, groups: Groups | None = None
    ) -> int:
        """Return the number of samples, found as in `split`."""
        return len(list(self._held_out(_split_codes(X, groups).max(initial=-1) + 1)))

    def _held_out(self, n_samples: int) -> Iterator[np.ndarray]:
        if n_samples < 2:
            raise ValueError(f"Leaving one sample out needs at least 2 samples, got {n_samples}.")
        return iter(np.arange(n_samples)[:, None])


def _split_codes(X: Samples | None, groups: Groups | None) -> np.ndarray:
    """Return the number of the sample that each row, or element, of X belongs to."""
    if isinstance(X, Mapping):
        raise ValueError(
            "scikit-learn cannot split a dict. Pass a list of samples, or stack them with "
            'pd.concat(X, names=["sample"]).'
        )
    if is_sample_sequence(X):
        n = len(cast(Sized, X))
        if groups is None:
            return np.arange(n)
        if len(cast(Sized, groups)) != n:
            raise ValueError(f"For a list of {n} samples, groups must hold {n} names.")
        X = None
    found = sample_codes(X, groups)
    if found is None:
        raise ValueError(
            "X names no samples, so it cannot be split by sample. Name them in an index level, "
            'as pd.concat({name: table}, names=["sample"]) does, or pass groups=.'
        )
    return found[0]


def make_sample_scorer(
    metric: Callable[..., float] = f_measure, **kwargs: object
) -> Callable[..., float]:
    """Make a scorer that averages a metric over samples, each counting equally.

    Samples are named by the index level "sample", by the elements of a list, or by `groups`.
    scikit-learn hands `groups` to a scorer only when metadata routing is enabled; a table
    that names no samples is scored as one. Cells labelled None or NaN are left out, and so
    are samples with no labelled cell.

    Parameters
    ----------
    metric : callable, default=f_measure
        ``metric(y_true, y_pred, **kwargs)`` for one sample; greater is better. The default
        ignores names, which suits a clusterer: give a classifier `weighted_f_measure`.
    **kwargs
        Passed to `metric`.

    Returns
    -------
    callable
        ``scorer(estimator, X, y, sample_weight=None, groups=None)``, to pass as `scoring`.

    Examples
    --------
    >>> from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    >>> from sklearn.model_selection import cross_val_score
    >>> from optimalflow_sklearn.datasets import make_cytometries
    >>> from optimalflow_sklearn.metrics import median_f_measure
    >>> from optimalflow_sklearn.model_selection import SampleKFold, make_sample_scorer
    >>> X, y = make_cytometries(n_samples=6, n_cells=500, random_state=0)
    >>> scorer = make_sample_scorer(median_f_measure)
    >>> model = LinearDiscriminantAnalysis()
    >>> bool(cross_val_score(model, X, y, cv=SampleKFold(2), scoring=scorer).min() > 0.8)
    True
    """
    if not callable(metric):
        raise TypeError(f"metric must be a function such as metrics.f_measure, got {metric!r}.")
    return _SampleScorer(metric, kwargs)


class _SampleScorer:
    def __init__(self, metric: Callable[..., float], kwargs: dict[str, object]) -> None:
        self._metric = metric
        self._kwargs = kwargs

    def __call__(
        self,
        estimator: BaseEstimator,
        X: Samples,
        y: Labels | None = None,
        sample_weight: Weights | None = None,
        groups: Groups | None = None,
    ) -> float:
        if is_sample_sequence(X):
            # Each element is a sample; groups may be wider units, meant for the splitter.
            cohort, predicted = Cohort(X, y), estimator.predict(X)
            predictions = cohort.split(predicted)
        else:
            # One sample at a time, as predict may adapt to the sample but not take groups.
            cohort = Cohort(X, y, groups)
            predictions = map(estimator.predict, cohort.split(as_table(X)))
        metric = partial(self._metric, **self._kwargs)
        return mean_over_samples(metric, cohort, predictions, sample_weight)

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._kwargs.items())
        return f"make_sample_scorer({getattr(self._metric, '__name__', self._metric)}{options})"

    def _accept_sample_weight(self) -> bool:
        # Searches with several scorers ask each of them this when given weights.
        return "sample_weight" in signature(self._metric).parameters

    def get_metadata_routing(self) -> MetadataRequest:
        """Ask for `groups`, and for `sample_weight` if the metric takes it."""
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="groups", alias=True)
        request.score.add_request(param="sample_weight", alias=self._accept_sample_weight())
        return request
