import numpy as np
import pandas as pd
import pytest
from scipy.stats import skew
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from optimalflow_sklearn.datasets import make_cytometries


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
