import io
import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier

import optimalflow_sklearn as of
from optimalflow_sklearn import _saving
from optimalflow_sklearn.cli import main
from optimalflow_sklearn.gating._classifier import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::optimalflow_sklearn.GatingWarning")


class OwnClassifier(of.OptimalFlowClassifier):
    pass


class PlainUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.startswith("numpy") or (module, name) == (_saving.__name__, "reopen")
        return super().find_class(module, name)


@pytest.mark.parametrize(
    "estimator",
    [
        *(of.OptimalFlowClassifier(method=method) for method in METHODS),
        of.CytometryMetaClusterer(consensus=of.KBarycenter(5)),
        of.TemplateAligner(),
        of.TClust(n_init=5),
        of.KBarycenter(n_init=1),
        of.FlowMeans(),
    ],
    ids=str,
)
def test_round_trip(estimator, cohort, tmp_path):
    model = clone(estimator).fit(cohort.X, cohort.y)
    joblib.dump(model, tmp_path / "model.joblib")
    loaded = joblib.load(tmp_path / "model.joblib")
    action = "predict" if hasattr(model, "predict") else "transform"
    expected = getattr(model, action)(cohort.X_new)
    np.testing.assert_array_equal(getattr(loaded, action)(cohort.X_new), expected)


def test_default_model_is_plain_data(cohort):
    model = of.OptimalFlowClassifier().fit(cohort.X, cohort.y)
    loaded = PlainUnpickler(io.BytesIO(pickle.dumps(model))).load()
    assert loaded.templates_.templates_ == model.templates_.templates_
    assert not loaded.templates_.templates_[0].means.flags.writeable


@pytest.mark.parametrize(
    "classifier", [None, make_pipeline(StandardScaler(), DecisionTreeClassifier(max_depth=4))]
)
def test_unfitted_parts_from_scikit_learn_are_plain_data_too(cohort, classifier):
    model = of.OptimalFlowClassifier(None, KMeans(4), classifier, "classifier_nearest")
    data = pickle.dumps(model.fit(cohort.X, cohort.y))
    loaded = PlainUnpickler(io.BytesIO(data)).load()
    assert b"_sklearn_version" not in data  # nor a pickle within the pickle
    assert repr(loaded) == repr(model)
    np.testing.assert_array_equal(loaded.predict(cohort.X_new), model.predict(cohort.X_new))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("broken", [None, "__setstate__", "predict"])
def test_a_fitted_classifier_of_another_version_works_or_names_both(
    cohort, broken, monkeypatch, tmp_path, capsys
):
    model = of.OptimalFlowClassifier(classifier=DecisionTreeClassifier(), check_samples=False)
    model.fit(cohort.X[:800], cohort.y[:800])
    with monkeypatch.context() as past:
        past.setattr(sklearn, "__version__", "1.0.2")
        joblib.dump(model, path := tmp_path / "model.joblib")
    if broken is None:
        assert (joblib.load(path).predict(cohort.X_new) == model.predict(cohort.X_new)).all()
        return
    monkeypatch.setattr(DecisionTreeClassifier, broken, lambda self, _: self.new_attribute)
    both = f"scikit-learn 1.0.2, and does not work with scikit-learn {sklearn.__version__}"
    with pytest.raises(ValueError, match=f"DecisionTreeClassifier.*{both}"):
        joblib.load(path)
    assert main(["gate", str(path), str(tmp_path), "-o", str(tmp_path / "out")]) != 0
    assert both in " ".join(capsys.readouterr().err.split())


def test_a_part_that_only_cloudpickle_can_send_reaches_a_worker():
    cloudpickle = pytest.importorskip("cloudpickle")
    part = FunctionTransformer(lambda cells: 2 * cells).fit(np.ones((1, 1)))
    model = pickle.loads(cloudpickle.dumps(of.OptimalFlowClassifier(classifier=part)))
    assert model.classifier.transform(np.ones((1, 1))) == 2


def test_a_name_stands_for_one_class_of_record():
    classes = _saving.record_classes()
    assert classes["Mixture"] == [of.Mixture]
    assert [name for name, found in classes.items() if len(found) > 1] == []


def test_a_subclass_keeps_its_class():
    copied = OwnClassifier(vote=True).__reduce_ex__(2)
    assert copied[1] == (OwnClassifier,)
    assert copied[2]["format_version"] == _saving.FORMAT_VERSION


def test_a_newer_format_is_refused(monkeypatch, tmp_path):
    with monkeypatch.context() as future:
        future.setattr(_saving, "FORMAT_VERSION", _saving.FORMAT_VERSION + 1)
        joblib.dump(of.TClust(), tmp_path / "model.joblib")
        state = of.TClust().__getstate__()
    with pytest.raises(ValueError, match=r"newer optimalflow_sklearn.*Upgrade"):
        joblib.load(tmp_path / "model.joblib")
    with pytest.raises(ValueError, match="newer optimalflow_sklearn"):
        of.TClust().__setstate__(state)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", range(1, _saving.FORMAT_VERSION + 1))
def test_models_of_every_format_still_open(version):
    stem = Path(__file__).parent / "fixtures" / f"format_{version}"
    models, saved = joblib.load(stem.with_suffix(".joblib")), np.load(stem.with_suffix(".npz"))
    cells = pd.DataFrame(saved["cells"], columns=saved["markers"].tolist())
    for name, model in models.items():
        clone(model)  # every parameter is there
        if name == "tree":
            blood = pd.DataFrame(saved["tree_cells"], columns=saved["tree_markers"].tolist())
            np.testing.assert_array_equal(model.predict(blood), saved[name])
        elif hasattr(model, "predict"):
            # A forest, trained when the sample arrives, may differ between scikit-learn versions.
            least = 0.97 if name == "classifier_nearest" else 1
            assert np.mean(model.predict(cells) == saved[name]) >= least, name
        else:
            np.testing.assert_allclose(model.transform(cells), saved[name], rtol=1e-3, atol=0.1)
    preprocessor, classifier = models["default"]
    (result,) = classifier.gate(preprocessor.transform(cells)).values()
    np.testing.assert_array_equal(result.labels, saved["default"])
