import numpy as np
import pytest
from scipy.stats import multivariate_normal

from optimalflow_sklearn import Mixture, TClust
from optimalflow_sklearn.cluster import trimmed_likelihood_curves

X = np.random.default_rng(0).normal(size=(120, 2)) + np.repeat([[0, 0], [7, 0]], 60, axis=0)


def test_each_entry_is_the_objective_of_its_own_fit():
    options = {"restriction_factor": 1e4, "n_init": 10, "random_state": 0}
    curves = trimmed_likelihood_curves(X, [2, 1], [0.1, 0, 0.2], estimator=TClust(**options))
    assert (list(curves.index), list(curves.columns)) == ([0, 0.1, 0.2], [1, 2])
    for (alpha, k), value in curves.stack().items():
        assert value == TClust(k, alpha=alpha, **options).fit(X).objective_
    gaussian = multivariate_normal(X.mean(axis=0), np.cov(X.T, bias=True))
    assert curves.loc[0, 1] == pytest.approx(gaussian.logpdf(X).sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 3}, "n_clusters must list"),
        ({"alphas": []}, "alphas must list"),
        ({"alphas": [0, 5]}, "alpha"),
        ({"estimator": TClust(init=Mixture([1], [[0, 0]], [np.eye(2)]))}, "fixes the number"),
    ],
)
def test_bad_grids_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        trimmed_likelihood_curves(X, **options)
