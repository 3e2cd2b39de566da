"""The default method finds out from the training samples how a lab gates."""

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.svm import LinearSVC

from optimalflow_sklearn import OptimalFlowClassifier
from optimalflow_sklearn.gating.aligned import _training, _validation
from optimalflow_sklearn.gating.aligned._descent import draw_rows
from optimalflow_sklearn.gating.aligned._optimizer import Adam, Soap
from optimalflow_sklearn.gating.aligned._validation import Trial, choose_temperature
from optimalflow_sklearn.gating.alignment._density import invert_mean_map
from optimalflow_sklearn.gating.alignment._marker_map import MarkerMap

pytestmark = pytest.mark.filterwarnings("ignore::optimalflow_sklearn.GatingWarning")

CENTRES = np.array([[0, 0, 0], [3, 0, 0], [3, 3, 0]])


def simulate(seed, follow=0.0, shift=None, spread=0.7):
    """Gates cut through clouds on CD3 and CD4, and follow a share of each sample's shift."""
    rng = np.random.default_rng(seed)
    shift = rng.normal(0, 0.25, 3) if shift is None else np.array(shift)
    cells = CENTRES[rng.integers(3, size=4000)] + rng.normal(0, spread, (4000, 3)) + shift
    cd3, cd4, _ = (cells - follow * shift).T
    labels = np.select([cd3 < 2.2, cd4 > 2.4 - 0.3 * (cd3 - 3)], ["ungated", "T4"], "T8")
    return pd.DataFrame(cells, columns=["CD3", "CD4", "CD69"]), labels


def fit(samples, **options):
    X, y = map(list, zip(*samples, strict=True))
    return OptimalFlowClassifier(random_state=0, **options).fit(X, y)


def accuracy(model, *samples):
    return np.mean([model.predict(X) == y for X, y in samples])


@pytest.fixture(scope="module")
def fixed():
    return fit([simulate(seed) for seed in range(6)])


@pytest.fixture(scope="module")
def following():
    return fit([simulate(seed, follow=1) for seed in range(6)])


def test_fixed_gates_are_kept_as_well_as_by_pooled_boosting(fixed):
    X, y = zip(*(simulate(seed) for seed in range(6)), strict=True)
    boosting = HistGradientBoostingClassifier(max_iter=50, random_state=0)
    boosting.fit(pd.concat(X), np.concatenate(y))
    new = [simulate(seed) for seed in range(10, 14)]
    assert accuracy(fixed, *new) > max(accuracy(boosting, *new), 0.995)
    assert "Your gates do not move between samples" in " ".join(fixed.explain())


def test_gates_that_follow_a_shift_are_moved_with_it(fixed, following):
    new = simulate(10, follow=1, shift=[0.4, -0.4, 0])
    assert accuracy(following, new) > 0.98
    assert accuracy(fixed, new) < 0.93
    assert "share of a shift in staining: CD3" in " ".join(following.explain())


def test_a_far_shift_is_undone_even_under_fixed_gates(fixed):
    # It is undone to the mean of six random shifts, which is not quite zero.
    X, y = simulate(10, follow=1, shift=[2.5, -2, 0])
    assert accuracy(fixed, (X, y)) > 0.93
    assert np.mean(simulate(10, shift=[2.5, -2, 0])[1] == y) < 0.6  # had the gates stayed


def test_a_marker_that_no_gate_uses_steers_nothing_and_is_only_noted(fixed):
    X, y = simulate(10)
    stimulated = X.assign(CD69=X["CD69"] + 6 * (y != "ungated"))
    np.testing.assert_array_equal(fixed.predict_proba(stimulated), fixed.predict_proba(X))
    (result,) = fixed.gate(stimulated).values()
    assert result.warnings == []
    assert "'CD69'" in result.notes[0]
    assert result.shifts["CD69"] == pytest.approx(stimulated["CD69"].mean(), abs=0.3)
    assert "2 of the 3 markers: CD3, CD4." in fixed.explain()[0]


def test_an_exchange_with_an_unused_marker_is_found(fixed):
    X = simulate(10)[0].rename(columns={"CD3": "CD69", "CD69": "CD3"})
    (result,) = fixed.gate(X).values()
    assert "exchanged: 'CD3' and 'CD69'" in result.warnings[0]


def test_held_out_figures_foretell_new_samples(following):
    X, y = simulate(10, follow=1)
    (result,) = following.gate(X).values()
    assert result.expected_agreement == pytest.approx(np.mean(result.labels == y), abs=0.015)
    for label, held_out in following.held_out_f_.items():
        found, true = result.labels == label, y == label
        f_measure = 2 * (found & true).sum() / (found.sum() + true.sum())
        assert held_out == pytest.approx(f_measure, abs=0.025)
    assert list(following.held_out_f_.index) == list(following.classes_)


def test_more_cells_at_the_edges_lower_the_expected_agreement(fixed):
    tight, wide = (simulate(10, shift=[0, 0, 0], spread=spread)[0] for spread in (0.5, 0.8))
    results = fixed.gate({"tight": tight, "wide": wide})
    assert results["wide"].expected_agreement < results["tight"].expected_agreement


def test_one_sample_keeps_its_gates_until_a_sample_is_shifted():
    model = fit([simulate(0, shift=[0, 0, 0])])
    assert model.held_out_f_ is None
    assert accuracy(model, simulate(10, shift=[0, 0, 0])) > 0.985
    shifted = simulate(11, follow=1, shift=[1.5, -1.5, 0])
    assert accuracy(model, shifted) > 0.9 > accuracy(fit([simulate(0)], align=None), shifted)


def test_a_given_classifier_labels_the_aligned_cells(training, draw):
    X, y = draw(10)
    samples, shifted = list(zip(*training, strict=True)), (1.3 * X + 2, y)
    assert accuracy(fit(samples, classifier=LinearSVC(), refine=False), shifted) > 0.98
    assert accuracy(fit(samples, classifier=DummyClassifier(), refine=False), shifted) < 0.5


def test_calibration_tempers_a_classifier_that_is_too_sure(draw):
    samples, (X, y) = [draw(seed, 1.5) for seed in range(4)], draw(10, 1.5)

    def excess(calibrate):
        model = fit(samples, classifier=LinearSVC(), refine=False, calibrate=calibrate)
        (result,) = model.gate(X).values()
        return result.confidence.mean() - np.mean(result.labels == y)

    assert abs(excess(True)) < excess(False) / 2


@pytest.mark.parametrize("truth", [1.0, 2.0])
def test_the_temperature_is_changed_only_where_that_helps(truth):
    rng = np.random.default_rng(0)

    def trial():
        logits = rng.normal(0, 2, (3, 4000))
        drawn = (logits + rng.gumbel(size=logits.shape)).argmax(axis=0)
        return Trial(truth * logits, np.arange(3), drawn, np.full(4000, 1 / 4000))

    found = choose_temperature([trial() for _ in range(6)], np.arange(6) // 2)
    assert found == pytest.approx(truth)


def test_soap_steps_as_far_along_a_weak_principal_axis_as_along_a_strong_one():
    rng = np.random.default_rng(0)
    left, _, right = np.linalg.svd(rng.normal(size=(3, 6)), full_matrices=False)
    gradient, optimizer = left * [1, 0.1, 0.01] @ right, Soap(np.zeros((3, 6)))
    steps = [optimizer.step(gradient) for _ in range(100)]
    np.testing.assert_allclose(steps[-1], left @ right, atol=0.01)


def test_soap_descends_slanted_valleys_that_adam_is_slow_in():
    def miss(kind, seed):
        rng = np.random.default_rng(seed)
        inputs = np.linalg.qr(rng.normal(size=(6, 6)))[0] * np.geomspace(1, 1e-2, 6)
        target, weights = rng.normal(size=(3, 6)), np.zeros((3, 6))
        optimizer = kind(weights)
        for step in range(200):
            gradient = (weights - target) @ inputs @ inputs.T
            weights -= 0.1 * (1 - step / 200) * optimizer.step(gradient)
        return np.abs(weights - target).max()

    # Rounding can send any one descent another way, so the typical one is judged.
    assert np.median([miss(Adam, seed) / miss(Soap, seed) for seed in range(9)]) > 100


def test_rows_are_drawn_as_often_as_their_weights_ask():
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(50))
    counts = np.bincount(draw_rows(weights, 1000, rng), minlength=50)
    assert np.abs(counts - 1000 * weights).max() < 1


def test_the_mean_of_affine_maps_is_undone():
    cells = np.random.default_rng(0).normal(size=(500, 2))
    maps = [MarkerMap(np.array([a, 1.0]), np.array([0.0, b])) for a, b in [(1.1, 0.2), (1.5, 0.6)]]
    moved = cells * [1.3, 1] + [0, 0.4]
    np.testing.assert_allclose(invert_mean_map(maps, cells)(moved), cells, atol=0.03)


SPOILED = {
    "constant": lambda X, y, i: X.assign(extra=7.0),
    "constant in each sample": lambda X, y, i: X.assign(extra=1e3 * i),
    "constant in each population": lambda X, y, i: X.assign(extra=1.0 * (y == "B")),
    "collinear": lambda X, y, i: X.assign(extra=X["CD3"], more=X["CD3"] - 2 * X["CD4"]),
    "scales": lambda X, y, i: X * [1e12, 1e-12, 1, 1] + [0, 0, 1e9, 0],
    "outlier": lambda X, y, i: X.mask((X.index == 3)[:, None] & (X > -9), 1e30),
    "two values": lambda X, y, i: (X > 2).astype(float),
}


@pytest.mark.parametrize("case", SPOILED)
def test_no_finite_input_is_too_singular(draw, case):
    def sample(i):
        X, y = draw(i, B=100, NK=1, T4=200, T8=100)
        return SPOILED[case](X, y, i), y

    model, (X, y) = fit([sample(i) for i in range(3)]), sample(9)
    assert accuracy(model, (X, y)) > 0.95
    for cells in [X * 0, X[:1], X * 1e25, pd.concat([X[:2]] * 200)]:
        assert np.isfinite(model.predict_proba(cells)).all()


def test_a_viability_dye_stays_though_dead_cells_differ_elsewhere_too(draw):
    def sample(seed):
        X, y = draw(seed)
        is_dead = (y == "NK") & (X.index % 3 == 0)
        noise = np.random.default_rng(seed).normal(0, 0.4, (2, len(X)))
        X = X.assign(CD3=X["CD3"] - 4 * is_dead, dye=noise[0] + 3 * is_dead, unused=noise[1])
        return X, np.where(y == "NK", "ungated", y)

    assert "CD19, dye. The others" in fit([sample(seed) for seed in range(3)]).explain()[0]


def test_scrambled_markers_are_found_though_the_ungated_cells_could_be_anywhere():
    def sample(seed):
        rng = np.random.default_rng(seed)
        cells = rng.normal(0, 0.4, (2000, 3)) + 3 * rng.integers(2, size=(2000, 1))
        return pd.DataFrame(cells, columns=list("abc")), np.where(
            (cells > 3).all(1), "T", "ungated"
        )

    model, X = fit([sample(0)]), sample(1)[0]
    scrambled = pd.DataFrame(np.random.default_rng(0).permuted(X, axis=0), columns=X.columns)
    results = model.gate({"whole": X, "scrambled": scrambled})
    assert results["whole"].warnings == []
    assert results["scrambled"].warnings


@pytest.mark.parametrize(("n_wrong", "chosen"), [(100, 0), (98, 0), (50, 1)])
def test_a_bolder_option_must_be_clearly_better(n_wrong, chosen):
    truth = np.arange(1000) % 2

    def trial(n_wrong):
        scores = np.eye(2)[:, truth ^ (np.arange(1000) < n_wrong)]
        return [_validation.Trial(scores, np.arange(2), truth, np.full(1000, 1e-3))]

    assert _training._best([trial(100), trial(n_wrong)]) == chosen
