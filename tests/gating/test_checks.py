import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from optimalflow_sklearn import GatingWarning, OptimalFlowClassifier
from optimalflow_sklearn.gating.aligned._training import AlignedTrainer
from optimalflow_sklearn.gating.aligned._validation import Validation
from optimalflow_sklearn.gating.alignment import place_sample
from optimalflow_sklearn.gating.checks import _exchanges, _review
from optimalflow_sklearn.gating.checks._review import UNLIKE


@pytest.fixture(scope="module", params=["transport", "qda_template"])
def model(request, training):
    return OptimalFlowClassifier(method=request.param, random_state=0).fit(*training)


def gate(model, X):
    (result,) = model.gate(X).values()
    return result


@pytest.mark.parametrize("seed", range(10, 14))
def test_ordinary_samples_pass(model, draw, seed):
    X, _ = draw(seed, B=500, NK=150, T4=700, T8=900)
    result = gate(model, X * 1.05 + 0.1)
    assert result.warnings == []
    assert not result.novel.any()


def test_a_large_shift_is_reported_for_its_marker(model, draw):
    X, _ = draw(10)
    result = gate(model, X + np.array([0, 1.5, 0, 0]))
    (warning,) = result.warnings
    assert "far larger shift" in warning
    assert "'CD4'" in warning
    assert "'CD8'" not in warning
    np.testing.assert_allclose(result.shifts, [0, 1.5, 0, 0], atol=0.15)


def test_unknown_cells_are_reported_and_masked(model, draw):
    X, y = draw(10, B=300, NK=300, T4=900, T8=500, tumour=100)
    result = gate(model, X)
    (warning,) = result.warnings
    assert "fit no known population" in warning
    assert "higher in 'CD19'" in warning
    np.testing.assert_array_equal(result.novel, y == "tumour")


def test_a_swollen_population_is_reported(model, draw):
    X, y = draw(10, B=6000, NK=300, T4=900, T8=500)
    result = gate(model, X)
    assert "far more than in training" in result.warnings[0]
    assert np.mean(result.novel == (y == "B")) > 0.95


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: X.rename(columns={"CD4": "CD19", "CD19": "CD4"}), "exchanged: 'CD4' and 'CD19'"),
        (lambda X: 150 * np.sinh(X), "all markers look untransformed"),
        (lambda X: np.sinh(2 * X) / 1000, "untransformed"),
        (lambda X: X.assign(CD8=5 * np.sinh(X["CD8"])), "'CD8' look untransformed"),
        (lambda X: X.assign(CD8=0.0), "'CD8' spread under"),
        (lambda X: X * 0 + np.random.default_rng(0).uniform(-1, 5, X.shape), "unlike every"),
    ],
)
def test_faults_are_named_in_python_warnings(model, draw, spoil, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GatingWarning)
        model.predict({"bad": spoil(draw(10)[0]), "good": draw(11)[0]})
    assert message in str(caught[0].message)
    assert all(str(each.message).startswith("Sample 'bad'") for each in caught)


def test_gates_that_need_a_marker_the_model_lacks_are_reported(draw):
    samples = [draw(seed, B=1000, T4=1000)[0] for seed in range(3)]
    X = [cells.drop(columns="CD8") for cells in samples]
    y = [np.where(cells["CD8"] > 0, "high", "low") for cells in samples]
    with pytest.warns(GatingWarning, match="every marker that the gates use"):
        model = OptimalFlowClassifier(random_state=0).fit(X[:2], y[:2])
    assert "mean confidence is only" in gate(model, X[2]).warnings[0]


def test_checks_can_be_turned_off(training, draw):
    model = OptimalFlowClassifier(check_samples=False).fit(*training)
    assert gate(model, draw(10)[0] * 1000).warnings == []


def test_lymphoma_and_exchanged_headers_in_the_public_data(shared, read_cohort):
    model = OptimalFlowClassifier(method="qda_template", random_state=0)
    model.fit(*read_cohort("euroflow_sim", ["c01", "c03", "c06", "c10", "c13", "c19", "c36"]))
    X, y = read_cohort("euroflow_sim", ["c22"])
    assert gate(model, X).novel[y.str.startswith("Abnormal")].mean() > 0.8
    quirk = pd.read_parquet(shared / "data/quirks/c17_swapped_headers.parquet")
    (warning,) = gate(model, quirk).warnings
    assert all(marker in warning for marker in ["'CD38", "'CD4+CD20", "'CD56+IgK", "'CD5:"])


def test_fit_names_a_training_sample_that_contradicts_the_others(training):
    X, y = training
    swapped = pd.Series(y[0]).replace({"B": "NK", "NK": "B"}).to_numpy()
    with pytest.warns(GatingWarning, match="gates of training sample 3") as caught:
        OptimalFlowClassifier(random_state=0).fit(X, [*y[:3], swapped])
    assert len(caught) == 1


def test_fit_warns_the_papers_methods_of_unequal_scales(training):
    X = [cells.assign(CD8=cells["CD8"] * 1e4) for cells in training[0]]
    with pytest.warns(GatingWarning, match="'CD8' spreads over 100 times"):
        OptimalFlowClassifier(method="hungarian").fit(X, training[1])


def test_a_shift_is_not_called_undone_by_a_model_that_undoes_none(model, training, draw):
    if model.method == "transport":
        model = OptimalFlowClassifier(align=None, random_state=0).fit(*training)
    result = gate(model, draw(10)[0] + np.array([0, 0.7, 0, 0]))
    assert any("does not undo shifts" in warning for warning in result.warnings)
    np.testing.assert_allclose(result.shifts, [0, 0.7, 0, 0], atol=0.15)


def test_a_tiny_training_sample_blunts_no_check(training, draw):
    (X, y), (tiny, labels) = training, draw(9, NK=30)
    model = OptimalFlowClassifier(method="qda_template").fit([*X, tiny], [*y, labels])
    new = draw(10)[0]
    assert "spread under 1/4" in gate(model, new.assign(CD4=new["CD4"] / 8)).warnings[-1]


def test_a_rare_population_that_has_grown_stays_marked(draw):
    X, y = zip(*(draw(seed, T4=1500, T8=1500, B=6) for seed in range(3)), strict=True)
    model = OptimalFlowClassifier(random_state=0).fit(list(X), list(y))
    X, y = draw(10, T4=1400, T8=1300, B=300)
    np.testing.assert_array_equal(
        gate(model, X + 1.0 * (y == "B")[:, None] * [0, 0, 0, 1]).novel, y == "B"
    )


def test_unlabelled_cells_are_reported_unless_they_are_a_random_part(draw):
    X, y = draw(0)
    X += 50  # so that only a spread about the mean is a fair measure
    model = OptimalFlowClassifier(refine=False, random_state=0)
    with pytest.warns(GatingWarning, match="'a' have no label.*'ungated'"):
        model.fit({"a": X}, {"a": np.where(y == "T4", None, y)})
    with warnings.catch_warnings(action="error"):
        model.fit({"a": X}, {"a": np.where(np.arange(len(y)) % 2, None, y)})


def test_expected_agreement_allows_for_class_weights(training, draw):
    model = OptimalFlowClassifier(class_weight={"T4": 0}, random_state=0).fit(*training)
    X, y = draw(10)
    result = gate(model, X)
    assert result.expected_agreement == pytest.approx(np.mean(result.labels == y), abs=0.02)
    assert result.expected_agreement < 0.6


def test_the_gain_of_an_exchange_is_that_of_the_whole_density(model):
    template, rng = model._model.atlas.templates[0], np.random.default_rng(0)
    cells = rng.normal(size=(50, template.means.shape[1])).astype(np.float32)
    blurred = template.covariances + _exchanges._BLUR * np.eye(cells.shape[1])

    def score(values):
        densities = [
            multivariate_normal(*each).logpdf(values)
            for each in zip(template.means, blurred, strict=True)
        ]
        return logsumexp(densities, axis=0, b=template.weights[:, None]).mean()

    i, j = np.array([0, 1]), np.array([2, 2])
    expected = [
        score(_exchanges._exchange(cells, pair)) - score(cells) for pair in zip(i, j, strict=True)
    ]
    change = cells[:, j] - cells[:, i]
    np.testing.assert_allclose(
        _exchanges._gains(template, cells, i, j, change, -change), expected, atol=1e-3
    )


def test_the_misfit_is_the_median_distance_to_each_cells_likeliest_population(model, draw):
    placement = place_sample(model._model.atlas, draw(10)[0].to_numpy(), "affine")
    template, cells = placement.template, placement.aligned
    densities = list(map(multivariate_normal, template.means, template.covariances))
    logs = np.array([each.logpdf(cells) for each in densities])
    best = (logs + np.log(placement.fit.weights)[:, None]).argmax(axis=0)
    gaps = cells - template.means[best]
    squares = np.einsum("ni,nij,nj->n", gaps, np.linalg.inv(template.covariances)[best], gaps)
    assert _review._misfit(placement) == pytest.approx(np.median(squares) / gaps.shape[1], 1e-3)


def test_populations_far_wider_than_in_training_are_flagged(model, draw):
    X, y = draw(10)
    centres = X.groupby(np.asarray(y)).transform("mean")
    assert UNLIKE in gate(model, centres + 2 * (X - centres)).warnings


def test_a_sample_with_many_cells_at_a_gate_s_edge_is_flagged(monkeypatch):
    rng = np.random.default_rng(0)

    def sample(spread):
        return pd.DataFrame({"CD69": rng.normal(0, spread, 2000), "CD3": rng.normal(0, 1, 2000)})

    X = [sample(1) for _ in range(4)]
    y = [np.where(each["CD69"] > rng.normal(0, 0.1), "high", "low") for each in X]
    model = OptimalFlowClassifier(random_state=0, align=None).fit(X, y)
    usual, crowded = sample(1), pd.concat([sample(1)[:1100], sample(0.15)[:900]])
    high, low = (gate(model, each).expected_agreement for each in (usual, crowded))
    assert high > low + 0.01
    monkeypatch.setattr(Validation, "least_agreement", (high + low) / 2)
    assert not gate(model, usual).warnings
    assert "expected to match manual gates" in gate(model, crowded).warnings[0]


def test_no_sample_is_scored_by_a_network_that_learnt_from_it(training, monkeypatch):
    taught, leaks = {}, []
    train, hold_out = AlignedTrainer._train_smooth, AlignedTrainer._hold_out

    def spy_train(trainer, members, effort):
        network = train(trainer, members, effort)
        taught[id(network)] = set(members), network  # kept, so that no other takes its id
        return network

    def spy_hold_out(trainer, index, fold, network, rest):
        leaks.append(index in taught[id(network)][0])
        return hold_out(trainer, index, fold, network, rest)

    monkeypatch.setattr(AlignedTrainer, "_train_smooth", spy_train)
    monkeypatch.setattr(AlignedTrainer, "_hold_out", spy_hold_out)
    OptimalFlowClassifier(random_state=0).fit(*training)
    assert set(leaks) == {False}
