"""Where a new sample stands among the templates and the groups of a fitted model."""

from collections.abc import Hashable, Sequence
from typing import Protocol

import numpy as np
from sklearn.base import BaseEstimator

from .._data import Sample
from ..gaussian import Mixture, wasserstein_distances
from ._boundaries import Fingerprint
from ._clustering import MAX_CELLS, cluster_sample, default_clusterer
from ._grouping import score_membership
from ._summary import has_labels, subsample_size, summarize


class Groups(Protocol):
    """What is needed here of a fitted `CytometryMetaClusterer`."""

    min_cells: int
    robust: bool
    samples_: np.ndarray
    sample_labels_: np.ndarray
    mixtures_: list[Mixture]
    templates_: list[Mixture]
    _fingerprints: dict[Hashable, Fingerprint]

    def _distances_to(self, mixture: Mixture, others: Sequence[Mixture]) -> np.ndarray: ...


def distances_to_templates(model: Groups, sample: Sample) -> np.ndarray:
    """Return the similarity distance from the sample's clusters to each template."""
    return model._distances_to(_cluster(model, sample), model.templates_)


def nearest_template(model: Groups, sample: Sample, by_labels: bool) -> int:
    """Return the template nearest to the sample's clusters or, if asked, to its own gates."""
    is_gated = by_labels and has_labels(sample)
    mixture = _summarize(model, sample, None) if is_gated else _cluster(model, sample)
    return nearest_to(model, mixture)


def nearest_to(model: Groups, mixture: Mixture) -> int:
    """Return the template nearest to a sample's populations."""
    chosen = break_tie(mixture, model.templates_)
    return int(
        model._distances_to(mixture, model.templates_).argmin() if chosen is None else chosen
    )


def break_tie(mixture: Mixture, templates: Sequence[Mixture]) -> int | None:
    """Return the template with the closest populations, if the similarity distance cannot tell.

    With a single population on either side, that distance is 1 wherever the populations lie.
    """
    if len(mixture) > 1 and any(len(template) > 1 for template in templates):
        return None
    costs = (
        wasserstein_distances(mixture.means, mixture.covariances, each.means, each.covariances)
        for each in templates
    )
    return int(np.argmin([mixture.weights @ each.min(axis=1) for each in costs]))


def score_sample(model: Groups, clusterer: BaseEstimator, sample: Sample) -> float:
    """Return how well the groups place a sample. A training sample does not vouch for itself."""
    mixture = _summarize(model, sample, clusterer)
    distances = model._distances_to(mixture, model.mixtures_)
    for row, (name, other) in enumerate(zip(model.samples_, model.mixtures_, strict=True)):
        fingerprint = model._fingerprints.get(name)  # a model of the first format has none
        if mixture == other if fingerprint is None else fingerprint.is_same(sample):
            distances[row] = np.nan
    return score_membership(distances, model.sample_labels_)


def _cluster(model: Groups, sample: Sample) -> Mixture:
    return cluster_sample(sample.cells, model.templates_, default_clusterer(), MAX_CELLS).mixture


def _summarize(model: Groups, sample: Sample, clusterer: BaseEstimator | None) -> Mixture:
    size = subsample_size(len(model.samples_))
    return summarize(
        sample, clusterer=clusterer, size=size, min_cells=model.min_cells, robust=model.robust
    ).mixture
