"""Degenerate but finite cells give finite results, never a LinAlgError."""

import numpy as np
import pytest
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.neighbors import KNeighborsClassifier

from optimalflow_sklearn import (
    CytometryMetaClusterer,
    FlowMeans,
    KBarycenter,
    OptimalFlowClassifier,
    TClust,
)
from optimalflow_sklearn.gating._options import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEEDS = range(18)


def awkward(seed):
    """Return three samples with a one-cell population, two odd markers and an odd scale."""
    rng = np.random.default_rng(seed)
    y = np.tile(np.repeat([0, 1, 2], [30, rng.choice([2, 20]), 1]), 3)
    groups = np.repeat([0, 1, 2], len(y) // 3)
    X = rng.normal(size=(len(y), 4)) + 4 * rng.normal(size=(3, 4))[y]
    for column, kind in [(2, seed % 9), (3, rng.integers(9))]:
        X[:, column] = [
            7.3,
            X[:, 0],
            X[:, 0] - 2 * X[:, 1],
            1.1 * groups,
            1.1 * y,
            X[:, column] * 1e-160,
            X[:, column] * 1e40,
            X[:, column] + 1e12,
            np.where(np.arange(len(y)) == 5, 1e45, X[:, column]),
        ][kind]
    return X * rng.choice([1, 1, 1e-200, 1e-100, 1e50]), y, groups


@pytest.mark.parametrize("seed", SEEDS)
def test_clusterers(seed):
    X = awkward(seed)[0]
    options = {"restriction": "determinant", "assignment": "mixture"} if seed % 2 else {}
    for model in (TClust(2, n_init=2, **options), KBarycenter(2, n_init=1)):
        model.set_params(random_state=0).fit(X)
        assert np.isfinite(model.transform(X)).all()
        assert np.isfinite(model.score(X))
    assert FlowMeans(n_init=1, random_state=0).fit(X).predict(X).min() == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_templates_and_the_paper_methods(seed):
    X, y, groups = awkward(seed)
    templates = CytometryMetaClusterer(
        consensus=["pooling", "density", "kbarycenter"][seed // 6],
        ground=["wasserstein", "kl", "mahalanobis", "mean_squared"][seed % 4],
        min_cells=1 + seed % 2,
    )
    model = OptimalFlowClassifier(
        templates,
        classifier=KNeighborsClassifier(1),
        method=METHODS[1 + seed % 6],
        check_samples=False,
        random_state=0,
    )
    probabilities = model.fit(X, y, groups).predict_proba(X[groups == 0])
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)


def test_what_cannot_be_modelled_is_refused_with_a_remedy():
    X, y, groups = awkward(0)
    with pytest.raises(ValueError, match=r"too large to model\. Rescale"):
        CytometryMetaClusterer().fit(np.full_like(X, 1e200), y, groups)
    model = OptimalFlowClassifier(
        classifier=QuadraticDiscriminantAnalysis(), method="classifier_nearest", check_samples=False
    )
    with pytest.raises(ValueError, match="QuadraticDiscriminantAnalysis cannot fit these cells"):
        model.fit(X[y < 2], y[y < 2], groups[y < 2]).predict(X[groups == 0])
