import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from scipy.special import log_softmax
from threadpoolctl import threadpool_limits

from optimalflow_sklearn import CytometryMetaClusterer, OptimalFlowClassifier
from optimalflow_sklearn.gating.aligned import _network
from optimalflow_sklearn.gating.aligned._refinement import favour_rare

pytestmark = pytest.mark.filterwarnings("ignore::optimalflow_sklearn.GatingWarning")


def fit(samples, n_templates="auto", **options):
    model = OptimalFlowClassifier(CytometryMetaClusterer(n_templates), random_state=0, **options)
    return model.fit(*map(list, zip(*samples, strict=True)))


def accuracy(model, X, y):
    return np.mean(model.predict(X) == y)


def test_gradient_agrees_with_finite_differences():
    rng = np.random.default_rng(0)
    *layers, cells = (rng.normal(size=shape) for shape in [(5, 4), (4, 6), (3, 5), (7, 3)])
    offsets, codes, weights = rng.normal(size=(3, 7)), rng.integers(3, size=7), rng.random(7)
    network, gradients = _network.Network.of_layers(layers), [0 * each for each in layers]
    into = _network.Network.of_layers(gradients)
    gradients.append(_network.backpropagate(network, cells, offsets, codes, weights, into))

    def loss(values, array):
        array.flat = values
        return -weights @ log_softmax(network.logits(cells) + offsets, axis=0)[codes, range(7)]

    for array, gradient in zip([*layers, cells], gradients, strict=True):
        start = array.flatten()
        np.testing.assert_allclose(
            gradient.flat, approx_fprime(start, loss, 1e-7, array), atol=1e-4
        )
        array.flat = start


def test_favour_rare_keeps_rare_cells_and_the_totals():
    codes = np.random.default_rng(0).choice(3, 50_000, p=[0.9, 0.099, 0.001])
    rows, multiplicity = favour_rare(np.eye(3)[codes].T, 2_000)
    assert len(rows) <= 2_000
    assert np.isin(np.flatnonzero(codes == 2), rows).all()
    np.testing.assert_allclose(np.bincount(codes[rows], multiplicity), np.bincount(codes), 0.1)


def test_alignment_is_what_survives_a_batch_shift(draw):
    samples, (X, y) = [draw(0), draw(1)], draw(10)
    assert accuracy(fit(samples), 1.3 * X + 2, y) > 0.98
    assert accuracy(fit(samples, align=None, refine=False), 1.3 * X + 2, y) < 0.9


def test_a_gate_through_one_cloud_is_not_refined_away(draw):
    def quadrant(seed):
        X, _ = draw(seed, T4=3000)
        return X, np.where((X["CD4"] > 3.2) & (X["CD8"] > -0.2), "bright", "dim")

    samples, new = [quadrant(seed) for seed in range(3)], quadrant(10)
    assert accuracy(fit(samples), *new) > max(0.95, accuracy(fit(samples, refine=True), *new))


def test_populations_that_wander_alone_are_followed(draw):
    def wander(seed):
        X, y = draw(seed, 0.15, B=400, NK=400, T4=400, T8=400)
        X.loc[y == "NK"] = X[y == "NK"] + [4.0, 0, 2.2, 0]  # beside T8
        steps = dict(
            zip(np.unique(y), np.random.default_rng(seed).normal(0, 0.2, (4, 4)), strict=True)
        )
        return X + np.array([steps[name] for name in y]), y

    samples, new = [wander(seed) for seed in range(6)], [wander(seed) for seed in range(10, 14)]
    free, fixed = (
        np.mean([accuracy(model, *each) for each in new])
        for model in (fit(samples, 1), fit(samples, 1, refine=False))
    )
    assert free > fixed + 0.01


def test_groups_that_name_one_population_differently_keep_their_names(draw):
    def other_centre(seed):
        X, y = draw(seed, B=500, T4=500, T8=500, tumour=500)
        return X, np.where(y == "B", "B lymphocytes", y)

    model = fit([draw(0), draw(1), other_centre(2), other_centre(3)], 2)
    assert accuracy(model, *draw(10)) > 0.98
    assert accuracy(model, *other_centre(11)) > 0.98


def test_groups_that_disagree_on_a_place_are_each_right(draw):
    def crossed(seed):
        X, y = draw(seed, B=500, T4=500, T8=500, tumour=500)
        return X, pd.Series(y).replace({"T4": "T8", "T8": "T4"}).to_numpy()

    model = fit([draw(0), draw(1), crossed(2), crossed(3)], 2)
    assert accuracy(model, *draw(10)) > 0.95
    assert accuracy(model, *crossed(11)) > 0.95


def test_a_rare_population_is_borrowed_from_another_group(draw):
    samples = [draw(0), draw(1), draw(2, T4=1500, tumour=300), draw(3, T4=1500, tumour=300)]
    X, y = draw(10, B=300, NK=300, T4=900, T8=500, tumour=10)
    assert (fit(samples, 2).predict(X)[y == "tumour"] == "tumour").all()
    assert "tumour" not in fit(samples, 2, borrow=False).predict(X)


def test_confidence_is_the_chance_of_being_right(draw):
    samples, (X, y) = (
        [draw(seed, 1.5) for seed in range(4)],
        draw(10, 1.5, B=3000, NK=3000, T4=9000, T8=5000),
    )
    (result,) = fit(samples).gate(X).values()
    bins = pd.DataFrame({"said": result.confidence, "was": result.labels == y})
    bins = bins.groupby(pd.qcut(bins["said"], 5), observed=True).mean()
    np.testing.assert_allclose(bins["said"], bins["was"], atol=0.04)


def test_probabilities_ignore_row_order_and_threads_to_the_last_bit(draw):
    model = fit([draw(0), draw(1)], refine=True, max_cells=2_000)
    X, _ = draw(10, 1.0, B=9000, NK=301, T4=9000, T8=5000)
    shuffled, expected = X.sample(frac=1, random_state=0), model.predict_proba(X)
    with threadpool_limits(1):
        np.testing.assert_array_equal(model.predict_proba(shuffled), expected[shuffled.index])


def test_beats_the_papers_method_on_a_real_centre_it_never_saw(read_cohort):
    X, y = read_cohort("hipc_tcell", ["Stanford_p1_A", "Stanford_p2_A", "Stanford_p3_A"])
    new = read_cohort("hipc_tcell", ["Yale_p1_A", "Yale_p2_A", "Miami_p3_A"])
    ours, papers = (
        OptimalFlowClassifier(method=method, random_state=0).fit(X, y).score(*new)
        for method in ("transport", "qda_template")
    )
    assert ours > max(0.94, papers + 0.02)


def test_shifts_seen_in_training_are_undone_however_large(draw):
    def batch(seed, shift, gain):
        X, y = draw(seed)
        return X * gain + shift, y

    samples = [batch(i, *each) for i, each in enumerate([(0, 1), (6, 1.5), (-5, 0.7), (12, 2)])]
    model = fit(samples, 1)
    assert min(accuracy(model, *each) for each in [*samples, batch(10, 8, 1.2)]) > 0.98


def test_tight_neighbours_are_told_apart(draw):
    def tight(seed):
        X, y = draw(seed, 0.01)
        X.loc[y == "NK"] = X[y == "NK"] + [4, 0, 2.9, 0]  # 2% of the range from T8
        return X, y

    assert accuracy(fit([tight(seed) for seed in range(3)]), *tight(10)) > 0.99


def test_populations_that_no_training_sample_has_together(draw):
    samples = [draw(i, B=500, NK=500) for i in (0, 1)] + [draw(i, T4=500, T8=500) for i in (2, 3)]
    new = draw(10, B=500, NK=500, T8=500)
    assert accuracy(fit(samples, 2), *new) > 0.98
    (result,) = fit(samples, 2, method="qda_template").gate(new[0]).values()
    assert "look like 'T8'" in result.warnings[0]
