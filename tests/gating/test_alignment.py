import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from optimalflow_sklearn import TemplateAligner
from optimalflow_sklearn.gating.alignment import _likelihood
from optimalflow_sklearn.gating.alignment._atlas import AlignedTemplate
from optimalflow_sklearn.gating.alignment._landmarks import align_by_landmarks
from optimalflow_sklearn.gating.alignment._marker_map import MarkerMap


@pytest.fixture(scope="module")
def aligner(training):
    return TemplateAligner().fit(*training)


def error(a, b):
    return np.sqrt(np.mean((np.asarray(a) - np.asarray(b)) ** 2))


@pytest.mark.parametrize("seed", range(5))
def test_undoes_a_shift_and_stretch(aligner, draw, seed):
    rng = np.random.default_rng(seed)
    X, _ = draw(10 + seed)
    distorted = X * rng.uniform(0.7, 1.4, 4) + rng.uniform(-1.5, 1.5, 4)
    assert error(aligner.transform(distorted), X) < 0.2


def test_undoes_a_shift_farther_than_the_populations_lie_apart(aligner, draw):
    X, _ = draw(10)
    assert error(aligner.transform(2.5 * X + 4), X) < 0.3


def test_other_proportions_are_not_taken_for_a_shift(aligner, draw):
    X, _ = draw(10, B=1700, NK=100, T4=100, T8=100)
    assert error(aligner.transform(X), X) < 0.15


def test_bend_beats_affine_on_a_curved_shift(aligner, training, draw):
    X, _ = draw(10)
    curved = X + 0.06 * X**2
    affine = TemplateAligner(align="affine").fit(*training)
    assert error(aligner.transform(curved), X) < 0.8 * error(affine.transform(curved), X)


def test_each_marker_keeps_its_order_even_far_out(aligner, draw):
    X, _ = draw(10)
    X.iloc[:4] = np.array([-1e7, -50, 50, 1e7])[:, None]
    pd.testing.assert_frame_equal(aligner.transform(X).rank(), X.rank())


def test_rescues_a_plain_classifier(training, draw):
    X, y = (
        pd.concat(dict(enumerate(map(kind, part))), names=["sample"])
        for kind, part in zip((pd.DataFrame, pd.Series), training, strict=True)
    )
    new, truth = draw(10)
    assert LinearDiscriminantAnalysis().fit(X, y).score(new + 2, truth) < 0.9
    pipeline = make_pipeline(TemplateAligner(), LinearDiscriminantAnalysis()).fit(X, y)
    assert pipeline.score(new + 2, truth) > 0.99


def test_aligns_ungated_samples_with_each_other(draw):
    X = [draw(seed)[0] for seed in range(3)]
    aligned = TemplateAligner(random_state=0).fit_transform([X[0], X[1], X[2] + 1])
    assert error(aligned[2].mean(), aligned[0].mean()) < 0.15


def test_landmarks_recover_exact_affine_maps():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(6, 3)) + np.array([-0.2, 0, 0.2])[:, None, None]
    landmarks = np.array([truth * a + b for a, b in [(1, 0), (1.5, -1), (0.8, 0.5)]])
    maps = align_by_landmarks(landmarks, np.full((3, 6), 1000))
    moved = [move(marks[1]) for move, marks in zip(maps, landmarks, strict=True)]
    np.testing.assert_allclose(moved[1:], [moved[0]] * 2, atol=0.01)


def test_affine_fit_agrees_with_a_general_optimiser(monkeypatch):
    for constant, value in {"_PRIOR_CELLS": 0, "_OUTLIER_DENSITY": -99}.items():
        monkeypatch.setattr(_likelihood, constant, value)
    means, within = np.array([[-1.0, 1], [1, -1]]), np.array([[[0.1, 0.05], [0.05, 0.1]]] * 2)
    half, identity = np.full(2, 0.5), MarkerMap.identity(2)
    template = AlignedTemplate(
        np.arange(2), half, half, means, within, 0 * within, identity, np.full(2, 0.14)
    )
    rng = np.random.default_rng(0)
    cells = np.vstack([rng.multivariate_normal(m, within[0], 300) for m in means]) * 1.2 + 0.2
    gaussians = [multivariate_normal(m, template.covariances[0]) for m in means]

    def loss(theta):
        density = sum(each.pdf(cells * theta[:2] + theta[2:]) for each in gaussians)
        return -np.log(density).mean() - np.log(theta[:2]).sum()

    terms = _likelihood.prepare_terms(cells)
    found = _likelihood.fit_affine(terms, template, identity, 20, map_prior=0).map
    expected = minimize(loss, [1, 1, 0, 0], method="Nelder-Mead", options={"xatol": 1e-6}).x
    np.testing.assert_allclose([*found.stretch, *found.offset], expected, atol=1e-4)


def test_pandas_output_keeps_a_list_of_samples(training):
    aligned = TemplateAligner().set_output(transform="pandas").fit_transform(*training)
    assert [part.shape for part in aligned] == [part.shape for part in training[0]]
