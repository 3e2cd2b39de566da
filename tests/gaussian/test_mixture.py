import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimalflow_sklearn import KBarycenter, Mixture, TClust, similarity_distance

CELLS = np.random.default_rng(0).normal(size=(300, 3))
VALID = {"weights": [1, 3], "means": np.eye(2), "covariances": [np.eye(2), np.zeros((2, 2))]}


@pytest.mark.parametrize("scale", [1e-4, 1, 1e6])
def test_summaries_agree_with_numpy(scale):
    cells = CELLS * scale
    y = np.random.default_rng(0).permutation(["T"] * 200 + ["B"] * 50 + ["lone"] + [None] * 49)
    mixture = Mixture.from_cells(cells, y)
    assert mixture.labels.tolist() == ["B", "T"]
    assert_allclose(mixture.weights, [0.2, 0.8])
    assert_allclose(mixture.means, [cells[y == name].mean(axis=0) for name in "BT"])
    assert_allclose(mixture.covariances, [np.cov(cells[y == name].T) for name in "BT"])


@pytest.mark.parametrize("robust", [False, True])
def test_flat_populations_have_exactly_zero_variance(robust):
    cells = np.column_stack([CELLS, np.full(300, 0.1)])
    mixture = Mixture.from_cells(cells, [0] * 299 + [1], min_cells=1, robust=robust)
    assert not mixture.covariances[0, 3].any()
    assert not mixture.covariances[1].any()
    assert_array_equal(mixture.means[1], cells[-1])


@pytest.mark.parametrize("scale", [1e-4, 1e6])
def test_robust_summary_ignores_outliers(scale):
    cells = np.vstack([CELLS, CELLS[:20] + 50]) * scale
    mixture = Mixture.from_cells(cells, np.zeros(320), robust=True)
    assert_allclose(mixture.means[0] / scale, 0, atol=0.2)
    assert_allclose(mixture.covariances[0] / scale**2, np.eye(3), atol=0.3)


def test_immutable_even_after_pickling():
    original = Mixture(**VALID)
    mixture = pickle.loads(pickle.dumps(original))
    assert mixture == original != Mixture(**VALID, labels=["B", "T"])
    assert mixture.weights.tolist() == [0.25, 0.75]
    with pytest.raises(ValueError, match="read-only"):
        mixture.means[0] = 1
    with pytest.raises(AttributeError):
        mixture.means = None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"labels": ["B"]}, "shapes"),
        ({"weights": [1, -1]}, "non-negative"),
        ({"means": [[0, np.nan], [0, 0]]}, "means contains NaN"),
        ({"covariances": [np.eye(2), -np.eye(2)]}, r"covariances\[1\]"),
        ({"covariances": [[[1, 0.5], [0, 1]], np.eye(2)]}, r"covariances\[0\]"),
    ],
)
def test_bad_components(change, message):
    with pytest.raises(ValueError, match=message):
        Mixture(**VALID | change)


@pytest.mark.parametrize(("y", "message"), [([None] * 300, "Label more"), ([1], "1 labels")])
def test_bad_labels(y, message):
    with pytest.raises(ValueError, match=message):
        Mixture.from_cells(CELLS, y)


def test_markers_are_named_and_matched(cohort):
    X, y = cohort.X.loc["sample00"], cohort.y["sample00"]
    mixture, reverse = Mixture.from_cells(X, y), Mixture.from_cells(X.iloc[:, ::-1], y)
    assert mixture.markers == tuple(X)
    assert mixture != reverse
    np.testing.assert_allclose(reverse.select(X.columns).covariances, mixture.covariances)
    assert similarity_distance(mixture, reverse) == pytest.approx(0, abs=1e-6)
    assert similarity_distance((X, y), reverse) == pytest.approx(0, abs=1e-6)

    expected = TClust(init=mixture).fit(X).labels_
    np.testing.assert_array_equal(TClust(init=reverse).fit(X).labels_, expected)
    model = KBarycenter(2, random_state=0).fit(mixture)
    np.testing.assert_allclose(model.transform(reverse), model.transform(mixture), atol=1e-6)

    with pytest.raises(ValueError, match=r"'M1'.* in only one"):
        similarity_distance(mixture, mixture.select(X.columns[1:]))
    with pytest.raises(ValueError, match=r"lacks the marker.*'CD3'"):
        TClust(init=mixture).fit(X.rename(columns={"M1": "CD3"}))
    with pytest.raises(ValueError, match="its own name"):
        Mixture([1], [[0, 0]], [np.eye(2)], markers=["CD3", "CD3"])


def test_a_mixture_saved_without_names_is_matched_by_position():
    named = Mixture([1, 1], [[0, 1], [5, 9]], [np.eye(2)] * 2, markers=["CD3", "CD4"])
    old = Mixture.__new__(Mixture)
    old.__setstate__({name: part for name, part in vars(named).items() if name != "markers"})
    assert old.markers is None
    assert old == named
    assert similarity_distance(old, named) == 0
