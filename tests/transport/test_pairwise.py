import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.spatial.distance import cdist

from optimalflow_sklearn import CytometryMetaClusterer
from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.gaussian._bures import (
    FactoredGaussians,
    pairwise_distances,
    root_embedding,
)


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_root_embedding_bounds_the_distance(rank):
    factors = np.random.default_rng(rank).normal(size=(12, 4, rank))
    covariances = factors @ factors.swapaxes(1, 2)
    gaussians = FactoredGaussians.from_moments(np.zeros((12, 4)), covariances)
    exact, bound = pairwise_distances(gaussians), cdist(*[root_embedding(gaussians).means] * 2)
    assert (exact <= bound + 1e-9).all()
    assert (bound <= np.sqrt(2) * exact + 1e-9).all()
    if rank > 4:
        expected = np.linalg.norm(sqrtm(covariances[0]) - sqrtm(covariances[1]))
        assert bound[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize("consensus", ["pooling", "density"])
def test_the_shortcut_keeps_the_groups_of_a_cohort_of_several_tasks(consensus):
    X, y = make_cytometries(40, 400, 5, 4, n_groups=2, random_state=0)
    exact, quick = (
        CytometryMetaClusterer(2, consensus=consensus, max_exact=limit).fit(X, y)
        for limit in (None, 10)
    )
    assert 0 < np.abs(exact.distances_ - quick.distances_).max() < 0.01
    np.testing.assert_array_equal(quick.sample_labels_, exact.sample_labels_)
