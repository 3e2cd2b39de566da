import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import accuracy_score
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.metrics import f_measure, median_f_measure
from optimalflow_sklearn.model_selection import LeaveOneSampleOut, SampleKFold, make_sample_scorer

pytestmark = pytest.mark.filterwarnings("error")

X, y = make_cytometries(4, 200, 3, 3, disease=False, random_state=0)
SHUFFLED = np.random.default_rng(0).permutation(len(X))[:700]
X, y = X.iloc[SHUFFLED], y.iloc[SHUFFLED]
SAMPLES = X.index.get_level_values("sample").to_numpy()
NAMES = pd.unique(SAMPLES)
TABLES, LABELS = [X.loc[name] for name in NAMES], [y.loc[name] for name in NAMES]


class ListClassifier(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.model_ = GaussianNB().fit(pd.concat(X), pd.concat(y))
        self.classes_ = self.model_.classes_
        return self

    def predict(self, X):
        return [self.model_.predict(table) for table in X]


class Echo:
    def predict(self, X):
        return np.asarray(X)[:, 0]


def held_out_predictions(model):
    predicted = np.empty(len(X), dtype=object)
    for name in NAMES:
        test = name == SAMPLES
        predicted[test] = model.fit(X[~test], y[~test]).predict(X[test])
    return predicted, [f_measure(y[name == SAMPLES], predicted[name == SAMPLES]) for name in NAMES]


@pytest.mark.parametrize(
    "cv", [SampleKFold(3), SampleKFold(2, shuffle=True, random_state=0), LeaveOneSampleOut()]
)
def test_each_sample_is_held_out_once_and_whole(cv):
    folds = list(cv.split(X))
    assert len(folds) == cv.get_n_splits(X) == cv.get_n_splits(groups=SAMPLES)
    assert_array_equal(np.sort(np.concatenate([test for _, test in folds])), np.arange(len(X)))
    for train, test in folds:
        assert len(train) + len(test) == len(X)
        assert not set(SAMPLES[train]) & set(SAMPLES[test])


def test_shuffling_follows_the_seed():
    def first_fold(seed):
        return tuple(next(SampleKFold(2, True, seed).split(X))[1])

    assert first_fold(0) == first_fold(0)
    assert len({first_fold(seed) for seed in range(8)}) > 1


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("named_by", ["index", "groups"])
@pytest.mark.parametrize("cv", [SampleKFold(4), LeaveOneSampleOut()])
def test_inside_scikit_learn(cv, named_by, routing):
    model = make_pipeline(StandardScaler(), LinearDiscriminantAnalysis())
    predicted, scores = held_out_predictions(model)
    cells, groups = (X, {}) if named_by == "index" else (X.to_numpy(), {"groups": SAMPLES})
    options = {"params": groups} if routing else groups
    scorer = pickle.loads(pickle.dumps(make_sample_scorer()))
    with config_context(enable_metadata_routing=routing):
        assert_allclose(cross_val_score(model, cells, y, cv=cv, scoring=scorer, **options), scores)
        assert_array_equal(cross_val_predict(model, cells, y, cv=cv, **options), predicted)
        search = GridSearchCV(model, {"standardscaler__copy": [True]}, cv=cv, scoring=scorer)
        assert_allclose(search.fit(cells, y, **groups).best_score_, np.mean(scores))


def test_routed_groups_reach_the_scorer():
    options = {"cv": SampleKFold(2), "scoring": make_sample_scorer()}
    expected = cross_val_score(GaussianNB(), X, y, **options)
    with config_context(enable_metadata_routing=True):
        found = cross_val_score(GaussianNB(), X.values, y, params={"groups": SAMPLES}, **options)
    assert_allclose(found, expected)


@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_several_scorers(routing):
    scoring = {"f": make_sample_scorer(), "median": make_sample_scorer(median_f_measure)}
    weights = np.random.default_rng(0).exponential(size=len(X))
    train, test = next(SampleKFold(2).split(X))
    model = GaussianNB().fit(X.iloc[train], y.iloc[train], sample_weight=weights[train])
    expected = scoring["f"](model, X.iloc[test], y.iloc[test], sample_weight=weights[test])
    with config_context(enable_metadata_routing=routing):
        if routing:
            model.set_fit_request(sample_weight=True)
        search = GridSearchCV(model, {}, cv=SampleKFold(2), scoring=scoring, refit=False)
        search.fit(X, y, sample_weight=weights)
    assert_allclose(search.cv_results_["split0_test_f"], expected)


def test_a_list_of_samples_is_split_by_element():
    options = {"cv": LeaveOneSampleOut(), "scoring": make_sample_scorer()}
    found = cross_val_score(ListClassifier(), TABLES, LABELS, **options)
    assert_allclose(found, held_out_predictions(GaussianNB())[1])
    folds = LeaveOneSampleOut().split(TABLES, groups=["p", "q", "p", "q"])
    assert [test.tolist() for _, test in folds] == [[0, 2], [1, 3]]


def test_samples_count_equally_and_unlabelled_ones_are_skipped():
    cells, truth = [[1], [1], [1], [2], [2], [1]], [1, 1, 2, 2, None, None]
    scorer, groups = make_sample_scorer(accuracy_score), list("aaabbc")
    assert_allclose(scorer(Echo(), cells, truth, groups=groups), (2 / 3 + 1) / 2)
    assert scorer(Echo(), cells, truth, [1, 0, 3, 0, 1, 1], groups) == 1 / 4
    assert make_sample_scorer(median_f_measure, noise_labels=[1, 2])(Echo(), cells, truth) == 1
    with pytest.raises(ValueError, match="No sample has a labelled cell"):
        scorer(Echo(), cells, [None] * 6)
    with pytest.raises(ValueError, match="weight"):
        scorer(Echo(), cells, truth, [1] * 7, groups)


@pytest.mark.parametrize(
    ("cv", "cells", "message"),
    [
        (SampleKFold(5), X, "5 folds from 4 sample"),
        (LeaveOneSampleOut(), TABLES[:1], "at least 2 samples, got 1"),
        (SampleKFold(2), X.to_numpy(), "names no samples"),
        (SampleKFold(2), dict(enumerate(TABLES)), "cannot split a dict"),
    ],
)
def test_what_cannot_be_split_says_why(cv, cells, message):
    with pytest.raises(ValueError, match=message):
        list(cv.split(cells))
