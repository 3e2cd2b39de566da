from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import DBSCAN, KMeans

from optimalflow_sklearn import CytometryMetaClusterer, Mixture, suggest_samples
from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.templates._suggest import _standardize, find_medoids


@dataclass
class Handle:
    name: str
    cells: pd.DataFrame
    labels: np.ndarray

    def load(self):
        return self.cells, self.labels


@pytest.fixture(scope="module")
def X():
    return make_cytometries(8, 2000, 6, 4, n_groups=3, batch_shift=0.8, random_state=0)[0]


@pytest.mark.parametrize(
    "templates", [None, CytometryMetaClusterer(equal_weights=False, clusterer=KMeans(20))]
)
def test_one_sample_of_each_group_with_the_smallest_group_last(X, templates):
    names = suggest_samples(X, 3, templates=templates, random_state=0)
    groups = [int(name[-2:]) % 3 for name in names]
    assert groups in ([0, 1, 2], [1, 0, 2])
    assert not hasattr(templates, "n_features_in_")


def test_a_budget_of_one_is_the_central_sample_whatever_its_shift_and_gain():
    cells = np.random.default_rng(0).normal(size=(400, 2))
    samples = {n: cells + 8 * (np.arange(400) < n)[:, None] for n in (40, 360, 200, 120, 280)}
    samples[200] = 3 * samples[200] + 50
    assert suggest_samples(samples, 1, random_state=0) == [200]


def test_form_row_order_labels_and_n_jobs_change_nothing(X):
    expected = suggest_samples(X, 3, random_state=0)
    names = X.index.get_level_values("sample")
    tables = {name: X.loc[name].iloc[::-1] for name in names.unique()}
    handles = [Handle(name, cells, np.zeros(len(cells))) for name, cells in tables.items()]
    assert suggest_samples(X.to_numpy(), 3, groups=names, random_state=0) == expected
    assert suggest_samples(tables, 3, random_state=0, n_jobs=2) == expected
    assert suggest_samples(handles, 3, random_state=0) == expected


@pytest.mark.filterwarnings("error")
def test_tiny_constant_and_repeated_samples_are_each_suggested_once():
    cells = np.random.default_rng(0).normal(size=(400, 2))
    samples = [cells, cells, cells[:1], np.ones((400, 2))]
    assert sorted(suggest_samples(samples, 4, random_state=0)) == [0, 1, 2, 3]


@pytest.mark.parametrize(("seed", "size"), list(product(range(4), (1, 2, 5))))
def test_no_exchange_improves_the_medoids(seed, size):
    points = np.random.default_rng(seed).normal(size=(20, 2))
    distances = cdist(points, points)
    medoids = find_medoids(distances, size)
    assert len(set(medoids)) == size
    cost = distances[medoids].min(axis=0).sum()
    for old, new in product(medoids, range(20)):
        exchanged = [new if each == old else each for each in medoids]
        assert distances[exchanged].min(axis=0).sum() >= cost - 1e-12


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_samples": 0}, ValueError, "n_samples == 0"),
        ({"n_samples": 1.5}, TypeError, "n_samples must be"),
        ({"n_samples": 9}, ValueError, "more than the 8 sample"),
        ({"templates": 3}, TypeError, "templates must be"),
        ({"templates": CytometryMetaClusterer(clusterer=DBSCAN(1e-9))}, ValueError, "'sample00'"),
    ],
)
def test_bad_options_are_named(X, options, error, message):
    with pytest.raises(error, match=message):
        suggest_samples(X, **{"n_samples": 2, **options})


def test_a_missing_marker_is_named(X):
    with pytest.raises(ValueError, match=r"'b' lacks the marker.*M2"):
        suggest_samples({"a": X.loc["sample00"], "b": X.loc["sample01"].drop(columns="M2")}, 1)


def test_a_constant_marker_is_not_standardised_into_noise():
    for weights in np.random.default_rng(0).random((10, 30)):
        constant = Mixture(weights, np.full((30, 1), 1.1), np.zeros((30, 1, 1)))
        assert not _standardize(constant).means.any()
