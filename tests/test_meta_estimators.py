"""Frozen and handed-over templates, and what searches do with the estimators."""

import pickle
import warnings
from contextlib import contextmanager

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from optimalflow_sklearn import (
    CytometryMetaClusterer,
    GateTreeClassifier,
    OptimalFlowClassifier,
    TClust,
    TemplateAligner,
    gate_study,
)
from optimalflow_sklearn._runtime import warn_once
from optimalflow_sklearn.cli import main
from optimalflow_sklearn.gates import Axis, GateTree, Rectangle
from optimalflow_sklearn.model_selection import SampleKFold
from optimalflow_sklearn.preprocessing import Arcsinh, Preprocessor
from optimalflow_sklearn.templates import _consensus

pytestmark = pytest.mark.filterwarnings("ignore::optimalflow_sklearn.GatingWarning")


def flat(method="qda_template", **options):
    return OptimalFlowClassifier(method=method, check_samples=False, random_state=0, **options)


def tree_of(X):
    return GateTree({"high": Rectangle([Axis("M1")], [[X["M1"].median()], [np.inf]])})


def trees_by_cell(X):
    return pd.Series([tree_of(X)] * len(X), X.index)


@contextmanager
def told():
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield messages
    messages += [str(each.message) for each in caught]


@pytest.fixture
def fits(monkeypatch):
    """The names of the costly steps of fitting templates, each time that one is taken."""
    calls = []
    for owner, name in (_consensus, "build_template"), (CytometryMetaClusterer, "_pairwise"):
        function = getattr(owner, name)

        def spy(*args, name=name, function=function):
            calls.append(name)
            return function(*args)

        monkeypatch.setattr(owner, name, spy)
    return calls


@pytest.fixture(scope="module")
def frozen(cohort):
    return FrozenEstimator(CytometryMetaClusterer(2).fit(cohort.X, cohort.y))


@pytest.mark.parametrize("model", [flat("transport"), flat(), TemplateAligner()], ids=str)
def test_frozen_templates_are_not_fitted_again(cohort, frozen, fits, model):
    found = clone(model).set_params(templates=frozen).fit(cohort.X, cohort.y)
    assert fits == []
    plain = clone(model).set_params(templates__n_templates=2).fit(cohort.X, cohort.y)
    action = "predict_proba" if hasattr(model, "predict") else "transform"
    found = pickle.loads(pickle.dumps(found))
    np.testing.assert_array_equal(*(getattr(m, action)(cohort.X_new) for m in (found, plain)))


@pytest.mark.parametrize("method", ["qda_nearest", "classifier_nearest"])
def test_other_samples_join_the_nearest_frozen_template(cohort, frozen, method):
    before = joblib.hash(frozen)
    X, y = cohort.X_new.iloc[::-1, ::-1], cohort.y_new[::-1]
    model = flat(method, templates=frozen).fit(X, y)
    assert model.templates_.templates_ == frozen.templates_
    assert model.templates_.sample_labels_.tolist() == [1, 0]
    assert model.gate(cohort.X.loc["sample01"])[0].nearest_sample == "sample07"
    assert model.score(cohort.X, cohort.y) > 0.8
    assert joblib.hash(frozen) == before


def test_frozen_templates_know_their_samples_in_any_row_order(cohort, frozen, fits):
    model = flat(templates=frozen).fit(cohort.X[::-1], cohort.y[::-1])
    assert fits == []
    np.testing.assert_array_equal(model.templates_.distances_, frozen.distances_[::-1, ::-1])


def test_a_frozen_template_without_samples_is_left_out(cohort, frozen):
    with pytest.warns(UserWarning, match=r"template\(s\) '0'.*left out"):
        model = flat(templates=frozen).fit(cohort.X[800:1600], cohort.y[800:1600])
    assert model.templates_.templates_ == frozen.templates_[1:]
    assert model.gate(cohort.X.loc["sample00"])[0].nearest_sample == "sample01"


def test_frozen_templates_that_cannot_serve_are_refused(cohort, frozen):
    with pytest.raises(ValueError, match="which no training sample has"):
        flat(templates=frozen).fit(cohort.X, "my " + cohort.y.astype(str))
    with pytest.raises(ValueError, match="before freezing"):
        flat(templates=FrozenEstimator(CytometryMetaClusterer())).fit(cohort.X, cohort.y)
    with pytest.raises(TypeError, match="frozen TClust"):
        flat(templates=FrozenEstimator(TClust())).fit(cohort.X, cohort.y)


def test_a_tree_keeps_frozen_groups(cohort):
    names = ["sample00", "sample01", "sample03"]
    groups = CytometryMetaClusterer(3).fit(cohort.X.loc[names], cohort.y.loc[names])
    model = GateTreeClassifier(FrozenEstimator(groups), random_state=0)
    labels = model.fit(cohort.X, tree_of(cohort.X)).templates_.sample_labels_
    assert labels[[0, 1, 2, 3, 4]].tolist() == [0, 1, 0, 2, 0]
    assert len(groups.samples_) == 3
    assert len(model.fit(cohort.X[:1600], tree_of(cohort.X)).trees_) == 2
    with pytest.raises(ValueError, match="name the samples alike"):
        model.fit(cohort.X_new, tree_of(cohort.X))


@pytest.mark.parametrize("last", [flat(), TemplateAligner()], ids=str)
def test_a_pipeline_fits_its_templates_once(cohort, fits, last):
    first = CytometryMetaClusterer(2, passthrough=True)
    make_pipeline(first, last).fit(cohort.X, cohort.y)
    assert fits == ["_pairwise", "build_template", "build_template"]
    make_pipeline(FrozenEstimator(first), last).fit(cohort.X_new, cohort.y_new)
    assert last.templates_.templates_ == first.templates_


def test_a_table_that_changed_on_the_way_gets_its_own_templates(cohort, tmp_path):
    first = CytometryMetaClusterer(2, passthrough=True)
    table = first.fit_transform(cohort.X, cohort.y)
    table.to_parquet(tmp_path / "cells.parquet")
    table["M1"] += 100
    means = flat().fit(table, cohort.y).templates_.templates_[0].means
    np.testing.assert_allclose(means[:, 0], first.templates_[0].means[:, 0] + 100, rtol=1e-4)


def test_a_forest_in_the_place_of_the_networks_is_announced():
    with pytest.warns(UserWarning, match="random forest in the place of the networks"):
        model = OptimalFlowClassifier().set_params(classifier__n_estimators=5)
    assert model.classifier.n_estimators == 5
    with told() as messages:
        for meant in {"method": "classifier_nearest"}, {"classifier": RandomForestClassifier()}:
            OptimalFlowClassifier().set_params(classifier__n_estimators=5, **meant)
        model.set_params(classifier__n_estimators=6)
    assert messages == []


def test_a_tree_warns_of_leaks_and_idle_options(cohort):
    X, y = cohort.X, trees_by_cell(cohort.X)
    model = GateTreeClassifier(random_state=0, check_samples=False)
    with pytest.warns(UserWarning, match="templates__consensus is set but has no effect"):
        model.set_params(templates__consensus="kbarycenter").fit(X[::2], y[::2])
    for use in model.predict, model.gate, lambda X: model.score(X, tree_of(X)):
        with pytest.warns(UserWarning, match=r"Other cells of the sample.*SampleKFold"):
            use(X[1::2])
    with pytest.warns(UserWarning, match="the index of y names 6"):
        model.score(X.reset_index(drop=True), y)
    with told() as messages:
        model.predict(X[::2])
        model.predict(cohort.X_new)
    assert not any("Other cells" in message for message in messages)


def test_each_search_warns_once(cohort):
    X, y = cohort.X[:2400], cohort.y[:2400]
    model, folds = flat(vote=True), KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(model, {"templates__n_templates": [1, 2]}, cv=folds)
    for run in search.fit, search.fit, lambda X, y: cross_val_score(model, X, y, cv=folds):
        with told() as messages:
            run(X, y)
        assert [message[:11] for message in messages] == ["vote is set", "Other cells"]
    with told() as messages:
        model.fit(X, y).fit(X, y)
    assert len(messages) == 2


def test_a_worker_forgets_what_it_told_an_earlier_search():
    module = {"__name__": "sklearn.model_selection._validation", "warn": warn_once}
    exec("def _fold(): warn('idle'), warn('idle')", module)  # all that a worker sees of a search
    with told() as messages:
        module["_fold"]()
        module["_fold"]()
    assert messages == ["idle", "idle"]


def test_a_saved_search_gates_a_study(cohort, tmp_path, capsys):
    first = FrozenEstimator(Preprocessor(transformer=Arcsinh(5)).fit(cohort.X))
    grid = {"optimalflowclassifier__templates__n_templates": [1, 2]}
    search = GridSearchCV(make_pipeline(first, flat()), grid, cv=SampleKFold(2))
    new, paths = cohort.X_new.loc["sample06"], [tmp_path / "model.joblib", tmp_path / "new.csv"]
    new.to_csv(paths[1], index=False)
    joblib.dump(search.fit(cohort.X, cohort.y), paths[0])
    command = ["gate", *map(str, paths), "-o", str(tmp_path / "out"), "--aliases", "CD0=M1"]
    assert main(command) == 0
    study = gate_study(FrozenEstimator(search), {"new": new})
    counts = pd.Series(search.predict(new)).value_counts().to_dict()
    for table in study.statistics, pd.read_csv(tmp_path / "out" / "statistics.csv"):
        assert table.query("count > 0").set_index("population")["count"].to_dict() == counts
    joblib.dump(clone(search).set_params(refit=False).fit(cohort.X, cohort.y), paths[0])
    assert main(command) != 0
    assert "refit=True" in capsys.readouterr().err
