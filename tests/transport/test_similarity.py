from functools import cache
from itertools import permutations

import numpy as np
import ot
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, mahalanobis

from optimalflow_sklearn.gaussian._mixture import Mixture
from optimalflow_sklearn.transport._clouds import friedman_rafsky_cost, sinkhorn_cost
from optimalflow_sklearn.transport._pairwise import similarity_distances
from optimalflow_sklearn.transport._plan import ground_costs, transport_plan
from optimalflow_sklearn.transport._similarity import similarity_distance

GROUNDS = ["wasserstein", "kl", "mahalanobis", "mean_squared", "sinkhorn", "friedman_rafsky"]


def sample(seed, sizes=(30, 120, 20), shift=0.0):
    y = np.repeat(np.arange(len(sizes)), sizes)
    return np.random.default_rng(seed).normal(size=(len(y), 3)) + 5 * y[:, None] + shift, y


def mixture(seed, sizes=(30, 120, 20)):
    return Mixture.from_cells(*sample(seed, sizes))


def ratio_by_enumeration(costs):
    rows = range(len(costs))
    return min(costs[rows, order].mean() for order in permutations(rows)) / costs.mean()


def test_agrees_with_the_r_package(shared):
    @cache
    def load(name):
        table = pd.read_parquet(shared / "data" / "euroflow_sim" / f"{name}.parquet")
        return Mixture.from_cells(table.drop(columns="label"), table["label"])

    for row in pd.read_csv(shared / "reference" / "similarity_distance.csv").itertuples():
        a, b = load(row.a), load(row.b)
        found = [similarity_distance(a, b), similarity_distance(a, b, equal_weights=False)]
        assert_allclose(found, [row.equal_weights, row.cell_weights], rtol=1e-6)


@pytest.mark.parametrize("ground", GROUNDS)
@pytest.mark.parametrize("summarized", [False, True])
def test_is_a_symmetric_bounded_dissimilarity(ground, summarized):
    samples = [sample(0), sample(1), sample(2, shift=2.5)]
    a, near, far = [Mixture.from_cells(*each) for each in samples] if summarized else samples
    distance = similarity_distance(a, far, ground=ground)
    assert 0 < similarity_distance(a, near, ground=ground) < distance <= 1
    assert distance == similarity_distance(far, a, ground=ground)
    if ground != "mean_squared":
        assert similarity_distance(a, a, ground=ground) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("ground", GROUNDS)
@pytest.mark.parametrize("scale", [1e-4, 1e6])
def test_ignores_the_unit_with_two_cells_and_a_constant_marker(ground, scale):
    (Xa, ya), (Xb, yb) = sample(0, (2, 40, 30)), sample(1, (25, 2))
    Xa[:, 0] = Xb[:, 0] = 0.3
    found = similarity_distance((Xa * scale, ya), (Xb * scale, yb), ground=ground)
    assert found == pytest.approx(similarity_distance((Xa, ya), (Xb, yb), ground=ground), 1e-6)


@pytest.mark.parametrize("ground", GROUNDS)
def test_ignores_row_and_column_order(ground):
    (Xa, ya), (Xb, yb) = sample(0), sample(1, shift=[0, 1, 2])
    Xa, Xb = (pd.DataFrame(X, columns=["CD3", "CD4", "CD8"]) for X in (Xa, Xb))
    found = similarity_distance((Xa.iloc[::-1, ::-1], ya[::-1]), (Xb, yb), ground=ground)
    assert found == pytest.approx(similarity_distance((Xa, ya), (Xb, yb), ground=ground))


@pytest.mark.parametrize("ground", GROUNDS)
def test_single_components(ground):
    here, there = (Mixture([1], [[x, 0]], np.zeros((1, 2, 2))) for x in (0, 1))
    assert similarity_distance(here, here, ground=ground) == 0
    assert similarity_distance(here, there, ground=ground) == 1


def test_mean_squared_is_the_mean_over_all_pairs_of_cells():
    (Xa, ya), (Xb, yb) = sample(0, (2, 9, 5)), sample(1)
    costs = [[cdist(Xa[ya == i], Xb[yb == j]) ** 2 for j in range(3)] for i in range(3)]
    expected = ratio_by_enumeration(np.array([[c.mean() for c in row] for row in costs]))
    assert similarity_distance((Xa, ya), (Xb, yb), ground="mean_squared") == pytest.approx(expected)


def test_kl_and_mahalanobis_follow_the_textbook():
    a, b = mixture(0), mixture(1)
    shift, A, B = a.means[0] - b.means[2], a.covariances[0], b.covariances[2]

    def kl(P, Q):
        ratio = np.linalg.solve(Q, P)
        quadratic = shift @ np.linalg.solve(Q, shift)
        return (np.trace(ratio) - 3 + quadratic - np.log(np.linalg.det(ratio))) / 2

    assert ground_costs(a, b, "kl")[0, 2] == pytest.approx((kl(A, B) + kl(B, A)) / 2)
    expected = mahalanobis(a.means[0], b.means[2], np.linalg.inv((A + B) / 2))
    assert ground_costs(a, b, "mahalanobis")[0, 2] == pytest.approx(expected)


def test_sinkhorn_agrees_with_the_primal_problem():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(20, 2)), 3 + 2 * rng.normal(size=(30, 2))
    centred = np.vstack([a - a.mean(axis=0), b - b.mean(axis=0)])
    blur = 0.05 * cdist(centred, centred).max() ** 2
    ab, aa, bb = (ot.solve(ot.dist(*pair), reg=blur).value for pair in [(a, b), (a, a), (b, b)])
    assert sinkhorn_cost(a, b) ** 2 == pytest.approx(ab - (aa + bb) / 2, rel=1e-5)


def test_friedman_rafsky_counts_runs_on_a_line():
    a = np.array([[0.0], [1], [2], [7]])
    assert friedman_rafsky_cost(a, a + 10) == 1
    assert friedman_rafsky_cost(a, a + 0.5) == 0
    assert friedman_rafsky_cost(a, np.array([[3.0], [4], [5], [6]])) == pytest.approx(2 / 3)


@pytest.mark.parametrize("equal_weights", [True, False])
def test_plan_has_the_masses_as_margins(equal_weights):
    a, b = mixture(0), mixture(1, (10, 30))
    plan = transport_plan(a, b, equal_weights)
    assert_allclose(plan.sum(axis=1), 1 / 3 if equal_weights else a.weights)
    assert_allclose(plan.sum(axis=0), 1 / 2 if equal_weights else b.weights)


@pytest.mark.parametrize("equal_weights", [True, False])
def test_matrix_matches_single_pairs(equal_weights):
    many = [mixture(seed, (9, 20, 2, 14)[: 2 + seed % 3]) for seed in range(70)]
    few = many[:4]
    expected = np.array([[similarity_distance(a, b, equal_weights) for b in many] for a in few])
    assert_allclose(similarity_distances(few, many, equal_weights), expected, rtol=1e-7)
    within = similarity_distances(few, equal_weights=equal_weights)
    assert_allclose(within, expected[:, :4], rtol=1e-7)
    assert_array_equal(within, similarity_distances(few, None, equal_weights, n_jobs=2).T)
    assert similarity_distances(few[:1]).tolist() == [[0]]


def test_bad_input_is_named():
    X, y = sample(0)
    with pytest.raises(ValueError, match="ground must be one of"):
        similarity_distance((X, y), (X, y), ground="euclidean")
    with pytest.raises(ValueError, match="markers that they share"):
        similarity_distance((X, y), (X[:, :2], y))
    with pytest.raises(ValueError, match="CD8"):
        similarity_distance(
            (pd.DataFrame(X, columns=["CD3", "CD4", "CD8"]), y),
            (pd.DataFrame(X, columns=["CD3", "CD4", "CD19"]), y),
        )
    with pytest.raises(TypeError, match="b must be a Mixture or a pair"):
        similarity_distance((X, y), X)


def test_a_marker_named_twice_is_refused():
    sample = pd.DataFrame(np.eye(4)[:, :2], columns=["CD3", "CD3"]), [0, 0, 1, 1]
    with pytest.raises(ValueError, match=r"'CD3'.* twice"):
        similarity_distance(sample, sample)
