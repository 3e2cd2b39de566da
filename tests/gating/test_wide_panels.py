"""The shortcuts for many markers give what the long way gives."""

from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from optimalflow_sklearn import OptimalFlowClassifier
from optimalflow_sklearn.gating.aligned import _refinement
from optimalflow_sklearn.gating.alignment import (
    WIDE,
    _frame,
    place_sample,
)
from optimalflow_sklearn.gaussian import GaussianKernel

N_MARKERS = WIDE + 4


def draw(seed, n_cells):
    """Three populations that differ in every marker, and some cells between two of them."""
    rng = np.random.default_rng(seed)
    y = rng.integers(3, size=n_cells)
    centres = 3.0 * ((np.arange(3)[:, None] + np.arange(N_MARKERS)) % 3)
    X = centres[y] + rng.normal(scale=0.4, size=(n_cells, N_MARKERS))
    X[:30] += rng.uniform(0.3, 0.5, (30, 1)) * (centres[y[:30] - 1] - centres[y[:30]])
    return X * rng.uniform(0.9, 1.1, N_MARKERS), y


@pytest.fixture(scope="module")
def model():
    X, y = zip(draw(0, 1500), draw(1, 1500), strict=True)
    model = OptimalFlowClassifier(refine=True, max_cells=600, random_state=0).fit(list(X), list(y))
    assert len(model._model.atlas.columns) == N_MARKERS
    return model


def test_cells_meet_only_likely_gaussians_and_keep_their_labels(model, monkeypatch):
    X, n_pairs, score_some = draw(2, 9001)[0], [], GaussianKernel.score_some

    def counting(kernel, cells, is_wanted):
        n_pairs.append(is_wanted.sum())
        return score_some(kernel, cells, is_wanted)

    monkeypatch.setattr(GaussianKernel, "score_some", counting)
    quick = model.gate(X)[0]
    assert 0 < sum(n_pairs) < len(X)
    method = replace(model._model.method, is_wide=False)  # as in a model of the first format
    monkeypatch.setattr(model, "_model", replace(model._model, method=method))
    full = model.gate(X)[0]
    np.testing.assert_array_equal(quick.labels, full.labels)
    assert np.abs(quick.confidence - full.confidence).mean() < 1e-3


def test_probabilities_ignore_row_order_and_threads_to_the_last_bit(model):
    X, order = draw(3, 9001)[0], np.random.default_rng(0).permutation(9001)
    with threadpool_limits(2):
        expected = model.predict_proba([X])[0]
    with threadpool_limits(1):
        np.testing.assert_array_equal(model.predict_proba([X[order]])[0], expected[order])


def test_the_map_is_that_of_the_long_way(model):
    X = draw(4, 2000)[0] ** 2 / 20 + draw(4, 2000)[0]
    quick = place_sample(model._model.atlas, X, "piecewise").move(X)
    atlas = model._model.atlas
    exact = [
        [replace(each, tol=0) for each in part] for part in (atlas.templates, atlas.signatures)
    ]
    full = place_sample(
        replace(atlas, templates=exact[0], signatures=exact[1]), X, "piecewise"
    ).move(X)
    assert not np.array_equal(quick, full)
    np.testing.assert_allclose(quick, full, atol=5e-3)


def test_refinement_that_stops_early_gives_the_same_labels(model, monkeypatch):
    X = draw(4, 2000)[0]
    quick = model.predict_proba([X])[0]
    monkeypatch.setattr(_refinement, "_SETTLED", 0)
    monkeypatch.setattr(_refinement, "_KEPT_TERMS", 0)
    np.testing.assert_allclose(quick, model.predict_proba([X])[0], atol=5e-3)


def test_moments_are_those_of_numpy():
    X, y = draw(5, 300)
    counts, means, covariances = _frame._moments(X, y, 4)
    assert counts.tolist() == np.bincount(y, minlength=4).tolist()
    np.testing.assert_allclose(means[1], X[y == 1].mean(axis=0))
    np.testing.assert_allclose(covariances[1], np.cov(X[y == 1].T, bias=True), atol=1e-10)
