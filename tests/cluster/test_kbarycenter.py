import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from optimalflow_sklearn.cluster._kbarycenter import KBarycenter
from optimalflow_sklearn.gaussian._bures import wasserstein_barycenter, wasserstein_distances
from optimalflow_sklearn.gaussian._mixture import Mixture


def gaussians(n=40, rank=5):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(n, 3, rank))
    return Mixture(rng.random(n), rng.normal(size=(n, 3)), factors @ factors.swapaxes(1, 2))


def stack(mixture):
    return np.concatenate([mixture.means[:, None], mixture.covariances], axis=1)


@pytest.mark.filterwarnings("ignore:Only .* clusters have members")
@parametrize_with_checks([KBarycenter()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("init", ["k-means++", "random"])
@pytest.mark.parametrize("rank", [1, 5])
def test_solution_is_a_fixed_point(init, rank):
    X = gaussians(rank=rank)
    model = KBarycenter(4, alpha=0.2, init=init, random_state=0).fit(X)
    distances = wasserstein_distances(X.means, X.covariances, model.means_, model.covariances_)
    nearest, kept = distances.min(axis=1), model.kept_weights_
    assert_array_equal(model.labels_, np.where(kept > 0, distances.argmin(axis=1), -1))
    assert_array_equal(model.predict(X), model.labels_)
    assert nearest[kept == 0].min() >= nearest[kept > 0].max()
    assert kept.sum() == pytest.approx(0.8)
    assert model.inertia_ == pytest.approx(kept @ nearest**2)
    for cluster in range(4):
        weights = kept * (model.labels_ == cluster)
        mean, cov = wasserstein_barycenter(X.means, X.covariances, weights)
        assert_allclose(model.means_[cluster], mean)
        assert_allclose(model.covariances_[cluster], cov, atol=1e-5)
        assert model.weights_[cluster] == pytest.approx(weights.sum() / 0.8)


def test_points_without_trimming_give_k_means():
    X, _ = make_blobs(200, centers=4, random_state=0)
    model = KBarycenter(4, alpha=0, n_init=20, random_state=0).fit(X)
    assert model.inertia_ == pytest.approx(KMeans(4, n_init=20, random_state=0).fit(X).inertia_)
    assert not model.covariances_.any()
    assert model.predict([[1e6, 1e6]])[0] >= 0


def test_the_boundary_element_is_partly_trimmed():
    model = KBarycenter(1, alpha=0.3, random_state=0).fit([[0], [0], [0], [7], [100]])
    assert_allclose(model.kept_weights_, [1, 1, 1, 0.5, 0])
    assert model.labels_.tolist() == [0, 0, 0, 0, -1]
    assert_allclose(model.means_, [[1]])
    assert model.inertia_ == pytest.approx(3 + 0.5 * 36)


def test_rounding_keeps_no_sliver_of_an_outlier():
    X = np.r_[np.arange(7), 100, 200, 300][:, None]
    model = KBarycenter(1, alpha=0.3, random_state=0).fit(X, sample_weight=np.full(10, 0.1))
    assert model.labels_.tolist() == [0] * 7 + [-1] * 3


@pytest.mark.parametrize("scale", [1e-4, 1e6])
def test_orientation_alone_separates_clusters(scale):
    truth = np.arange(20) % 2
    shapes = np.array([[[1, 0.9], [0.9, 1]], [[1, -0.9], [-0.9, 1]]])[truth]
    covs = scale**2 * shapes * np.linspace(1, 1.2, 20)[:, None, None]
    labels = KBarycenter(2, alpha=0, random_state=0).fit_predict(
        Mixture(np.ones(20), np.zeros((20, 2)), covs)
    )
    assert adjusted_rand_score(truth, labels) == 1


def test_weights_equal_repeats_in_any_order():
    X, rng = gaussians(), np.random.default_rng(1)
    counts = rng.integers(0, 4, len(X))
    rows = rng.permutation(np.repeat(np.arange(len(X)), counts))
    weighted = KBarycenter(4, random_state=0).fit(X, sample_weight=counts)
    repeated = KBarycenter(4, random_state=0).fit(stack(X)[rows])
    assert_allclose(weighted.covariances_, repeated.covariances_)
    assert_array_equal(weighted.labels_[rows], repeated.labels_)


def test_one_cluster_an_element_keeps_them_all():
    model = KBarycenter(6, alpha=0.3, random_state=0).fit(gaussians(6))
    assert sorted(model.labels_) == list(range(6))
    assert model.inertia_ == 0


def test_markers_are_matched_by_name():
    X = pd.DataFrame(make_blobs(50, random_state=0)[0], columns=["CD4", "CD8"])
    model = KBarycenter(3, random_state=0).fit(X)
    assert_array_equal(model.predict(X[["CD8", "CD4"]]), model.labels_)


@pytest.mark.parametrize("init", ["k-means++", "random"])
def test_too_few_distinct_elements_warn(init):
    with pytest.warns(ConvergenceWarning, match="Only 2 of n_clusters=3"):
        model = KBarycenter(3, init=init, random_state=0).fit([[0], [0], [1], [1]])
    assert_allclose(sorted(model.weights_), [0, 0.5, 0.5])


def test_running_out_of_updates_warns():
    X = np.random.default_rng(0).random((500, 2))
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        KBarycenter(max_iter=1, random_state=0).fit(X)


def test_bad_input_is_named():
    X = stack(gaussians(4))
    with pytest.raises(ValueError, match="fewer than n_clusters=8"):
        KBarycenter().fit(X)
    with pytest.raises(ValueError, match=r"1 \+ d"):
        KBarycenter(2).fit(X[:, 1:])
    with pytest.raises(ValueError, match="positive semi-definite"):
        KBarycenter(2).fit(-X)
    with pytest.raises(ValueError, match="alpha"):
        KBarycenter(2, alpha=1).fit(X)
