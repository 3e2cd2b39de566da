import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import sqrtm
from scipy.spatial.distance import cdist
from scipy.stats import ortho_group

from optimalflow_sklearn.gaussian import bures_distance
from optimalflow_sklearn.gaussian._bures import wasserstein_barycenter, wasserstein_distances


def gaussians(n, d=4, rank=12, seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(n, d, rank))
    return rng.normal(size=(n, d)), factors @ factors.swapaxes(1, 2)


def test_distances_agree_with_pot():
    (ma, ca), (mb, cb) = gaussians(7), gaussians(5, seed=1)
    expected = ot.gaussian.bures_wasserstein_distance(ma, mb, ca, cb)
    assert_allclose(wasserstein_distances(ma, ca, mb, cb), expected, rtol=1e-10)


def test_one_set_over_many_blocks():
    means, covs = gaussians(140, d=10)
    distances = wasserstein_distances(means, covs)
    assert_array_equal(distances, distances.T)
    assert_allclose(distances, wasserstein_distances(means, covs, means, covs), rtol=1e-8)


@pytest.mark.parametrize("scale", [1e-4, 1, 1e6])
def test_distances_of_commuting_singular_covariances(scale):
    rng = np.random.default_rng(0)
    deviations = scale * rng.random((12, 6)) * (rng.random((12, 6)) < 0.5)
    deviations[0] = 0
    rotation = ortho_group.rvs(6, random_state=0)
    covs = rotation * deviations[:, None] ** 2 @ rotation.T
    found = wasserstein_distances(np.zeros((12, 6)), covs)
    assert_allclose(found, cdist(deviations, deviations), rtol=1e-7)


def test_distance_between_two_cell_populations():
    u, v = np.random.default_rng(0).normal(size=(2, 10))
    found = wasserstein_distances(np.zeros((2, 10)), [np.outer(u, u), np.outer(v, v)])
    assert found[0, 1] == pytest.approx(min(np.linalg.norm(u - v), np.linalg.norm(u + v)), 1e-10)


@pytest.mark.parametrize("rank", [1, 3, 12])
@pytest.mark.parametrize("growth", [0, 1e-9])
def test_close_gaussians_lose_no_digits(rank, growth):
    means, covs = gaussians(6, rank=rank)
    found = wasserstein_distances(means, covs, means, covs * (1 + growth) ** 2)
    assert_allclose(np.diag(found), growth * np.sqrt(np.einsum("nii->n", covs)), rtol=1e-4)


def test_barycenter_solves_its_equation_and_agrees_with_pot():
    means, covs = gaussians(6)
    weights = np.arange(1, 7) / 21
    mean, cov = wasserstein_barycenter(means, covs, 5 * weights)
    root = sqrtm(cov)
    image = sum(w * sqrtm(root @ each @ root) for w, each in zip(weights, covs, strict=True))
    assert_allclose(cov, image, atol=1e-5)
    expected = ot.gaussian.bures_wasserstein_barycenter(means, covs, weights, eps=1e-10)
    assert_allclose(mean, expected[0])
    assert_allclose(cov, expected[1], atol=1e-5)


@pytest.mark.parametrize("n", [1, 2, 5])
def test_barycenter_of_diagonal_covariances_averages_deviations(n):
    rng = np.random.default_rng(0)
    deviations = rng.random((n, 4)) * [1e-4, 1e6, 0, 1]
    deviations[1:2] = 0
    _, cov = wasserstein_barycenter(np.zeros((n, 4)), deviations[:, None] ** 2 * np.eye(4))
    assert_allclose(np.sqrt(np.diag(cov)), deviations.mean(axis=0), rtol=1e-6)


def test_barycenter_is_accurate_for_narrow_markers_beside_wide_ones():
    # Dilations of one Gaussian have a dilation as their barycenter.
    units = np.outer(*2 * [np.array([1e-4, 1e6, 1, 1e-4])])
    shape = gaussians(1)[1][0] * units
    _, cov = wasserstein_barycenter(np.zeros((3, 4)), [shape, 4 * shape, 36 * shape])
    assert_allclose(cov, 9 * shape, rtol=1e-6)


@pytest.mark.parametrize("rank", [1, 2])
def test_no_nearby_gaussian_beats_a_singular_barycenter(rank):
    means, covs = gaussians(5, rank=rank)
    mean, cov = wasserstein_barycenter(means, covs)
    nudges = np.eye(4) + 0.01 * np.random.default_rng(0).normal(size=(30, 4, 4))
    rivals = [cov, cov + 0.01 * np.eye(4), *(nudges @ cov @ nudges.swapaxes(1, 2))]
    costs = (wasserstein_distances([mean] * len(rivals), rivals, means, covs) ** 2).sum(axis=1)
    assert costs.argmin() == 0


@pytest.mark.parametrize("scale", [1e-4, 1e6])
def test_barycenter_follows_scale_and_rotation_and_ignores_zero_weights(scale):
    means, covs = gaussians(5)
    move = scale * ortho_group.rvs(4, random_state=0)
    mean, cov = wasserstein_barycenter(means[1:], covs[1:])
    found = wasserstein_barycenter(means @ move.T, move @ covs @ move.T, [0, 1, 1, 1, 1])
    assert_allclose(found[0], move @ mean)
    assert_allclose(found[1], move @ cov @ move.T, atol=1e-5 * scale**2)


def test_bad_input_is_named():
    means, covs = gaussians(2)
    with pytest.raises(ValueError, match="NaN"):
        wasserstein_distances(means, covs * np.nan)
    with pytest.raises(ValueError, match="both means_b and covs_b"):
        wasserstein_distances(means, covs, means)
    with pytest.raises(ValueError, match="4 and 3 markers"):
        wasserstein_distances(means, covs, *gaussians(2, d=3))
    with pytest.raises(ValueError, match="non-negative"):
        wasserstein_barycenter(means, covs, [2, -1])


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_bures_distance_follows_its_formula_at_any_scale(scale):
    a, b = np.array([[2.0, 1], [1, 2]]), np.array([[1.0, 0], [0, 4]])
    # For 2 x 2 matrices, tr(M^1/2) is the root of tr(M) + 2 det(M)^1/2.
    expected = np.sqrt(4 + 5 - 2 * np.sqrt(10 + 2 * np.sqrt(3 * 4)))
    assert bures_distance(a * scale, b * scale) / np.sqrt(scale) == pytest.approx(expected)
    with pytest.raises(ValueError, match="positive semi-definite"):
        bures_distance(a, -b)
