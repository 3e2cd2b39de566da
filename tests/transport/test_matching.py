from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimalflow_sklearn.gaussian._mixture import Mixture
from optimalflow_sklearn.transport._matching import (
    edge_cover_scores,
    hungarian_scores,
    solve_edge_cover,
    transfer_scores,
)

SCORERS = [transfer_scores, hungarian_scores, edge_cover_scores]


def line(positions, weights=None, scale=1.0):
    n = len(positions)
    means = scale * np.array(positions, dtype=float)[:, None]
    return Mixture(weights or [1] * n, means, np.full((n, 1, 1), scale**2))


@pytest.mark.parametrize("scorer", SCORERS)
@pytest.mark.parametrize("scale", [1e-4, 1, 1e6])
def test_a_shuffled_reference_is_recovered(scorer, scale):
    scores = scorer(line([21, 0, 9], scale=scale), line([0, 10, 20], scale=scale))
    assert_allclose(scores, np.eye(3)[[2, 0, 1]], atol=1e-12)


@pytest.mark.parametrize("scorer", [*SCORERS, lambda a, b: transfer_scores(a, b, weighted=True)])
def test_empty_components_displace_nothing(scorer):
    scores = scorer(line([0, 1, 9], [0, 1, 1]), line([0, 1, 10], [1, 0, 1]))
    assert_allclose(scores, np.eye(3)[[0, 0, 2]])


def test_transfer_scores_by_hand():
    # The plan is [[0.2, 0.3], [0, 0.5]].
    clusters, reference = line([0, 10]), line([0, 10], [0.2, 0.8])
    assert_allclose(transfer_scores(clusters, reference), [[0.4, 0.6], [0, 1]])
    tilde = np.array([0.4 * 0.2 / 0.2, 0.6 * 0.3 / 0.8])
    assert_allclose(transfer_scores(clusters, reference, weighted=True)[0], tilde / tilde.sum())


def test_hungarian_is_one_to_one_until_the_reference_runs_out():
    assert_array_equal(hungarian_scores(line([0, 2]), line([0, 10, 50])), np.eye(3)[:2])
    assert_array_equal(hungarian_scores(line([0, 2, 9]), line([0, 10])), np.eye(2)[[0, 0, 1]])


def test_edge_cover_splits_merges_and_leaves_strangers():
    scores = edge_cover_scores(line([-1, 1, 21, 500]), line([0, 20, 24]))
    assert_allclose(scores, [[1, 0, 0], [1, 0, 0], [0, 0.75, 0.25], [0, 0, 0]])


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (3, 3), (4, 3), (2, 5)])
def test_edge_cover_agrees_with_brute_force(shape):
    def total(edges):
        uncovered = (~edges.any(axis=-1)).sum(axis=-1) + (~edges.any(axis=-2)).sum(axis=-1)
        return (edges * costs).sum(axis=(-1, -2)) + penalty * uncovered

    rng = np.random.default_rng(0)
    every = np.reshape(list(product([False, True], repeat=np.prod(shape))), (-1, *shape))
    for penalty in np.tile([0, 0.5, 1, 2, 3.3, 100], 10):
        costs = rng.integers(0, 8, size=shape).astype(float)
        assert total(solve_edge_cover(costs, penalty)) == pytest.approx(total(every).min())
