"""The paper's methods on one marker, where every answer can be worked out by hand.

On a line, optimal transport moves mass in order, and W2 squared is the squared difference of the
means plus that of the standard deviations.
"""

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.cluster import DBSCAN, KMeans
from sklearn.neighbors import KNeighborsClassifier

from optimalflow_sklearn import CytometryMetaClusterer, OptimalFlowClassifier, TClust
from optimalflow_sklearn.gating._options import METHODS


def population(mean, size, deviation=0.1):
    """Return cells with exactly this mean and standard deviation."""
    z = np.linspace(-1, 1, size)
    return (mean + deviation * z / z.std(ddof=1))[:, None]


def gated(**populations):
    cells = [population(*each) for each in populations.values()]
    return np.vstack(cells), np.repeat(list(populations), [len(each) for each in cells])


def fit(method, *samples, n_templates=1, **options):
    options.setdefault("clusterer", DBSCAN(eps=0.3, min_samples=2))
    templates = CytometryMetaClusterer(n_templates)
    model = OptimalFlowClassifier(templates, method=method, check_samples=False, **options)
    return model.fit(*map(list, zip(*samples, strict=True)))


def by_cluster(model, *clusters):
    """Return the probabilities of the first cell of each cluster."""
    cells = [population(*each) for each in clusters]
    return model.predict_proba(np.vstack(cells))[np.cumsum([0, *map(len, cells[:-1])])]


def test_label_transfer_follows_the_mass():
    # The first cluster, 0.4 of the mass, takes all 0.1 of A and 0.3 of the 0.9 of B.
    sample, clusters = gated(A=(0, 10), B=(10, 90)), [(1, 40), (10, 60)]
    plain = by_cluster(fit("label_transfer", sample), *clusters)
    np.testing.assert_allclose(plain, [[1 / 4, 3 / 4], [0, 1]], atol=1e-9)
    # Weighted: 1/4 x 1 for A, and 3/4 x 1/3 for B.
    weighted = by_cluster(fit("label_transfer", sample, transfer_score="weighted"), *clusters)
    np.testing.assert_allclose(weighted, [[1 / 2, 1 / 2], [0, 1]], atol=1e-9)


def test_a_vote_adds_up_the_samples_instead_of_matching_their_template():
    samples = gated(A=(0, 10), B=(10, 90)), gated(A=(0, 70), B=(10, 30))
    clusters = (0, 50), (10, 50)
    # The template has 0.4 of A. The samples give the first cluster 1/5 and 1, the second 0 and 2/5.
    template = by_cluster(fit("label_transfer", *samples), *clusters)
    np.testing.assert_allclose(template[:, 0], [0.8, 0], atol=1e-9)
    vote = by_cluster(fit("label_transfer", *samples, vote=True), *clusters)
    np.testing.assert_allclose(vote[:, 0], [0.6, 0.2], atol=1e-9)


@pytest.mark.parametrize("method", ["hungarian", "edge_cover"])
def test_each_sample_has_one_vote_in_a_matching(method):
    samples = [gated(A=(0, 50), B=(10, 50))] * 2 + [gated(A=(10, 50), B=(0, 50))]
    votes = by_cluster(fit(method, *samples, vote=True), (0, 50), (10, 50))
    np.testing.assert_allclose(votes[:, 0], [2 / 3, 1 / 3])


def test_hungarian_is_one_to_one_where_an_edge_cover_may_split():
    sample, clusters = gated(A=(0, 50), B=(20, 50)), [(-1, 50), (2, 50)]
    np.testing.assert_allclose(by_cluster(fit("hungarian", sample), *clusters), [[1, 0], [0, 1]])
    # Leaving B out costs the radius, 10, which with 2 is less than the 18 of matching it.
    np.testing.assert_allclose(by_cluster(fit("edge_cover", sample), *clusters), [[1, 0], [1, 0]])


def test_an_edge_cover_shares_a_cluster_by_cost_and_warns_of_an_unmatched_one():
    model = fit("edge_cover", gated(A=(0, 50), B=(4, 50), C=(40, 50)))
    np.testing.assert_allclose(by_cluster(model, (1, 50), (40, 50))[0], [3 / 4, 1 / 4, 0])
    result = model.gate(np.vstack([population(0, 75), population(100, 25)]))[0]
    assert result.labels[-1] == "C"
    assert result.warnings[0].startswith("25.0% of the cells")


@pytest.mark.parametrize("method", ["label_transfer", "hungarian"])
def test_the_ground_cost_decides_between_position_and_shape(method):
    # W2 keeps the order, at a cost of 5 + 6 against 11 + 1. The Mahalanobis distance is vast
    # between the two narrow ones, so it crosses over: 16 + 0 against 500 + 6.
    sample = gated(A=(0, 400, 0.01), B=(5, 400, 1))
    clusters = (5, 400, 0.01), (11, 400, 1)
    for ground, first in [("wasserstein", [1, 0]), ("mahalanobis", [0, 1])]:
        found = by_cluster(fit(method, sample, ground=ground), *clusters)[0]
        np.testing.assert_allclose(found, first, atol=1e-9)


def test_qda_takes_the_barycenter_or_the_nearest_sample():
    samples = gated(A=(0, 50, 1), B=(8, 50, 1)), gated(A=(2, 50, 3), B=(12, 50, 1))
    cells = np.vstack([population(2, 50, 2), population(12, 50, 1)])
    # The barycenter averages the means and the standard deviations.
    for method, a, b in [("qda_template", (1, 2), (10, 1)), ("qda_nearest", (2, 3), (12, 1))]:
        model = fit(method, *samples, clusterer=None)
        odds = norm(*a).logpdf(cells[:, 0]) - norm(*b).logpdf(cells[:, 0])
        logs = np.log(model.predict_proba(cells))
        np.testing.assert_allclose((logs[:, 0] - logs[:, 1])[odds < 50], odds[odds < 50], atol=1e-6)


def test_the_classifier_learns_from_the_nearest_sample_alone():
    samples = gated(A=(0, 50), B=(10, 50)), gated(C=(1, 50), D=(13, 50))
    model = fit("classifier_nearest", *samples, classifier=KNeighborsClassifier(1))
    for position, (cells, labels) in enumerate(samples):
        result = model.gate(cells + 0.1)[0]
        assert result.nearest_sample == position
        np.testing.assert_array_equal(result.labels, labels)


@pytest.mark.parametrize("method", METHODS[1:])
def test_the_nearest_template_wins(method):
    samples = gated(A=(0, 50), B=(10, 50)), gated(C=(3, 50), D=(13, 50))
    options = {"classifier": KNeighborsClassifier(1)} if method == "classifier_nearest" else {}
    model = fit(method, *samples, n_templates=2, **options)
    for template, shift in enumerate([1, -1]):
        result = model.gate(samples[template][0] + shift)[0]
        np.testing.assert_array_equal(result.labels, samples[template][1])
        # Moving each population costs 1. The naive plan costs the mean of 1, 1, 9 and 11.
        assert (result.template, result.distance) == (template, pytest.approx(1 / 5.5))


@pytest.mark.parametrize("size", [50, 1000], ids=["all finish", "a race"])
def test_the_start_with_the_best_objective_wins(size):
    # Two clusters cannot fit three populations, and are far from the template that has three.
    two, three = gated(A=(0, size), B=(15, size)), gated(C=(0, size), D=(10, size), E=(20, size))
    for samples in [(two, three), (three, two)]:
        model = fit("hungarian", *samples, n_templates=2, clusterer=TClust(alpha=0))
        np.testing.assert_array_equal(model.predict(three[0]), three[1])


def test_a_sample_of_one_cluster_gets_the_template_that_has_it():
    samples = gated(B=(0, 50), T=(5, 50)), gated(NK=(20, 50), blast=(30, 50))
    model = fit("qda_template", *samples, n_templates=2)
    assert [model.predict(population(mean, 50))[0] for mean in (30, 0)] == ["blast", "B"]


def test_a_sample_too_small_for_the_clusterer_is_explained():
    model = fit("qda_template", gated(B=(0, 50), T=(5, 50)), clusterer=KMeans(4))
    with pytest.raises(ValueError, match="KMeans could not cluster a sample's 2 cell"):
        model.predict(population(0, 2))
