"""The estimators that work on whole samples, inside scikit-learn's machinery."""

import subprocess
import sys

import joblib
import numpy as np
import pytest
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from optimalflow_sklearn import CytometryMetaClusterer, OptimalFlowClassifier, TemplateAligner
from optimalflow_sklearn.model_selection import SampleKFold
from optimalflow_sklearn.preprocessing import Arcsinh

ADAPTS = {"check_methods_subset_invariance": "A cell's result depends on its whole sample."}


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [
        CytometryMetaClusterer(),
        OptimalFlowClassifier(),
        OptimalFlowClassifier(method="qda_template"),
        TemplateAligner(),
    ],
    # On the check's data, QDA has one template and so nothing to adapt.
    expected_failed_checks=lambda model: {} if "qda" in getattr(model, "method", "") else ADAPTS,
)
def test_estimator_checks(estimator, check):
    check(estimator)


def new_pipeline():
    classifier = OptimalFlowClassifier(templates=CytometryMetaClusterer(), random_state=0)
    return make_pipeline(Arcsinh(), classifier)


@pytest.mark.parametrize(("routing", "scoring"), [(False, "f1_macro"), (True, None)])
def test_grid_search(cohort, routing, scoring):
    grid = {
        "optimalflowclassifier__templates__n_templates": [1, 2],
        "optimalflowclassifier__method": ["qda_template", "hungarian"],
        "optimalflowclassifier__clusterer__alpha": [0.02],
    }
    search = GridSearchCV(
        new_pipeline(), grid, scoring=scoring, cv=SampleKFold(3), n_jobs=2, error_score="raise"
    )
    with config_context(enable_metadata_routing=routing):
        search.fit(cohort.X, cohort.y)
        assert len(set(search.cv_results_["mean_test_score"])) == 4
        assert np.mean(search.predict(cohort.X_new) == cohort.y_new) > 0.9


def test_cross_val_predict_gates_each_sample_alone(cohort):
    with config_context(enable_metadata_routing=True):
        predicted = cross_val_predict(new_pipeline(), cohort.X, cohort.y, cv=SampleKFold(3))
    train, test = next(SampleKFold(3).split(cohort.X))
    model = new_pipeline().fit(cohort.X.iloc[train], cohort.y.iloc[train])
    alone = [model.predict(part) for _, part in cohort.X.iloc[test].groupby("sample")]
    np.testing.assert_array_equal(predicted[test], np.concatenate(alone))


def test_routed_groups_reach_fit_and_score(cohort):
    groups = cohort.X.index.get_level_values("sample").to_numpy()
    with config_context(enable_metadata_routing=True):
        routed = OptimalFlowClassifier(random_state=0).set_fit_request(groups=True)
        routed.set_score_request(groups=True)
        search = GridSearchCV(make_pipeline(StandardScaler(), routed), {}, cv=SampleKFold(3))
        search.fit(cohort.X.to_numpy(), cohort.y, groups=groups)
    scaler = StandardScaler().set_output(transform="pandas")
    pipeline = make_pipeline(scaler, OptimalFlowClassifier(random_state=0))
    by_index = GridSearchCV(pipeline, {}, cv=SampleKFold(3)).fit(cohort.X, cohort.y)
    assert search.best_score_ == pytest.approx(by_index.best_score_)


def test_saved_pipeline_labels_alike_in_a_new_process(cohort, tmp_path):
    model = new_pipeline().fit(cohort.X, cohort.y)
    joblib.dump((model, cohort.X_new), tmp_path / "model.joblib")
    script = "import joblib; m, X = joblib.load('model.joblib'); joblib.dump(m.predict(X), 'out')"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(joblib.load(tmp_path / "out"), model.predict(cohort.X_new))
