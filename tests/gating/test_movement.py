"""Gates start as a copy of the training sample's, and move only on evidence or on request."""

from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn import OptimalFlowClassifier
from optimalflow_sklearn.gating._marker_options import find_overrides
from optimalflow_sklearn.gating.aligned import _movement
from optimalflow_sklearn.gating.alignment import MarkerMap, measure_coherence, place_sample

pytestmark = pytest.mark.filterwarnings("ignore::optimalflow_sklearn.GatingWarning")

MARKERS = ["CD3", "CD4", "CD69"]
CENTRES = np.array([[0, 0, 0], [3, 0, 0], [3, 3, 0], [3, 0, 3], [3, 3, 3], [0, 0, 3]])


def simulate(seed, spread=0.7, shift=0.0):
    rng = np.random.default_rng(seed)
    rows = rng.choice(len(CENTRES), 4000, p=[0.2, 0.25, 0.25, 0.1, 0.1, 0.1])
    return pd.DataFrame(CENTRES[rows] + rng.normal(shift, spread, (4000, 3)), columns=MARKERS)


def apply_gates(X):
    cd3, cd4, cd69 = X.to_numpy().T > 1.5
    return np.select([~cd3, cd4 & cd69, cd4, cd69], ["ungated", "T4+", "T4-", "T8+"], "T8-")


def fit(X, y=None, **options):
    y = [apply_gates(each) for each in X] if y is None else y
    return OptimalFlowClassifier(random_state=0, **options).fit(X, y)


@cache
def trained(n_samples, spread=0.7):
    return fit([simulate(seed, spread) for seed in range(n_samples)])


def gate(model, X, **options):
    (result,) = copy(model).set_params(**options).gate(X).values()
    return result


def agreement(result, X):
    """Compare with the gates applied to `X`."""
    return np.mean(result.labels == apply_gates(X))


def raise_cd69(X, by=2.5):
    return X.assign(CD69=X["CD69"] + by)


# Tight populations leave the smooth gates no error, so that model has no sharp ones.
CASES = pytest.mark.parametrize(("n_samples", "spread"), [(1, 0.7), (2, 0.7), (3, 0.7), (3, 0.3)])


@CASES
def test_a_dose_does_not_drag_a_fixed_gate(n_samples, spread):
    X = raise_cd69(simulate(10, spread))
    result = gate(trained(n_samples, spread), X)
    assert agreement(result, X) > 0.93
    assert any("'CD69'" in each and "stayed in place" in each for each in result.warnings)


def test_a_dose_as_large_as_the_gap_between_populations_is_measured_in_full():
    assert gate(trained(1), raise_cd69(simulate(10), 3)).shifts["CD69"] == pytest.approx(3, abs=0.2)


@CASES
def test_a_missing_stain_leaves_its_gate_empty(n_samples, spread):
    X = simulate(10, spread).assign(CD69=np.random.default_rng(0).normal(-1, spread, 4000))
    assert np.isin(gate(trained(n_samples, spread), X).labels, ["T4+", "T8+"]).mean() < 0.005


@CASES
def test_a_change_of_gain_on_several_markers_is_undone_and_told(n_samples, spread):
    X = simulate(10, spread)
    changed = np.arcsinh(np.sinh(X) * [0.4, 1, 3])
    result = gate(trained(n_samples, spread), changed)
    assert agreement(result, X) > 0.92  # copied gates reach 0.85 where populations are wide
    told = " ".join(result.warnings + result.notes)
    assert all(words in told for words in ["'CD3'", "'CD69'", "as fixed"])


def test_populations_that_move_each_their_own_way_move_no_gate():
    X = simulate(10)
    is_t, is_t4 = X["CD3"] > 1.5, X["CD4"] > 1.5
    X = X.assign(CD69=X["CD69"] + np.where(is_t4, 1, -0.3), CD4=X["CD4"] + np.where(is_t, -0.2, 1))
    model = trained(1)
    plain = gate(model, X, fixed=MARKERS)
    assert np.mean(gate(model, X).labels == plain.labels) > 0.995


def test_coherence_tells_a_common_shift_from_that_of_some_populations():
    model, X = trained(1)._model, simulate(10)
    X = X.assign(CD4=X["CD4"] + 1, CD69=X["CD69"] + np.where(X["CD4"] > 1.5, 1, -0.3))
    cells = model.atlas.units.standardize(X.to_numpy())
    move = MarkerMap(np.ones(3), -np.array([0, 1, 0.15]) / model.atlas.units.scale)
    still, common, some = measure_coherence(model.method.batch, cells, move)
    assert common > 0.8
    assert max(still, some) < 0.4


def simulate_wide(seed, spread=0.7, wander=0.0):
    """Each of seven populations is bright on its own marker, and an eighth on none."""
    rng = np.random.default_rng(seed)
    centres = 3 * np.eye(8, 7, k=-1) + rng.normal(0, wander, (8, 7))
    rows = rng.integers(8, size=5000)
    cells = centres[rows] + rng.normal(0, spread, (5000, 7))
    return pd.DataFrame(cells, columns=list("ABCDEFG")), rows.astype(str)


def apply_wide_gates(X):
    return np.select(list(X.to_numpy().T > 1.5), list("1234567"), "0")


@cache
def trained_wide():
    X, _ = simulate_wide(0)
    return fit([X], [apply_wide_gates(X)])


def with_method(model, **fields):
    model = copy(model)
    model._model = replace(model._model, method=replace(model._model.method, **fields))
    return model


def stimulate_two(X):
    return X.assign(A=X["A"] + 1.2, B=X["B"] + 1)


def test_two_raised_markers_do_not_vouch_for_each_other():
    X = stimulate_two(simulate_wide(10)[0])
    result = gate(trained_wide(), X)
    assert np.mean(result.labels == apply_wide_gates(X)) > 0.9
    assert "stayed in place" in " ".join(result.warnings + result.notes)


def test_a_share_learnt_from_usual_shifts_is_not_applied_to_a_dose():
    model, X = trained_wide(), stimulate_two(simulate_wide(10)[0])
    sharp = replace(model._model.method.sharp, follow=np.full(7, 0.6))
    assert np.mean(gate(with_method(model, sharp=sharp), X).labels == apply_wide_gates(X)) > 0.9


def test_one_followed_marker_does_not_loosen_a_labs_other_exact_gates():
    model = with_method(trained_wide(), is_exact=True, followed=np.arange(7) == 6)
    X = stimulate_two(simulate_wide(10)[0])
    assert np.mean(gate(model, X).labels == apply_wide_gates(X)) > 0.9


def test_other_shapes_lower_the_bar_but_are_no_evidence_themselves():
    assert _movement._weigh_whole_panel(np.array([0.9, 0.8, 0.1, 0.1, 0.1]), misshapen=1) == 0
    partly = np.array([0.9, 0.8, 0.38, 0.1, 0.1])
    assert [_movement._weigh_whole_panel(partly, misshapen) for misshapen in (0, 1)] == [0, 1]


def test_gates_around_clusters_go_with_them_though_each_moves_its_own_way(monkeypatch):
    monkeypatch.setattr(_movement, "measure_coherence", lambda *_: np.zeros(7))
    X, y = simulate_wide(0, spread=0.25)
    model, (new, _) = fit([X], [y]), simulate_wide(11, spread=0.25, wander=0.6)
    cloud = simulate(0, spread=1.5)
    assert not fit([cloud], [apply_gates(cloud)])._model.method.is_clustered

    def new_batch(model):
        placement = place_sample(model._model.atlas, new.to_numpy(), "piecewise")
        return model._model.method.plan(placement).new_batch

    assert new_batch(model) > 0.8
    assert new_batch(with_method(model, is_clustered=False)) < 0.4


@pytest.mark.parametrize(("by", "is_flagged"), [(0.27, False), (0.45, True)])
def test_a_move_is_flagged_if_it_changes_many_labels(by, is_flagged):
    result = gate(trained_wide(), simulate_wide(10)[0] + by)
    (told,) = result.warnings if is_flagged else result.notes
    assert "moved on several markers at once" in told
    assert bool(result.warnings) == is_flagged


@pytest.mark.parametrize(("n_train", "n_cells"), [(1, 60), (1, 200), (3, 60)])
def test_a_few_unknown_cells_are_only_noted_against_one_sample(draw, n_train, n_cells):
    X, y = zip(*(draw(seed) for seed in range(n_train)), strict=True)
    new, truth = draw(10, B=300, NK=300, T4=900, T8=500, tumour=n_cells)
    result = gate(fit(list(X), list(y)), new)
    is_minor = (n_train, n_cells) == (1, 60)
    assert "fit no known population" in " ".join(result.notes if is_minor else result.warnings)
    assert bool(result.warnings) != is_minor
    assert result.novel[truth == "tumour"].mean() > 0.9


def test_a_lab_that_is_seen_to_move_a_gate_is_followed_on_that_marker_alone():
    plain = [simulate(seed) for seed in range(5)]
    X = [raise_cd69(each, by) for each, by in zip(plain, [-0.6, -0.3, 0, 0.3, 0.6], strict=True)]
    model, new = fit(X, [apply_gates(each) for each in plain]), simulate(10)
    assert agreement(gate(model, raise_cd69(new, 4)), new) > 0.95
    assert agreement(gate(model, raise_cd69(new, 1), fixed="CD69"), raise_cd69(new, 1)) > 0.95
    brighter = new.assign(CD4=new["CD4"] + 2.5)
    assert agreement(gate(model, brighter), brighter) > 0.9


def test_a_shift_like_those_in_training_is_not_taken_for_a_dose():
    plain = [simulate(seed, 0.15) for seed in range(4)]
    X = [raise_cd69(each, by) for each, by in zip(plain, [-0.6, 0.6, -0.6, 0.6], strict=True)]
    model = fit(X, [apply_gates(each) for each in plain])._model
    assert model.method.batch is None
    for by, is_held in [(0.6, False), (2.5, True)]:
        new = raise_cd69(simulate(10, 0.15), by).to_numpy()
        assert model.method.plan(place_sample(model.atlas, new, "piecewise")).held[2] == is_held


@CASES
def test_follow_moves_a_gate_in_full(n_samples, spread):
    model, X = trained(n_samples, spread), simulate(10, spread)
    for by in (0.4, 2.5):
        assert agreement(gate(model, raise_cd69(X, by), follow=["cd69"]), X) > 0.975


@CASES
def test_fixed_holds_a_gate_while_the_others_move(n_samples, spread):
    X = simulate(10, spread)
    result = gate(trained(n_samples, spread), X + np.array([2, -2, 2.5]), fixed="CD69")
    assert agreement(result, raise_cd69(X)) > 0.9
    assert any("'CD69'" in each and "are fixed" in each for each in result.notes)
    assert not any("'CD69' by" in each for each in result.warnings)


def test_a_fixed_marker_is_not_refined():
    model, X = fit([simulate(0)], refine=True, fixed=MARKERS), simulate(10)
    together = model.predict(pd.concat([X[:500], raise_cd69(X, 0.8)]))
    assert np.mean(together[:500] == model.predict(X)[:500]) == 1
    assert "never move on CD3, CD4, CD69" in " ".join(model.explain())


def test_a_model_saved_without_the_evidence_moves_as_it_did_unless_told():
    model, X = with_method(trained(1), followed=None), simulate(10)
    assert agreement(gate(model, raise_cd69(X, 1.5)), X) > 0.93
    assert agreement(gate(model, raise_cd69(X), fixed="CD69"), raise_cd69(X)) > 0.93


def test_a_lone_sample_teaches_no_gate_to_follow():
    model = trained(1)._model
    assert not model.method.sharp.follow.any()
    placement = place_sample(model.atlas, simulate(10).to_numpy(), model.align)
    assert model.method.plan(placement).new_batch == 0


def test_one_sample_does_not_make_an_ordinary_difference_alarming(draw):
    X, y = draw(0, 0.15, B=1000, NK=1000, T4=1000, T8=40)
    model = fit([X], [y])
    assert gate(model, draw(1, 0.15, B=800, NK=800, T4=800, T8=600)[0]).warnings == []
    without_b_cells = draw(1, 0.15, NK=1000, T4=1000, T8=40)[0]  # so CD19 is narrow
    assert not any("spread under" in each for each in gate(model, without_b_cells).warnings)


@pytest.mark.parametrize("name", ["141Pr_CD3", "cd3", "CD 3", "CD3 FITC", {"CD3"}, ("CD3",)])
def test_names_are_matched_whatever_their_spelling(name):
    found = find_overrides(name, "IFN-γ", ["141Pr_CD3", "CD33", "IFNg"])  # noqa: RUF001
    assert found.fixed.tolist() == [True, False, False]
    assert found.follow.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": ["CD4", "CD96"]}, "fixed names 'CD96'"),
        ({"follow": "CD96"}, "follow names 'CD96'"),
        ({"follow": [2]}, "follow names 2"),
        ({"fixed": "cd4", "follow": ["CD3", "CD4"]}, "fixed and follow both name 'CD4'"),
    ],
)
def test_bad_names_are_refused_with_the_choices(options, message):
    X, message = simulate(0), f"{message}.*'CD3', 'CD4', 'CD69'"
    with pytest.raises(ValueError, match=message):
        fit([X], **options)
    with pytest.raises(ValueError, match=message):
        gate(trained(1), X, **options)
    with pytest.raises(ValueError, match=message):
        copy(trained(1)).set_params(**options).predict(X)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"method": "qda_template"}, "fixed"),
        ({"method": "hungarian"}, "follow"),
        ({"align": None}, "follow"),
    ],
)
def test_a_list_that_cannot_act_is_warned_of(options, name):
    X, message = simulate(0)[:600], f"{name} is set but has no effect"
    with pytest.warns(UserWarning, match=message):
        model = fit([X], **options, **{name: "CD4"})
    with pytest.warns(UserWarning, match=message):
        model.predict(X)
