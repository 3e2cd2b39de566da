import runpy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyClassifier
from sklearn.metrics import f1_score, precision_recall_fscore_support
from sklearn.neighbors import KNeighborsClassifier

from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.metrics import (
    f_measure,
    learning_distance,
    median_f_measure,
    population_report,
    weighted_f_measure,
)

METRICS = [f_measure, median_f_measure]


def gatings(seed, names="abcdef"):
    rng = np.random.default_rng(seed)
    truth = rng.choice(list(names[:-1]), 200)
    return truth, np.where(rng.random(200) < 0.5, truth, rng.choice(list(names[1:]), 200))


@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_scikit_learn(seed):
    truth, predicted = gatings(seed)
    best = [max(f1_score(truth == a, predicted == b) for b in "abcdef") for a in "abcde"]
    sizes = [np.sum(truth == a) for a in "abcde"]
    assert_allclose(f_measure(truth, predicted), np.average(best, weights=sizes))
    expected = precision_recall_fscore_support(truth, predicted, zero_division=1)
    assert_allclose(population_report(truth, predicted).to_numpy().T[:4], expected)
    assert_allclose(median_f_measure(truth, predicted), np.median(expected[2]))


def test_agrees_with_the_reference_scores(shared):
    reference = runpy.run_path(str(shared / "score.py"))
    noise = reference["NOISE"]
    truth, predicted = gatings(0, ["B", "T", *noise, "NK", "DC"])
    found = [metric(truth, predicted, noise_labels=noise) for metric in METRICS]
    assert_allclose(found, reference["measures"](truth, predicted)[:2])


def test_only_the_median_sees_swapped_names():
    assert f_measure(["B", "T"], ["T", "B"]) == f_measure(["B", "T"], [7, -1]) == 1
    assert median_f_measure(["B", "T"], ["T", "B"]) == 0
    with pytest.raises(ValueError, match="matched by name"):
        median_f_measure(["B", "T"], [0, 1])


@pytest.mark.parametrize("metric", METRICS)
def test_weights_act_as_repeats(metric):
    truth, predicted = gatings(0)
    weights = np.random.default_rng(0).integers(3, size=200) * (truth != "a")
    assert_allclose(
        metric(truth, predicted, sample_weight=weights),
        metric(truth.repeat(weights), predicted.repeat(weights)),
    )


@pytest.mark.parametrize("metric", METRICS)
def test_missing_labels(metric):
    assert metric(["B", None, np.nan, "T"], ["B", "NK", "B", "T"]) == 1
    assert metric([1, np.nan, 2], [1, 1, 2]) == 1
    assert metric(pd.Categorical(["B", None], ["B", "T"]), ["B", "T"]) == 1
    assert metric(["B", "B"], ["B", None]) == pytest.approx(2 / 3)
    assert metric(["B", "B"], [None, None]) == 0


def test_noise_labels_become_one_population():
    noise = ["Debris", "Doublets", "Dead"]
    report = population_report(["B", "Dead"], ["B", "Doublets"], noise_labels=noise)
    assert report["f_measure"].to_dict() == {"B": 1, "Debris": 1}
    report = population_report(["D", "Dead"], ["D", "Dead"], noise_labels="Dead")
    assert report["n_predicted"].to_dict() == {"D": 1, "Dead": 1}


@pytest.mark.parametrize(
    ("truth", "weights", "message"),
    [(["B"], None, "1 labels"), ([None, None], None, "no labelled"), ([1, 2], [1, -1], "weight")],
)
def test_bad_input(truth, weights, message):
    with pytest.raises(ValueError, match=message):
        f_measure(truth, [1, 2], sample_weight=weights)


@pytest.mark.parametrize(("median", "metric"), [(False, f_measure), (True, median_f_measure)])
def test_learning_distance_formula(median, metric):
    X, y_a, y_b = np.eye(4), list("BBBT"), ["T", "T", "B", None]
    found = learning_distance(X, y_a, X, y_b, median=median, classifier=DummyClassifier())
    assert_allclose(found, 1 - (metric(y_b, list("BBBB")) + metric(y_a, list("TTTT"))) / 2)


def test_learning_distance_ignores_the_order_of_samples_rows_and_markers():
    X, y = make_cytometries(4, 150, batch_shift=1.0, random_state=0)
    a, far, near = ((X.loc[f"sample0{i}"], y.loc[f"sample0{i}"]) for i in (0, 1, 3))
    distance = learning_distance(*a, *far, random_state=0)
    turned = far[0].iloc[::-1, ::-1], far[1].iloc[::-1]
    assert learning_distance(*a, *turned, random_state=0) == distance
    assert learning_distance(*far, *a, random_state=0) == distance
    assert learning_distance(*a, *near, random_state=0) < distance
    with pytest.raises(ValueError, match="M2"):
        learning_distance(*a, far[0].drop(columns="M2"), far[1])


@pytest.mark.parametrize("seed", range(3))
def test_weighted_f_measure_is_scikit_learns_weighted_f1(seed):
    rng = np.random.default_rng(seed)
    true, predicted, weights = rng.integers(4, size=60), rng.integers(1, 6, 60), rng.random(60)
    expected = f1_score(true, predicted, average="weighted", sample_weight=weights)
    assert weighted_f_measure(true, predicted, sample_weight=weights) == pytest.approx(expected)
    with pytest.warns(UserWarning, match="no true name"):
        assert weighted_f_measure(true.astype(str), predicted) == 0


def test_labels_of_other_types_are_matched_or_warned_of():
    assert population_report([True, False], [1, 0])["f_measure"].tolist() == [1, 1]
    report = population_report([1, 2, 3], [1, 3, 2], noise_labels=["debris", 2, 3])
    assert report["f_measure"].to_dict() == {1: 1, "debris": 1}
    with pytest.warns(UserWarning, match="matched by name"):
        assert weighted_f_measure(["1", "1"], [1, 1]) == 0


def test_learning_distance_matches_the_markers_of_any_named_table():
    polars = pytest.importorskip("polars")
    X, y = polars.DataFrame({"CD3": [0.0, 0, 5, 5], "CD19": [5.0, 5, 0, 0]}), list("BBTT")
    options = {"median": True, "classifier": KNeighborsClassifier(1)}
    assert learning_distance(X, y, X.select("CD19", "CD3"), y, **options) == 0
