"""Each option of the classifier changes what it should, or says that it cannot."""

import warnings

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.dummy import DummyClassifier
from sklearn.mixture import GaussianMixture

from optimalflow_sklearn import CytometryMetaClusterer, OptimalFlowClassifier, TemplateAligner
from optimalflow_sklearn.gating._options import METHODS, find_idle_options


def new_model(method="qda_template", **options):
    model = OptimalFlowClassifier(method=method, check_samples=False, random_state=0)
    return model.set_params(**options)


@pytest.mark.filterwarnings("ignore:Setting an option of classifier")
@pytest.mark.parametrize(
    ("option", "value", "users"),
    [
        ("templates__consensus", "density", METHODS[1:]),
        ("clusterer", KMeans(), METHODS[1:]),
        ("clusterer__alpha", 0.1, METHODS[1:]),
        ("clusterer__n_clusters", 5, ()),
        ("classifier", DummyClassifier(), ("transport", "classifier_nearest")),
        ("classifier__max_depth", 1, ("transport", "classifier_nearest")),
        ("align", None, ("transport",)),
        ("refine", False, ("transport",)),
        ("borrow", False, ("transport",)),
        ("calibrate", False, ("transport",)),
        ("vote", True, ("label_transfer", "hungarian", "edge_cover")),
        ("transfer_score", "weighted", ("label_transfer",)),
        ("ground", "kl", ("label_transfer", "hungarian")),
        ("templates__n_templates", 2, METHODS),
        ("class_weight", "balanced", METHODS),
    ],
)
def test_an_option_is_idle_under_the_methods_that_do_not_use_it(option, value, users):
    for method in METHODS:
        model = new_model(method, **{option: value})
        idle = find_idle_options(model, model.templates or CytometryMetaClusterer())
        assert list(idle) == ([] if method in users else [option])
        assert all(repr(user) in reason for reason in idle.values() for user in users)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vote": True}, "vote is set but has no effect.*'qda_template'.*'label_transfer'"),
        ({"templates__eps": 0.1}, "ignores eps, which is for 'dbscan'"),
        ({"templates__clusterer": KMeans()}, "templates__clusterer is set"),
        ({"templates__passthrough": True}, "templates__passthrough is set"),
        ({"clusterer": GaussianMixture(4)}, "clusterer__n_components is set"),
    ],
)
def test_fit_warns_once_of_an_idle_option(training, options, message):
    with pytest.warns(UserWarning, match=message) as caught:
        new_model(**options).fit(*training).predict(training[0][0])
    assert len(caught) == 1


def test_defaults_are_not_idle_but_the_aligner_has_no_use_for_a_consensus(training):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        new_model(templates=CytometryMetaClusterer()).fit(*training)
    with pytest.warns(UserWarning, match="templates__consensus is set"):
        TemplateAligner(CytometryMetaClusterer(consensus="density")).fit(*training)


@pytest.mark.parametrize(
    "options", [{"method": "transport", "refine": False, "calibrate": False}, {}], ids=str
)
def test_class_weight_is_a_prior(draw, options):
    (cells, labels), (X, _) = draw(0, spread=1.5), draw(1, spread=1.5)
    training = [cells], [labels]
    plain = new_model(**options).fit(*training).predict_proba(X)
    for class_weight, factors in [
        ({"NK": 50}, [1, 50, 1, 1]),
        ("balanced", [1 / 300, 1 / 300, 1 / 900, 1 / 500]),
    ]:
        model = new_model(**options, class_weight=class_weight).fit(*training)
        expected = plain * factors / (plain @ factors)[:, None]
        assert (expected.argmax(axis=1) != plain.argmax(axis=1)).any()
        np.testing.assert_allclose(model.predict_proba(X), expected, atol=1e-6)
        np.testing.assert_array_equal(model.predict(X), model.classes_[expected.argmax(axis=1)])


@pytest.mark.parametrize("weights", [{"Nk": 2}, {"NK": -1}, {"NK": "2"}, {"NK": np.nan}])
def test_bad_class_weights_are_refused(training, weights):
    with pytest.raises(ValueError, match="class_weight"):
        new_model(class_weight=weights).fit(*training)


def test_max_cells_limits_what_the_clusterer_sees(training):
    seen = []

    class Spy(KMeans):
        def fit_predict(self, X):
            seen.append(len(X))
            return super().fit_predict(X)

    for max_cells in (150, None):
        new_model(clusterer=Spy(4), max_cells=max_cells).fit(*training).predict(training[0][0])
    assert seen == [150, 2000]


def test_random_state_seeds_the_parts(training):
    def guesses(seed):
        options = {"classifier": DummyClassifier(strategy="stratified"), "random_state": seed}
        return new_model("classifier_nearest", **options).fit(*training).predict(training[0][0])

    assert (guesses(0) == guesses(0)).all()
    assert (guesses(0) != guesses(1)).any()


def test_check_samples_turns_the_checks_on(training, draw):
    X = draw(9, B=300, NK=300, T4=900, T8=500, tumour=600)[0]
    checked, unchecked = (new_model(check_samples=c).fit(*training) for c in (True, False))
    assert checked.gate([X])[0].warnings
    assert not unchecked.gate([X])[0].warnings
