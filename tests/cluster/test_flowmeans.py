import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import mahalanobis
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from optimalflow_sklearn.cluster._flowmeans import (
    FlowMeans,
    _count_modes,
    _find_change_point,
    _merge_pieces,
)
from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.metrics import f_measure


def blobs(k, n_cells=2000):
    return make_blobs(n_cells, centers=15 * np.eye(k, max(k, 2)), random_state=k)


@parametrize_with_checks([FlowMeans()])
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@pytest.mark.parametrize("k", [1, 2, 3, 5, 8, 12])
def test_finds_the_number_of_separate_populations(k):
    X, y = blobs(k)
    model = FlowMeans(random_state=0).fit(X)
    assert model.n_clusters_ == k
    assert adjusted_rand_score(y, model.labels_) > 0.99
    assert (np.diff(np.bincount(model.labels_)) <= 0).all()


def test_gates_simulated_samples():
    samples = [make_cytometries(1, 3000, random_state=seed) for seed in range(5)]
    scores = [f_measure(y, FlowMeans(random_state=0).fit_predict(X)) for X, y in samples]
    assert np.mean(scores) > 0.88


def test_row_order_plays_no_part():
    X, _ = make_cytometries(1, 3000, random_state=0)
    order = np.random.default_rng(0).permutation(len(X))
    model = FlowMeans(max_cells=1000, random_state=0)
    assert_array_equal(model.fit_predict(X)[order], model.fit_predict(X.iloc[order]))


def test_units_and_constant_markers_change_nothing():
    X, y = blobs(3)
    X = np.column_stack([X * [1e-4, 1, 1e6], np.full(len(X), 0.1)])
    model = FlowMeans(random_state=0).fit(X)
    assert adjusted_rand_score(y, model.labels_) == 1
    assert_array_equal(model.predict(X + np.array([0, 0, 0, 1e9])), model.labels_)


def test_predict_matches_markers_by_name():
    X = pd.DataFrame(blobs(3)[0], columns=["CD3", "CD4", "CD8"])
    model = FlowMeans(random_state=0).fit(X)
    assert_array_equal(model.predict(X[["CD8", "CD3", "CD4"]]), model.labels_)


@pytest.mark.parametrize("n_points", [1, 2, 3, 6])
def test_each_repeated_point_is_a_population(n_points):
    y = np.repeat(np.arange(n_points), 100)
    labels = FlowMeans(random_state=0).fit_predict(np.eye(6)[y])
    assert adjusted_rand_score(y, labels) == 1


def test_tiny_samples():
    assert FlowMeans().fit_predict([[1.0, 2.0]]).tolist() == [0]
    labels = FlowMeans(2, random_state=0).fit_predict([[0.0], [0.1], [9.0]])
    assert labels.tolist() == [0, 0, 1]


def test_requested_sizes():
    model = FlowMeans(4, 7, random_state=0).fit(blobs(3)[0])
    assert set(model.labels_) == {0, 1, 2, 3}
    assert len(model.merge_distances_) == 6
    with pytest.raises(ValueError, match="Raise max_clusters"):
        FlowMeans(4, 3).fit(blobs(3)[0])
    with pytest.raises(ValueError, match="1 distinct cell"):
        FlowMeans(2).fit(np.ones((50, 2)))


def test_counts_modes_on_each_principal_axis():
    centres = [[x, y] for x in (0, 20, 40) for y in (0, 10)]
    X, _ = make_blobs(6000, centers=centres, random_state=0)
    assert _count_modes(X @ np.array([[0.6, 0.8], [-0.8, 0.6]])) == 3 + 2


def test_merges_agree_with_distances_recomputed_from_the_cells():
    X, pieces = make_blobs(30_000, 3, centers=5, cluster_std=[1, 2, 1, 1.5, 2], random_state=0)
    partitions, distances = _merge_pieces(X, pieces)
    for partition, distance in zip(partitions[:-1], distances, strict=True):
        clusters = [X[partition[pieces] == label] for label in np.unique(partition)]
        expected = min(
            mahalanobis(a.mean(axis=0), b.mean(axis=0), np.linalg.inv(np.cov(a.T)))
            for a in clusters
            for b in clusters
            if a is not b
        )
        assert_allclose(distance, expected, rtol=2e-3)


@pytest.mark.parametrize(
    ("distances", "n_merges"),
    [([2.2, 2.3, 1.9, 2.3, 17], 4), ([2.5, 2.6, 2.4, 9, 12, 15], 3), ([2, 3, 2], 3), ([9], 0)],
)
def test_change_point(distances, n_merges):
    assert _find_change_point(np.array(distances)) == n_merges
