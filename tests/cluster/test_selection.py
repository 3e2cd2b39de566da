"""The clusterers as steps of a search: their distances, their scores and each option's effect."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import norm
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from optimalflow_sklearn import KBarycenter, Mixture, TClust
from optimalflow_sklearn.cluster import _tclust_starts


def contaminated(seed, k, alpha, n):
    """Return points in k round clusters, with a share alpha of them scattered widely."""
    rng = np.random.default_rng(seed)
    centres = 9 * np.array([[0, 0], [1, 0], [0, 1]])[rng.integers(k, size=n)]
    points = centres + rng.normal(size=(n, 2))
    points[: round(alpha * n)] = rng.uniform(-20, 30, (round(alpha * n), 2))
    return points


@pytest.mark.parametrize(("seed", "k", "alpha"), [(0, 3, 0.1), (1, 2, 0.25), (2, 1, 0)])
@pytest.mark.parametrize("model", [TClust(n_init=6), KBarycenter(n_init=2)], ids=str)
def test_a_search_recovers_the_clusters_and_the_contamination(model, seed, k, alpha):
    X = contaminated(seed, k, 0.8 * alpha, 400)  # the least level that trims them all should win
    if isinstance(model, KBarycenter):
        variances = np.random.default_rng(99).lognormal(0, 0.1, (len(X), 1, 1))
        X = np.concatenate([X[:, None], variances * np.eye(2)], axis=1)
    grid = {"n_clusters": [k, k + 1, max(k - 1, 1)], "alpha": [0, 0.1, 0.25, 0.4]}
    cv = ShuffleSplit(1, test_size=0.4, random_state=0)
    search = GridSearchCV(model.set_params(random_state=0), grid, cv=cv, refit=False).fit(X)
    assert search.best_params_ == {"n_clusters": k, "alpha": alpha}


@pytest.mark.parametrize("kind", [TClust, KBarycenter])
def test_score_by_hand(kind):
    model = kind(1, alpha=0.2, random_state=0).fit([[-1.0], [-1.0], [1.0], [1.0], [50.0]])
    # A standard normal, beside a box of 8 standard deviations of the points that are scored.
    likelihoods = 0.8 * norm.pdf([0, 4]) + 0.2 / 16
    penalty = (3 if kind is TClust else 2) * np.log(5) / 10
    expected = np.average(np.log(likelihoods), weights=[3, 1]) - penalty
    assert model.score([[0.0], [4.0]], sample_weight=[3, 1]) == pytest.approx(expected)


def test_transform_gives_distances_to_the_clusters():
    X = contaminated(0, 2, 0.1, 100)
    model = TClust(2, n_init=5, random_state=0).fit(X)
    for j, (mean, covariance) in enumerate(zip(model.means_, model.covariances_, strict=True)):
        expected = cdist(X, [mean], "mahalanobis", VI=np.linalg.inv(covariance))
        np.testing.assert_allclose(model.transform(X)[:, [j]], expected)
    assert list(model.get_feature_names_out()) == ["tclust0", "tclust1"]

    model = KBarycenter(1, alpha=0).fit(Mixture([1, 1], [[0.0], [2.0]], [[[1.0]], [[9.0]]]))
    np.testing.assert_allclose(model.transform(Mixture([1], [[4.0]], [[[36.0]]])), [[5]])
    np.testing.assert_allclose(model.transform([[1.0]]), [[2]])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "changes"),
    [
        (
            TClust(6, restriction_factor=2, n_init=3),
            {
                "n_clusters": 5,
                "alpha": 0.2,
                "restriction": "determinant",
                "restriction_factor": 50,
                "equal_weights": True,
                "assignment": "mixture",
                "n_init": 30,
                "max_iter": 1,
                "random_state": 1,
            },
        ),
        (TClust(6, n_init=12), {"subsample": False}),
        (TClust(2), {"init": Mixture([1, 1], [[0, 0], [0.1, 0]], [np.eye(2)] * 2)}),
        (TClust(assignment="mixture", n_init=3), {"tol": 0.1}),
        (
            KBarycenter(n_init=1),
            {
                "n_clusters": 5,
                "alpha": 0.2,
                "init": "random",
                "n_init": 8,
                "max_iter": 1,
                "random_state": 1,
            },
        ),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) else type(value).__name__,
)
def test_every_option_changes_the_fit(model, changes):
    X = np.random.default_rng(0).exponential(size=(900, 2)) * [1, 3]

    def fit(**options):
        return sorted(clone(model).set_params(**{"random_state": 0} | options).fit(X).means_[:, 0])

    plain = fit()
    assert fit() == plain
    assert [name for name, value in changes.items() if fit(**{name: value}) == plain] == []


def test_n_jobs_reaches_the_random_starts(monkeypatch):
    seen, parallel = set(), _tclust_starts.Parallel
    monkeypatch.setattr(_tclust_starts, "_BATCH_VALUES", 1)
    monkeypatch.setattr(
        _tclust_starts, "Parallel", lambda n_jobs, **_: seen.add(n_jobs) or parallel()
    )
    TClust(n_init=2, n_jobs=3).fit(contaminated(0, 3, 0, 50))
    assert 3 in seen


@pytest.mark.parametrize(
    "options", [{"tol": 0.1}, {"n_init": 3}, {"subsample": False}, {"n_clusters": 2}], ids=str
)
def test_tclust_warns_of_options_that_it_cannot_use(options):
    start = Mixture([1], [[0, 0]], [np.eye(2)])
    with pytest.warns(UserWarning, match=f"{next(iter(options))} is set but has no effect"):
        TClust(init=start, **options).fit(contaminated(0, 1, 0, 50))
