"""The less usual forms of input, and `set_output`, across the estimators."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import dok_array
from sklearn import clone, config_context
from sklearn.pipeline import make_pipeline

from optimalflow_sklearn import CytometryMetaClusterer, OptimalFlowClassifier
from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.model_selection import LeaveOneSampleOut
from optimalflow_sklearn.preprocessing import Arcsinh, Logicle, Preprocessor

X, Y = make_cytometries(3, 300, 3, 3, random_state=0)
SAMPLES = X.index.get_level_values("sample")
TABLES, LABELS = ([data.loc[name] for name in SAMPLES.unique()] for data in (X, Y))
TRANSFORMERS = [Arcsinh(), Logicle(), Preprocessor(), CytometryMetaClusterer(random_state=0)]
CLASSIFIER = OptimalFlowClassifier(method="qda_template", random_state=0)


@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)
@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray])
def test_set_output_gives_a_frame_for_each_sample(transformer, form):
    tables = list(map(form, TABLES))
    plain = clone(transformer).fit(tables, LABELS)
    framed = clone(clone(transformer).set_output(transform="pandas"))
    results = [framed.fit_transform(tables, LABELS), [framed.transform(t) for t in tables]]
    with config_context(transform_output="pandas"):
        results.append(plain.transform(dict(enumerate(tables))).values())
    for result in results:
        for frame, expected in zip(result, plain.transform(tables), strict=True):
            assert list(frame.columns) == list(plain.get_feature_names_out())
            np.testing.assert_allclose(frame, expected)


def test_pipeline_with_set_output_takes_a_list():
    plain = make_pipeline(Preprocessor(), clone(CLASSIFIER))
    framed = clone(plain).set_output(transform="pandas")
    np.testing.assert_array_equal(*(m.fit(TABLES, LABELS).predict(TABLES) for m in (plain, framed)))


def test_tuples_name_samples():
    groups = [("patient", name) for name in SAMPLES]
    names = list(dict.fromkeys(groups))
    model = clone(CLASSIFIER).fit(X, Y, groups=groups)
    assert model.templates_.samples_.tolist() == names
    results = model.gate(X, groups=groups)
    assert list(results) == [result.nearest_sample for result in results.values()] == names
    assert model.score(X, Y, groups=groups) == clone(CLASSIFIER).fit(X, Y).score(X, Y)
    assert LeaveOneSampleOut().get_n_splits(X, groups=groups) == 3
    assert list(model.gate(TABLES, groups=names)) == names


@pytest.mark.parametrize("estimator", [*TRANSFORMERS, CLASSIFIER], ids=repr)
def test_iterators_and_sparse_data_get_clear_errors(estimator):
    for samples in (iter(TABLES), (t for t in TABLES), dict(enumerate(TABLES)).values()):
        with pytest.raises(TypeError, match=r"Pass a list: list\(X\)"):
            clone(estimator).fit(samples, LABELS)
    with pytest.raises(TypeError, match=r"[Ss]parse data"):
        clone(estimator).fit(dok_array(X.to_numpy()), Y)


def test_an_iterator_of_labels_gets_a_clear_error():
    with pytest.raises(TypeError, match=r"list\(y\)"):
        clone(CLASSIFIER).fit(TABLES, iter(LABELS))


def test_fit_reports_a_number_written_in_two_ways_and_keeps_both():
    numbers = [pd.factorize(labels, sort=True)[0] for labels in LABELS]
    labels = [
        n.astype(kind).astype(str) for n, kind in zip(numbers, (int, float, int), strict=True)
    ]
    with pytest.warns(UserWarning, match="one number.*'1' and '1.0'.*Int64"):
        model = clone(CLASSIFIER).fit(TABLES, labels)
    assert {"1", "1.0"} <= set(model.classes_)
