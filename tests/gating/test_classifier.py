import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.ensemble import RandomForestClassifier
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import LinearSVC

from optimalflow_sklearn import CytometryMetaClusterer, FlowMeans, OptimalFlowClassifier, TClust
from optimalflow_sklearn.gating._options import METHODS
from optimalflow_sklearn.metrics import weighted_f_measure

pytestmark = pytest.mark.filterwarnings("ignore::optimalflow_sklearn.GatingWarning")
ONE_OF_EACH_KIND = ["transport", "qda_template", "classifier_nearest", "label_transfer"]


def new_model(method=METHODS[0], consensus="pooling", **options):
    if method == "classifier_nearest":
        options.setdefault("classifier", RandomForestClassifier(10))
    templates = CytometryMetaClusterer(2, consensus=consensus)
    return OptimalFlowClassifier(templates, method=method, random_state=0, **options)


def accuracy(model, cohort):
    return np.mean(model.fit(cohort.X, cohort.y).predict(cohort.X_new) == cohort.y_new)


@pytest.mark.parametrize("consensus", ["density", "kbarycenter"])
@pytest.mark.parametrize("method", METHODS[1:])
def test_the_paper_s_methods_with_an_unlabelled_consensus(cohort, method, consensus):
    assert accuracy(new_model(method, consensus), cohort) > 0.85


@pytest.mark.parametrize(
    "options",
    [
        {"clusterer": TClust(alpha=0.05)},
        {"clusterer": GaussianMixture()},
        {"clusterer": KMeans(8)},
        {"clusterer": AgglomerativeClustering(8)},
        {"clusterer": FlowMeans(8)},
        {"vote": True},
        {"transfer_score": "weighted"},
        {"max_cells": None},
        {"max_cells": 400},
        {"method": "hungarian", "vote": True},
        {"method": "classifier_nearest", "classifier": LinearSVC()},
        {"method": "classifier_nearest", "classifier": KNeighborsClassifier()},
    ],
    ids=str,
)
def test_options(cohort, options):
    assert accuracy(new_model(**{"method": "label_transfer", **options}), cohort) > 0.8


def test_qda_is_bayes_rule_under_the_template(cohort):
    model = new_model("qda_template").fit(cohort.X, cohort.y)
    X = cohort.X_new.loc["sample07"]
    template = model.templates_.templates_[model.gate(X)[0].template]
    parts = zip(template.weights, template.means, template.covariances, strict=True)
    joint = np.column_stack([w * multivariate_normal(m, c).pdf(X) for w, m, c in parts])
    found = pd.DataFrame(model.predict_proba(X), columns=model.classes_)[template.labels]
    np.testing.assert_allclose(found, joint / joint.sum(axis=1, keepdims=True), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_outputs_agree_and_depend_on_the_sample_alone(cohort, method):
    model = new_model(method).fit(cohort.X, cohort.y)
    labels = pd.Series(model.predict(cohort.X_new), cohort.X_new.index)
    assert np.mean(labels == cohort.y_new) > 0.85
    probabilities = model.predict_proba(cohort.X_new)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-6)
    np.testing.assert_array_equal(model.classes_[probabilities.argmax(axis=1)], labels)

    result = model.gate(cohort.X_new)["sample07"]
    np.testing.assert_array_equal(result.labels, labels["sample07"])
    np.testing.assert_allclose(result.confidence, probabilities[800:].max(axis=1))
    assert result.proportions["Debris"] == np.mean(result.labels == "Debris")
    assert result.template == 1
    assert result.nearest_sample in ("sample01", "sample03", "sample05")
    assert 0 < result.distance < 0.5

    shuffled = cohort.X_new.sample(frac=1, random_state=0).iloc[:, ::-1]
    model.set_params(n_jobs=2)
    np.testing.assert_array_equal(model.predict(shuffled), labels[shuffled.index])
    (alone,) = model.predict([cohort.X_new.loc["sample07"]])
    np.testing.assert_array_equal(alone, labels["sample07"])


def test_training_row_order_and_n_jobs_do_not_matter(cohort):
    order = np.concatenate([np.random.default_rng(i).permutation(800) + 800 * i for i in range(6)])
    shuffled = new_model(n_jobs=2).fit(cohort.X.iloc[order], cohort.y.iloc[order])
    expected = new_model().fit(cohort.X, cohort.y).predict(cohort.X_new)
    np.testing.assert_array_equal(shuffled.predict(cohort.X_new), expected)


def test_score_is_the_mean_f_measure_over_samples(cohort):
    model = new_model().fit(cohort.X, cohort.y)
    X, y = cohort.X_new[500:], cohort.y_new[500:]
    each = [
        weighted_f_measure(y[name], model.predict(X.loc[name])) for name in ("sample06", "sample07")
    ]
    assert model.score(X, y) == pytest.approx(np.mean(each))
    names = sorted(set(y))
    assert model.score(X, y.map(dict(zip(names, np.roll(names, 1), strict=True)))) < 0.05


@pytest.mark.parametrize("kind", [object, "category", "string", "Int64", float, list])
def test_label_types_and_missing_labels(cohort, kind):
    numbers = {name: 10 * i for i, name in enumerate(sorted(set(cohort.y)))}
    y = cohort.y.map(numbers) if kind in ("Int64", float) else cohort.y
    labelled = np.arange(len(y)) % 4 > 0
    gappy = y.astype(object).where(labelled)
    method = "transport" if kind is float else "qda_template"  # they read labels alike
    model = new_model(method).fit(cohort.X, list(gappy) if kind is list else gappy.astype(kind))
    assert model.classes_.tolist() == sorted(set(y))
    expected = new_model(method).fit(cohort.X[labelled], y[labelled]).predict(cohort.X_new)
    np.testing.assert_array_equal(model.predict(cohort.X_new), expected)


@pytest.mark.parametrize(("numeric", "unassigned"), [(False, "unassigned"), (True, -1)])
def test_reject_below(cohort, numeric, unassigned):
    y = pd.factorize(cohort.y)[0] if numeric else cohort.y
    blurred = cohort.X_new + np.random.default_rng(0).normal(size=cohort.X_new.shape)
    result = new_model(reject_below=0.9).fit(cohort.X, y).gate(blurred)["sample06"]
    np.testing.assert_array_equal(result.labels == unassigned, result.confidence < 0.9)
    assert 0 < result.proportions[unassigned] < 1


@pytest.mark.parametrize("method", ONE_OF_EACH_KIND)
@pytest.mark.parametrize(
    "change",
    [
        lambda X: X.assign(constant=7.3),
        lambda X: X.assign(twin=X["M1"]),
        lambda X: X * 1e-4,
        lambda X: X * 1e6,
        lambda X: X.astype("float32"),
    ],
    ids=["constant marker", "repeated marker", "tiny", "huge", "float32"],
)
def test_awkward_values_keep_the_labels(cohort, method, change):
    model = new_model(method).fit(change(cohort.X), cohort.y)
    assert np.mean(model.predict(change(cohort.X_new)) == cohort.y_new) > 0.85


@pytest.mark.parametrize("method", ONE_OF_EACH_KIND)
def test_duplicated_rows_and_tiny_samples(cohort, method):
    model = new_model(method).fit(pd.concat([cohort.X] * 2), pd.concat([cohort.y] * 2))
    repeated = model.predict(pd.concat([cohort.X_new] * 3))
    assert np.mean(repeated == np.tile(cohort.y_new, 3)) > 0.85
    for n_cells in (1, 3):
        (result,) = model.gate(cohort.X_new[:n_cells]).values()
        assert len(result.labels) == n_cells
        assert any("too few" in warning for warning in result.warnings)


def test_errors_name_their_cause(cohort):
    model = new_model().fit(cohort.X, cohort.y)
    with pytest.raises(ValueError, match=r"'sample06' lacks the marker.*M2"):
        model.predict(cohort.X_new.drop(columns="M2"))
    unlabelled = cohort.y.mask(cohort.X.index.get_level_values("sample") == "sample02")
    with pytest.raises(ValueError, match="'sample02': No population"):
        new_model().fit(cohort.X, unlabelled)
    with pytest.raises(ValueError, match="'method' parameter"):
        new_model("qda").fit(cohort.X, cohort.y)
