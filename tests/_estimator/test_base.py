import pickle

import pytest
from sklearn.exceptions import NotFittedError

from optimalflow_sklearn import CytometryMetaClusterer, FlowMeans, KBarycenter, TClust
from optimalflow_sklearn._migrations import upgrade_estimator
from optimalflow_sklearn.preprocessing import Arcsinh, Preprocessor


@pytest.mark.parametrize(
    ("model", "bad"),
    [
        (TClust(n_init=2), {"n_clusters": 10**6}),
        (KBarycenter(2, n_init=1), {"n_clusters": 10**6}),
        (CytometryMetaClusterer(clustering="dbscan", noise="drop"), {"eps": 1e-9}),
        (Preprocessor(transformer=Arcsinh(5)), {"transformer": Arcsinh(-1)}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_failed_fit_changes_nothing(cohort, model, bad):
    before = pickle.dumps(model.fit(cohort.X, cohort.y).set_params(**bad))
    with pytest.raises(ValueError, match=r"cluster|noise|cofactor"):
        model.fit(cohort.X.iloc[:, ::-1], cohort.y)
    assert pickle.dumps(model) == before


def test_an_interrupted_first_fit_leaves_the_model_unfitted(cohort, monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr("sklearn.cluster.KMeans.fit", interrupt)
    model = FlowMeans()
    with pytest.raises(KeyboardInterrupt):
        model.fit(cohort.X)
    with pytest.raises(NotFittedError):
        model.predict(cohort.X)
    assert vars(model) == vars(FlowMeans())


def test_a_later_format_keeps_what_the_second_saved(cohort):
    templates = CytometryMetaClusterer().fit(cohort.X, cohort.y)
    barycenters = KBarycenter(2, n_init=1).fit(cohort.X[:100])
    score = barycenters.score(cohort.X[:100])
    for model in (templates, barycenters):
        upgrade_estimator(model, 2)
    assert list(templates._fingerprints) == list(templates.samples_)
    assert barycenters.score(cohort.X[:100]) == score
