"""Steps that hand on samples and templates, and the warnings when that goes wrong."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from optimalflow_sklearn import (
    CytometryMetaClusterer,
    KBarycenter,
    OptimalFlowClassifier,
    TClust,
    TemplateAligner,
)
from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.model_selection import SampleKFold
from optimalflow_sklearn.preprocessing import Arcsinh


def qda(**options):
    return OptimalFlowClassifier(method="qda_template", check_samples=False, **options)


def names_of(X):
    return X.index.get_level_values("sample").to_numpy()


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.fixture(scope="module")
def model(cohort):
    return qda(random_state=0).fit(cohort.X, cohort.y)


@pytest.mark.parametrize("form", ["table", "list", "dict", "groups"])
def test_the_classifier_uses_the_templates_of_the_step_before(cohort, form):
    X, y, options = cohort.X, cohort.y, {}
    if form == "groups":
        X, options = X.to_numpy(), {"cytometrymetaclusterer__groups": names_of(X)}
    elif form != "table":
        X, y = ({name: part.loc[name] for name in np.unique(names_of(X))} for part in (X, y))
        X, y = (X, y) if form == "dict" else (list(X.values()), list(y.values()))
    grouping = CytometryMetaClusterer(3, consensus="kbarycenter", passthrough=True)
    new = cohort.X_new.loc["sample06"]
    with quiet():
        pipeline = make_pipeline(grouping, qda()).fit(X, y, **options)
        labels = pipeline.predict(new.to_numpy() if form == "groups" else new)
    assert pipeline[1].templates_.templates_ == [
        template._replace(markers=None) for template in grouping.templates_
    ]
    assert pipeline[1].n_features_in_ == 5
    assert np.mean(labels == cohort.y_new["sample06"]) > 0.9


def test_a_search_tunes_both_steps(cohort):
    pipeline = make_pipeline(CytometryMetaClusterer(passthrough=True), qda())
    grid = {
        "cytometrymetaclusterer__n_templates": [1, 2],
        "optimalflowclassifier__reject_below": [None, 0.99],
    }
    search = GridSearchCV(pipeline, grid, cv=SampleKFold(2), refit=False).fit(cohort.X, cohort.y)
    assert len(set(search.cv_results_["mean_test_score"])) == 4
    assert search.best_params_["optimalflowclassifier__reject_below"] is None


def test_passthrough_serves_any_next_step(cohort):
    grouping = CytometryMetaClusterer(2, passthrough=True)
    pipeline = make_pipeline(grouping, LinearDiscriminantAnalysis()).fit(cohort.X, cohort.y)
    assert pipeline.score(cohort.X_new, cohort.y_new) > 0.9
    table = grouping.transform(cohort.X_new)
    assert list(table) == [*cohort.X, "cytometrymetaclusterer0", "cytometrymetaclusterer1"]
    assert list(table) == list(grouping.get_feature_names_out())
    aligned = make_pipeline(grouping, TemplateAligner()).fit_transform(cohort.X, cohort.y)
    assert list(aligned) == list(cohort.X)


def test_distances_without_markers_or_templates_are_refused(cohort):
    pipeline = make_pipeline(CytometryMetaClusterer(), OptimalFlowClassifier())
    with pytest.raises(ValueError, match=r"no markers.*passthrough=True"):
        pipeline.fit(cohort.X, cohort.y)
    distances = pipeline[0].transform(cohort.X).to_numpy()
    with pytest.raises(ValueError, match=r"no markers.*passthrough=True"):
        pipeline[1].fit(distances, cohort.y, groups=names_of(cohort.X))
    scaler = StandardScaler().set_output(transform="pandas")
    pipeline = make_pipeline(CytometryMetaClusterer(passthrough=True), scaler, qda())
    with pytest.raises(ValueError, match="directly before"):
        pipeline.fit(cohort.X, cohort.y)


@pytest.mark.parametrize("step", [TClust(6, n_init=5), KBarycenter(6, n_init=1)], ids=str)
def test_clusterers_are_steps_that_keep_the_samples(cohort, step):
    pipeline = make_pipeline(step.set_params(random_state=0), qda()).fit(cohort.X, cohort.y)
    assert len(pipeline[1].templates_.samples_) == 6
    assert list(pipeline[1].feature_names_in_) == list(step.get_feature_names_out())
    assert pipeline.score(cohort.X_new, cohort.y_new) > 0.8


@pytest.mark.parametrize(
    "step", [Arcsinh(), CytometryMetaClusterer(), TClust(n_init=2), KBarycenter(n_init=1)], ids=str
)
def test_polars_output(cohort, step):
    polars = pytest.importorskip("polars")
    new = cohort.X_new.loc["sample06"]
    expected = step.fit(cohort.X, cohort.y).transform(new)
    found = step.set_output(transform="polars").transform(new)
    assert isinstance(found, polars.DataFrame)
    assert found.columns == list(expected)
    np.testing.assert_array_equal(found.to_numpy(), expected)


def test_anndata_is_a_table(cohort, model):
    anndata = pytest.importorskip("anndata")

    def annotated(X):
        obs = pd.DataFrame({"sample": names_of(X)}, index=map(str, range(len(X))))
        return anndata.AnnData(X.to_numpy(), obs, pd.DataFrame(index=X.columns))

    expected, new = model.predict(cohort.X_new), annotated(cohort.X_new.iloc[:, ::-1])
    again = qda(random_state=0).fit(annotated(cohort.X), cohort.y.to_numpy())
    np.testing.assert_array_equal(again.predict(new), expected)
    np.testing.assert_array_equal(model.predict([new[:800]])[0], expected[:800])
    np.testing.assert_array_equal(model.predict({"a": new[800:]})["a"], expected[800:])
    assert [len(test) for _, test in SampleKFold(2).split(new)] == [800, 800]
    for clusterer in (TClust(n_init=2), KBarycenter(n_init=1)):
        assert list(clusterer.fit(new).feature_names_in_) == list(new.var_names)


def test_samples_pooled_on_the_way_are_noticed(cohort):
    X, new = cohort.X.to_numpy(), cohort.X_new.to_numpy()
    for estimator in (qda(), CytometryMetaClusterer(), TemplateAligner()):
        estimator.fit(X, cohort.y, groups=names_of(cohort.X))
        apply = getattr(estimator, "predict", None) or estimator.transform
        with pytest.warns(UserWarning, match=r"seems to pool several.*both fit and predict"):
            apply(new)
        with quiet():
            apply(new, groups=names_of(cohort.X_new))


def test_shuffled_pooled_samples_are_noticed_by_size_or_by_y(cohort):
    model = OptimalFlowClassifier(method="qda_template").fit(cohort.X, cohort.y)
    X = pd.concat([cohort.X_new, cohort.X_new + 1.5]).sample(frac=1, random_state=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.predict(X.reset_index(drop=True))
        model.score(cohort.X_new.reset_index(drop=True), cohort.y_new)
    messages = " ".join(str(each.message) for each in caught)
    assert "3,200 cells where no training sample had more than 800" in messages
    assert "the index of y names 2" in messages


@pytest.mark.parametrize("order", ["random", "label", "marker", "drift"])
def test_one_ordinary_sample_is_not_taken_for_several(model, order):
    X, y = (part.loc["sample01"] for part in make_cytometries(2, 9000, 5, 4, 2, random_state=0))
    if order == "drift":
        X = X + np.linspace(0, 0.08, len(X))[:, None]
    elif order != "random":
        X = X.iloc[np.argsort((y if order == "label" else X["M2"]).to_numpy(), kind="stable")]
    with quiet():
        model.predict(X)


def test_the_remedy_for_a_search_on_arrays_works(cohort):
    X, y, groups = cohort.X.to_numpy(), cohort.y.to_numpy(), names_of(cohort.X)
    search = GridSearchCV(qda(), {}, cv=GroupKFold(2), error_score="raise")
    with pytest.warns(UserWarning, match="X names no samples") as caught:
        search.fit(X, y, groups=groups)
    remedy = 'pd.DataFrame(X).set_axis(pd.Index(groups, name="sample"))'
    assert remedy in str(caught[0].message)
    with quiet():
        search.fit(pd.DataFrame(X).set_axis(pd.Index(groups, name="sample")), y, groups=groups)
    assert len(search.best_estimator_.templates_.samples_) == 6


@pytest.mark.parametrize("cv", [2, KFold(2, shuffle=True, random_state=0)], ids=str)
def test_splitting_by_cell_warns(cohort, cv):
    X = cohort.X if cv == 2 else cohort.X.droplevel("cell")
    with pytest.warns(UserWarning, match=r"Other cells of the sample.*SampleKFold"):
        cross_val_score(qda(), X, cohort.y.to_numpy(), cv=cv, scoring="accuracy")


def test_training_samples_and_namesakes_are_not_taken_for_a_split(cohort, model):
    with quiet():
        model.predict(cohort.X[:1200])
        model.predict(make_cytometries(2, 800, 5, 4, random_state=1)[0])


def test_ungated_samples_are_clustered_alike_in_both_steps(cohort):
    first = CytometryMetaClusterer(2, passthrough=True, clusterer=KMeans(2, n_init=1))
    aligner = make_pipeline(first, TemplateAligner()).fit(cohort.X[:1600])[-1]
    assert aligner.templates_.mixtures_ == first.mixtures_
