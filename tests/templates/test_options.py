"""Each option of CytometryMetaClusterer has its effect, and a search can choose among them."""

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.model_selection import GridSearchCV

from optimalflow_sklearn import (
    CytometryMetaClusterer,
    KBarycenter,
    OptimalFlowClassifier,
    similarity_distance,
)
from optimalflow_sklearn._data import _samples
from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.model_selection import SampleKFold
from optimalflow_sklearn.templates._grouping import score_membership


def shifted(*shifts):
    """Return samples whose two populations move along one marker, and their labels."""
    cells = np.array([[-1.0], [0], [1], [99], [100], [101]])
    return [cells + shift for shift in shifts], [list("AAABBB")] * len(shifts)


@pytest.mark.parametrize(
    ("options", "groups"),
    [
        ({"n_templates": 2, "clustering": "single"}, [0, 0, 0, 0, 1]),
        ({"n_templates": 2, "clustering": "complete"}, [0, 0, 1, 1, 1]),
        ({"n_templates": 3, "clustering": "average"}, [0, 0, 1, 1, 2]),
        ({"clustering": "dbscan", "eps": 0.05}, [0, 0, 1, 1, 2]),
        ({"clustering": "dbscan", "eps": 0.05, "noise": "drop"}, [0, 0, 1, 1, -1]),
        ({"clustering": "dbscan", "eps": 0.05, "min_samples": 3}, [0, 1, 2, 3, 4]),
        ({"clustering": "dbscan", "eps": 0.1}, [0, 0, 0, 0, 0]),
    ],
    ids=str,
)
def test_grouping_by_hand(options, groups):
    # The distance is about a fiftieth of the shift, and the gaps are 2, 3, 1 and 3.5.
    model = CytometryMetaClusterer(**options).fit(*shifted(0, 2, 5, 6, 9.5))
    assert model.sample_labels_.tolist() == groups


@pytest.fixture(scope="module")
def small():
    return make_cytometries(4, 150, 2, 3, n_groups=1, random_state=0)


@pytest.mark.parametrize(
    ("base", "option", "value"),
    [
        ({}, "consensus", "density"),
        ({}, "consensus", "kbarycenter"),
        ({"consensus": "kbarycenter"}, "consensus", KBarycenter(2)),
        ({}, "equal_weights", False),
        ({}, "min_cells", 10),
        ({}, "robust", True),
        ({}, "max_exact", 2),
    ],
)
def test_option_changes_the_distances_or_the_templates(small, base, option, value):
    plain, changed = (
        CytometryMetaClusterer(1, random_state=0, **options).fit(*small)
        for options in (base, base | {option: value})
    )
    assert plain.templates_ != changed.templates_ or (plain.distances_ != changed.distances_).any()


@pytest.mark.parametrize("ground", ["kl", "mahalanobis", "mean_squared", "friedman_rafsky"])
def test_ground_serves_both_training_and_new_samples(small, ground):
    X, y = (part.loc[["sample00", "sample01"]] for part in small)
    model = CytometryMetaClusterer(2, ground=ground).fit(X, y)
    expected = similarity_distance(*model.mixtures_, ground=ground)
    assert model.distances_[0, 1] == pytest.approx(expected)
    assert model._distances_to(model.mixtures_[0], model.mixtures_)[1] == pytest.approx(expected)


def test_ungated_samples_go_to_the_seeded_clusterer(small):
    a, b, c = (
        CytometryMetaClusterer(1, clusterer=KMeans(9), random_state=seed).fit(small[0]).mixtures_
        for seed in (0, 0, 1)
    )
    assert [len(mixture) for mixture in a] == [9] * 4
    assert a == b != c
    with pytest.warns(UserWarning, match="clusterer is set but has no effect when every"):
        CytometryMetaClusterer(clusterer=KMeans(9)).fit(*small)


@pytest.mark.parametrize(
    "model",
    [CytometryMetaClusterer(), OptimalFlowClassifier(method="hungarian", check_samples=False)],
    ids=str,
)
def test_n_jobs_and_memory_are_used(model, monkeypatch, tmp_path):
    seen, spread = set(), _samples.spread
    monkeypatch.setattr(
        _samples, "spread", lambda work, items, n_jobs, _: seen.add(n_jobs) or spread(work, items)
    )
    X, y = shifted(0, 1)
    model.set_params(n_jobs=3, memory=tmp_path).fit(X, y).predict(X)
    assert seen == {3}
    assert list(tmp_path.rglob("output.pkl"))


@pytest.mark.parametrize("missing", [None, [None] * 6])
def test_an_ungated_sample_leaves_the_names_of_its_template(missing):
    X, y = shifted(0, 2, 9)
    model = CytometryMetaClusterer(1, clusterer=KMeans(2)).fit(X, [*y[:2], missing])
    assert model.templates_[0].labels.tolist() == ["A", "B"]
    np.testing.assert_allclose(model.templates_[0].means.ravel(), [1, 101])


def test_membership_score_by_hand():
    labels = np.array([0, 0, 1, 1])
    assert score_membership(np.array([1.0, 3, 5, 7]), labels) == pytest.approx(1 - 2 / 4)
    # A silhouette of 0.1 is 0.15 short.
    assert score_membership(np.array([9.0, 9, 10, 10]), labels) == pytest.approx(1 / 19 - 0.3)
    assert score_membership(np.array([np.nan, 3, 5, 7]), labels) == pytest.approx(1 - 3 / 5)


@pytest.mark.parametrize("n_groups", [1, 2, 3])
def test_a_search_recovers_the_number_of_groups(n_groups):
    X, y = make_cytometries(12, 300, 5, 3, n_groups=n_groups, random_state=n_groups)
    grid = {"n_templates": [1, 2, 3, 4]}
    search = GridSearchCV(CytometryMetaClusterer(), grid, cv=SampleKFold(2), refit=False)
    assert search.fit(X, y).best_params_ == {"n_templates": n_groups}
