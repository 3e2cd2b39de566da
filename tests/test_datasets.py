import numpy as np
import pandas as pd
import pytest
from scipy.stats import skew
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from optimalflow_sklearn.datasets import make_blood_study, make_cytometries


def test_layout():
    X, y = make_cytometries(4, 300, 5, 3, random_state=0)
    assert X.shape == (1200, 5)
    assert X.index.names == ["sample", "cell"]
    assert X.index.is_unique
    assert y.index.equals(X.index)
    assert set(y) == {"Population 1", "Population 2", "Population 3", "Abnormal", "Debris"}


def test_earlier_samples_depend_on_the_seed_alone():
    X, y = make_cytometries(2, 100, random_state=1)
    more_X, more_y = make_cytometries(7, 100, random_state=1)
    pd.testing.assert_frame_equal(X, more_X.iloc[:200])
    pd.testing.assert_series_equal(y, more_y.iloc[:200])
    assert not X.equals(make_cytometries(2, 100, random_state=2)[0])


def test_disease_debris_and_rare_cells():
    shares = make_cytometries(6, random_state=0)[1].groupby("sample").value_counts(normalize=True)
    shares = shares.unstack(fill_value=0)
    assert (shares["Abnormal"] > 0).tolist() == [False, False, True] * 2
    assert shares["Population 6"].between(0.001, 0.03).all()
    assert shares["Debris"].between(0.005, 0.1).all()
    _, y = make_cytometries(3, disease=False, debris_fraction=0, random_state=0)
    assert y.str.startswith("Population").all()


def test_populations_are_skewed():
    X, y = make_cytometries(1, 20_000, random_state=0)
    assert np.abs(skew(X[y == "Population 1"])).max() > 0.3


def test_batch_shifts_hurt_across_groups_only():
    def accuracies(shift, seed):
        X, y = make_cytometries(6, batch_shift=shift, disease=False, random_state=seed)
        model = LinearDiscriminantAnalysis().fit(X.loc["sample00"], y.loc["sample00"])
        return [model.score(X.loc[name], y.loc[name]) for name in ("sample03", "sample01")]

    same_group, other_group = np.mean([accuracies(1.0, seed) for seed in range(5)], axis=0)
    assert same_group > other_group + 0.1
    assert min(accuracies(0, 0)) > 0.9


@pytest.mark.parametrize(("n_markers", "n_populations"), [(40, 50), (1, 30), (2, 9), (1, 1)])
def test_every_population_is_present(n_markers, n_populations):
    X, y = make_cytometries(1, 500, n_markers, n_populations, random_state=0)
    assert np.isfinite(X.to_numpy()).all()
    assert y.nunique() == n_populations + 1
    assert y.value_counts().min() >= 2


@pytest.mark.parametrize(
    ("name", "value"),
    [("n_cells", 0), ("batch_shift", np.nan), ("rare_fraction", 0), ("debris_fraction", 1)],
)
def test_bad_parameters_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        make_cytometries(**{name: value})


@pytest.fixture(scope="module")
def blood():
    return make_blood_study(3, 4000, random_state=0)


def test_blood_populations_have_their_markers(blood):
    medians = blood.cells["donor02"].groupby(blood.labels["donor02"]).median()
    brightest = medians[["CD19", "CD56", "CD14", "CD8"]].idxmax().tolist()
    assert brightest == ["B cells", "NK cells", "Monocytes", "CD8 T cells"]


def test_blood_has_debris_doublets_and_dead_cells_to_gate_out(blood):
    for donor, tree in blood.trees.items():
        members = tree.apply(blood.cells[donor])
        shares = members.mean()
        losses = -np.diff([1, *shares[["Cells", "Cells/Singlets", "Cells/Singlets/Live"]]])
        assert (losses > 0.02).all()
        labelled = (blood.labels[donor] != "ungated").mean()
        assert labelled > 0.9 * shares["Cells/Singlets/Live"]


def test_blood_gates_follow_the_gains():
    cells, labels, trees = make_blood_study(8, 1500, gain_spread=0.4, random_state=0)
    gate = "Cells/Singlets/Live/Lymphocytes/B cells"
    cuts = [tree[gate].points[0][1] for tree in trees.values()]
    peaks = [cells[donor]["CD19"][labels[donor] == "B cells"].median() for donor in cells]
    assert 0.9 < np.corrcoef(cuts, peaks)[0, 1] < 1
    fixed = make_blood_study(2, 10, gain_spread=0, random_state=0).trees
    assert fixed["donor01"] == fixed["donor02"]


def test_earlier_donors_depend_on_the_seed_alone(blood):
    cells = make_blood_study(1, 4000, random_state=0).cells["donor01"]
    pd.testing.assert_frame_equal(cells, blood.cells["donor01"])
    assert not cells.equals(make_blood_study(1, 4000, random_state=1).cells["donor01"])


def test_a_blood_sample_may_have_one_event():
    assert make_blood_study(1, 1, random_state=0).cells["donor01"].shape == (1, 12)


@pytest.mark.parametrize(
    ("name", "value"), [("n_donors", 0), ("n_cells", 0), ("gain_spread", np.nan)]
)
def test_bad_blood_parameters_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        make_blood_study(**{name: value})
