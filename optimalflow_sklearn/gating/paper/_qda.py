"""Quadratic discriminant analysis from the template or from the nearest sample."""

from dataclasses import dataclass

import numpy as np

from ...gaussian import GaussianKernel, Mixture, regularize_covariances, softmax
from ...templates import Clustering
from .._rule import Match, Rule, membership
from ._cluster_first import ClusterFirst


def qda_rule(mixture: Mixture) -> Rule:
    """Return Bayes' rule under the mixture; components of one name add up."""
    kernel = GaussianKernel(mixture.means, regularize_covariances(mixture), mixture.weights)
    labels = np.unique(mixture.labels)
    if np.array_equal(labels, mixture.labels):
        return Rule(labels, lambda cells: softmax(kernel.score_block(cells)))
    sums = membership(mixture.labels, labels)
    return Rule(labels, lambda cells: sums @ softmax(kernel.score_block(cells)))


@dataclass
class TemplateQDA(ClusterFirst):
    def _make_rule(self, match: Match, clustering: Clustering) -> Rule:
        return qda_rule(match.model.templates_[match.template])


@dataclass
class NearestQDA(ClusterFirst):
    def _make_rule(self, match: Match, clustering: Clustering) -> Rule:
        return qda_rule(match.model.mixtures_[match.nearest])
