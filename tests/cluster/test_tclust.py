import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax
from scipy.stats import jarque_bera, multivariate_normal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks
from threadpoolctl import threadpool_limits

from optimalflow_sklearn.cluster._tclust import TClust
from optimalflow_sklearn.cluster._tclust_starts import _lumpiness, _removal_losses
from optimalflow_sklearn.gaussian._mixture import Mixture

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
restrictions = pytest.mark.parametrize("restriction", ["eigenvalue", "determinant"])
assignments = pytest.mark.parametrize("assignment", ["hard", "mixture"])


def make_cells(n=300, gap=12.0):
    rng = np.random.default_rng(0)
    y = np.arange(n) % 3
    return rng.normal(size=(n, 3)) * (1 + y[:, None] / 3) + gap * np.eye(3)[y], y


def fit(X, **parameters):
    starts = {} if "init" in parameters else {"n_init": 20}
    return TClust(**{**starts, "random_state": 0, **parameters}).fit(X)


@parametrize_with_checks([TClust(n_init=8), TClust(n_init=2, assignment="mixture", tol=1e-3)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("row", range(9))
def test_reaches_the_objective_of_r(shared, row):
    case = pd.read_csv(shared / "reference/tclust_cases.csv").iloc[row]
    X = pd.read_csv(shared / f"reference/{case['data']}.csv")
    model = TClust(**case["n_clusters":"assignment"], random_state=0).fit(X)
    assert (model.labels_ == -1).sum() == case["n_trimmed"]
    if np.isnan(case["objective"]):
        sizes = sorted(np.bincount(model.labels_ + 1)[1:], reverse=True)
        assert_allclose(sizes, np.array(case["sizes"].split(), dtype=int), atol=5)
    else:
        assert model.objective_ >= case["objective"] * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_random_starts_find_the_small_populations_of_a_large_sample(shared, seed):
    X = pd.read_parquet(shared / "data/euroflow_sim/c07.parquet").drop(columns="label")
    model = fit(X, n_clusters=10, restriction_factor=100, n_init=50, random_state=seed)
    assert model.objective_ >= -3_496_898


def test_removal_losses_match_rescoring_without_each_cluster():
    scores = np.random.default_rng(0).normal(size=(200, 4))
    scores[:, 2] = -np.inf
    floor = np.quantile(scores.max(axis=1), 0.1)
    whole, *rest = (
        part.max(axis=1).clip(min=floor).sum()
        for part in [scores, *(np.delete(scores, j, axis=1) for j in range(4))]
    )
    assert_allclose(_removal_losses(scores, 0.1), whole - np.array(rest))


def test_lumpiness_is_the_jarque_bera_statistic_of_the_kept_cells():
    X, y = make_cells()
    scores = np.eye(3)[y // 2]  # the first cluster holds two populations, the last none
    scores[:30] -= 5
    expected = [jarque_bera(X[30:][y[30:] // 2 == j, j]).statistic for j in range(2)]
    assert_allclose(_lumpiness(X, scores, np.eye(3), 0.1), [*expected, 0])


def test_max_iter_counts_every_step_on_all_the_cells():
    X, _ = make_cells(30_000, gap=1)
    with pytest.warns(ConvergenceWarning):
        model = fit(X, n_init=1, max_iter=5)
    assert model.n_iter_ == 5


def test_warm_start_ends_where_r_does(shared):
    new, gated = (pd.read_parquet(shared / f"data/euroflow_sim/c0{i}.parquet") for i in (7, 8))
    X = new.drop(columns="label")
    init = Mixture.from_cells(gated[X.columns], gated["label"], min_cells=100)
    model = TClust(init=init, restriction_factor=100).fit(X)
    assert model.objective_ == pytest.approx(-3493302.85477, rel=1e-6)
    assert (model.labels_ == -1).sum() == 2500


@restrictions
@assignments
@pytest.mark.parametrize("equal_weights", [False, True])
def test_outputs_follow_from_the_fitted_gaussians(restriction, assignment, equal_weights):
    X, _ = make_cells(gap=5)
    settings = {"restriction": restriction, "assignment": assignment}
    model = fit(X, alpha=0.07, restriction_factor=2, equal_weights=equal_weights, **settings)
    gaussians = map(multivariate_normal, model.means_, model.covariances_)
    joint = np.column_stack([g.logpdf(X) for g in gaussians]) + np.log(model.weights_)
    scores = joint.max(axis=1) if assignment == "hard" else logsumexp(joint, axis=1)
    labels = joint.argmax(axis=1)
    labels[scores.argsort()[:21]] = -1
    assert_array_equal(model.labels_, labels)
    assert_array_equal(model.predict(X), labels)
    assert_allclose(model.score_samples(X), scores)
    assert_allclose(model.predict_proba(X), softmax(joint, axis=1), atol=1e-12)
    assert model.objective_ == pytest.approx(scores[labels >= 0].sum())
    assert (np.ptp(model.weights_) == 0) == equal_weights
    measure = np.linalg.eigvalsh if restriction == "eigenvalue" else np.linalg.det
    spread = measure(model.covariances_)
    assert spread.max() / spread.min() == pytest.approx(2)


@restrictions
@assignments
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_objective_never_falls(restriction, assignment):
    X, _ = make_cells(gap=3)
    settings = {"restriction": restriction, "assignment": assignment, "restriction_factor": 3}
    path = [fit(X, n_clusters=5, n_init=1, max_iter=i, **settings).objective_ for i in range(1, 15)]
    assert np.diff(path).min() > -1e-8
    assert path[-1] > path[0]


@pytest.mark.parametrize("subsample", [True, False])
def test_row_order_jobs_and_threads_change_nothing(subsample):
    X, _ = make_cells(21_000, gap=6)
    X[:3000] = X[3000:6000]
    order = np.random.default_rng(1).permutation(len(X))
    with threadpool_limits(1):
        model = fit(X, n_init=70, subsample=subsample)
    other = clone(model).set_params(n_jobs=2).fit(X[order])
    assert_array_equal(other.labels_, model.labels_[order])
    assert_array_equal(other.covariances_, model.covariances_)
    assert other.objective_ == model.objective_


def test_mixture_start_keeps_its_order_and_may_be_singular():
    X, y = make_cells()
    means = [[0, 0, 12], [900, 900, 900], [12, 0, 0], [0, 12, 0]]
    for covariances in (np.zeros((4, 3, 3)), np.ones((4, 3, 3))):
        model = fit(X, init=Mixture(np.ones(4), means, covariances), alpha=0)
        assert_array_equal(model.labels_, np.array([2, 3, 0])[y])
        assert_allclose(model.weights_, [1 / 3, 0, 1 / 3, 1 / 3])
        assert_allclose(model.means_[1], 900)
        assert model.predict([[900, 900, 900]])[0] not in (-1, 1)


@assignments
def test_tight_clusters_far_apart_keep_their_covariances(assignment):
    noise, y = make_cells(gap=0)
    X = 1e-4 * noise + 1e6 * np.eye(3)[y]
    model = fit(X, init=Mixture.from_cells(X, y), alpha=0, assignment=assignment)
    expected = [np.cov(X[y == j].T, bias=True) for j in range(3)]
    assert_allclose(model.covariances_, expected, atol=1e-12)


def test_determinant_restriction_ignores_units():
    X, y = make_cells()
    model, other = (
        fit(cells, init=Mixture.from_cells(cells, y), restriction="determinant")
        for cells in (X, X * [1e-4, 1, 1e6])
    )
    assert_array_equal(model.labels_, other.labels_)
    assert other.objective_ == pytest.approx(model.objective_ - 285 * np.log(100))


@restrictions
@assignments
@pytest.mark.parametrize("quirk", ["constant", "copied marker", "copied rows", "points", "outlier"])
def test_degenerate_cells(restriction, assignment, quirk):
    X, y = make_cells()
    X = {
        "constant": np.c_[X, np.full(300, 0.1)],
        "copied marker": np.c_[X, X[:, 0]],
        "copied rows": np.tile(X[:150], (2, 1)),
        "points": X[y],
        "outlier": np.r_[[[1e12, 0, 0]], X[1:]],
    }[quirk]
    model = fit(X, restriction=restriction, assignment=assignment)
    kept = model.labels_ >= 0
    assert kept.sum() >= 285
    assert adjusted_rand_score(y[kept], model.labels_[kept]) == 1
    assert_array_equal(model.predict(X), model.labels_)


def test_too_few_cells():
    X, y = make_cells()
    with pytest.raises(ValueError, match=r"n_samples=3 cells leaves 2, too few for 3"):
        fit(X[:3])
    assert fit(X[:2], init=Mixture.from_cells(X, y), alpha=0).labels_.tolist() == [0, 1]


def test_markers_are_matched_by_name():
    cells, y = make_cells()
    X = pd.DataFrame(cells, columns=["CD3", "CD4", "CD8"])
    model = fit(X)
    assert_array_equal(model.predict(X[["CD8", "CD3", "CD4"]]), model.labels_)
    with pytest.raises(ValueError, match="CD4"):
        model.predict(X.drop(columns="CD4"))
    with pytest.raises(ValueError, match="CD8"):
        fit(X.assign(CD8=np.nan))
    with pytest.raises(ValueError, match="'CD4' has values beyond"):
        model.predict(X.assign(CD4=-1e200))
    with pytest.raises(ValueError, match="init has 2 markers but X has 3"):
        fit(X, init=Mixture.from_cells(cells[:, :2], y))


def test_warns_when_out_of_steps():
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        model = fit(make_cells(gap=2)[0], n_init=1, max_iter=1)
    assert (model.converged_, model.n_iter_) == (False, 1)
