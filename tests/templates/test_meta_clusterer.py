import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from optimalflow_sklearn import CytometryMetaClusterer, KBarycenter, Mixture, similarity_distance
from optimalflow_sklearn.templates import _consensus

CLUSTERINGS = ["single", "complete", "average", "dbscan", "hdbscan"]


def make_samples(*offsets):
    """Three round populations a sample, the last moved by the sample's offset."""
    rng = np.random.default_rng(0)
    X = [
        rng.normal(size=(300, 2)) + np.repeat([[0, 0], [20, 0], [offset, 20]], 100, axis=0)
        for offset in offsets
    ]
    return X, [np.repeat(["B", "NK", "T"], 100)] * len(X)


@pytest.mark.parametrize("clustering", CLUSTERINGS)
def test_finds_the_groups_unasked(clustering):
    model = CytometryMetaClusterer(clustering=clustering).fit(*make_samples(0, 30, 0, 30, 0, 30))
    assert model.sample_labels_.tolist() == [0, 1, 0, 1, 0, 1]


@pytest.mark.parametrize("clustering", CLUSTERINGS)
@pytest.mark.parametrize("consensus", ["pooling", "density", "kbarycenter"])
@pytest.mark.parametrize("n_samples", [1, 2, 3])
def test_few_samples_give_whole_templates(clustering, consensus, n_samples):
    model = CytometryMetaClusterer(clustering=clustering, consensus=consensus, random_state=0)
    for template in model.fit(*make_samples(*[0] * n_samples)).templates_:
        order = np.argsort(template.labels)
        assert template.labels[order].tolist() == ["B", "NK", "T"]
        np.testing.assert_allclose(template.means[order], [[0, 0], [20, 0], [0, 20]], atol=0.4)


@pytest.mark.parametrize("n_templates", [1, 2, 3, 4])
def test_cut_gives_the_number_asked_even_with_ties(n_templates):
    X, y = make_samples(0)
    model = CytometryMetaClusterer(n_templates).fit(X * 4, y * 4)
    assert len(model.templates_) == n_templates


@pytest.mark.parametrize(("noise", "last"), [("keep", 1), ("drop", -1)])
def test_noise_sample(noise, last):
    model = CytometryMetaClusterer(clustering="dbscan", noise=noise)
    model.fit(*make_samples(0, 0, 0, 0, 0, 40))
    assert model.sample_labels_.tolist() == [0] * 5 + [last]
    assert len(model.templates_) == max(last, 0) + 1


def test_pooling_averages_means_and_standard_deviations_by_share():
    a = Mixture([0.75, 0.25], [[0.0], [9.0]], [[[1.0]], [[1.0]]], ["B", "T"])
    b = Mixture([0.25, 0.75], [[4.0], [5.0]], [[[25.0]], [[1.0]]], ["B", "NK"])
    template = _consensus.pool([a, b])
    assert template.labels.tolist() == ["B", "NK", "T"]
    np.testing.assert_allclose(template.weights, [0.5, 0.375, 0.125])
    np.testing.assert_allclose([template.means[0, 0], template.covariances[0, 0, 0]], [1, 4])


@pytest.mark.parametrize("consensus", ["density", "kbarycenter", KBarycenter(3, alpha=0)])
def test_components_are_named_by_vote(consensus):
    X, y = make_samples(0, 0, 0, 0)
    y[0] = np.repeat(["A cell", "NK", "T"], 100)
    model = CytometryMetaClusterer(1, consensus=consensus, random_state=0).fit(X, y)
    assert sorted(model.templates_[0].labels) == ["B", "NK", "T"]


def test_ungated_samples_are_grouped():
    X, _ = make_samples(0, 30, 0, 30)
    model = CytometryMetaClusterer(2, random_state=0).fit(X)
    assert model.sample_labels_.tolist() == [0, 1, 0, 1]
    assert model.predict_samples(X).tolist() == [0, 1, 0, 1]


def test_outputs_agree_and_follow_the_rows(cohort):
    model = CytometryMetaClusterer(2).fit(cohort.X, cohort.y)
    assert model.samples_.tolist() == [f"sample0{i}" for i in range(6)]
    assert model.distances_[0, 3] == pytest.approx(similarity_distance(*model.mixtures_[::3]))
    X = cohort.X_new.sample(frac=1, random_state=0)
    distances = model.transform(X)
    assert distances.index.equals(X.index)
    expected = (X.index.get_level_values("sample") == "sample07").astype(int)
    np.testing.assert_array_equal(distances.to_numpy().argmin(axis=1), expected)
    np.testing.assert_array_equal(model.predict(X), expected)
    assert model.predict_samples(cohort.X_new, cohort.y_new).tolist() == [0, 1]
    fitted = model.fit_predict(cohort.X, cohort.y)
    np.testing.assert_array_equal(fitted, np.repeat(model.sample_labels_, 800))


def test_impossible_requests_are_refused():
    X, y = make_samples(0, 30)
    with pytest.raises(ValueError, match="n_templates=3 is more than the 2 sample"):
        CytometryMetaClusterer(3).fit(X, y)
    with pytest.raises(ValueError, match="Every sample is noise"):
        CytometryMetaClusterer(clustering="dbscan", eps=1e-6, noise="drop").fit(X, y)


def test_same_groups_as_r(shared, read_cohort):
    expected = pd.read_csv(shared / "reference/groups_complete_7.csv")
    model = CytometryMetaClusterer(7).fit(*read_cohort("euroflow_sim", list(expected["sample"])))
    assert adjusted_rand_score(expected["group"], model.sample_labels_) == 1


def test_new_samples_may_be_gated_or_not_in_one_call():
    X, y = make_samples(0, 30, 0, 30)
    model = CytometryMetaClusterer(2).fit(X, y)
    assert model.predict_samples(X[:2], [y[0], None]).tolist() == [0, 1]


@pytest.mark.parametrize("dtype", [str, object])
def test_samples_labelled_by_text_and_by_number_are_refused(dtype):
    X, y = make_samples(0, 0)
    with pytest.raises(ValueError, match="sample 0 has 'B' and sample 1 has 1"):
        CytometryMetaClusterer().fit(X, [y[0].astype(dtype), np.repeat([1, 2, 3], 100)])


def test_a_density_consensus_never_merges_all_populations():
    X, y = make_samples(0, 0)
    model = CytometryMetaClusterer(1, consensus="density", random_state=0)
    with pytest.warns(UserWarning, match="gets the k-barycenter instead"):
        model.fit([X[0][:200], X[1][:100]], [y[0][:200], y[1][:100]])
    assert sorted(model.templates_[0].labels) == ["B", "NK"]


def test_a_new_sample_with_no_label_or_one_finds_its_template():
    X, y = make_samples(0, 30)
    model = CytometryMetaClusterer(2).fit(X, y)
    new, labels = [X[1], X[1][200:], X[0][200:]], [[None] * 300, y[1][200:], y[0][200:]]
    assert model.predict_samples(new, labels).tolist() == [1, 1, 0]


def test_the_score_of_training_samples_ignores_row_order_precision_and_names():
    X, y = make_samples(0, 1, 30, 31)
    model = CytometryMetaClusterer(3).fit(X, y)
    expected = model.score(X, y)
    assert expected < 0.5  # two of the samples are alone in their groups
    others = [each[::-1].astype(np.float32) for each in X]
    assert model.score(others, [np.repeat([0, 1, 2], 100)] * 4) == pytest.approx(expected, abs=1e-5)
    with pytest.raises(ValueError, match="not all zero"):
        model.score(X, y, sample_weight=[np.zeros(300)] * 4)


def test_the_score_of_ungated_samples_repeats_without_a_seed():
    X = make_samples(0, 1, 30, 31)[0]
    model = CytometryMetaClusterer(2, clusterer=KMeans(7, n_init=1)).fit(X)
    assert model.score(X) == model.score(X)
