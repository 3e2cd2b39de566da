"""Name whole clusters by matching them to the populations of the template or its group."""

from dataclasses import dataclass

import numpy as np

from ...gaussian import Mixture, wasserstein_distances
from ...templates import Clustering
from ...transport import edge_cover_scores, hungarian_scores, transfer_scores
from .._rule import Match, Rule, membership
from ._cluster_first import ClusterFirst

_NUDGE = 1e-3  # tips the otherwise even odds of an unmatched cluster


@dataclass
class ClusterMatching(ClusterFirst):
    method: str
    vote: bool
    weighted: bool
    ground: str = "wasserstein"

    def _make_rule(self, match: Match, clustering: Clustering) -> Rule:
        clusters = clustering.mixture
        references = match.members if self.vote else [match.model.templates_[match.template]]
        labels = np.unique(np.concatenate([reference.labels for reference in references]))
        votes = np.sum(
            [
                membership(each.labels, labels) @ self._score(clusters, each).T
                for each in references
            ],
            axis=0,
        )
        notes: tuple[str, ...] = ()
        if (unmatched := ~votes.any(axis=0)).any():
            first = references[0]
            costs = wasserstein_distances(
                clusters.means, clusters.covariances, first.means, first.covariances
            )
            nearest = first.labels[costs[unmatched].argmin(axis=1)]
            votes[:, unmatched] = 1 + _NUDGE * membership(nearest, labels)
            notes = (
                f"{clusters.weights[unmatched].sum():.1%} of the cells are in clusters that match "
                "no population. They have the nearest one's label, with the lowest confidence.",
            )
        votes /= votes.sum(axis=0)
        return Rule(labels, lambda cells: votes[:, clustering.assign(cells)], notes)

    def _score(self, clusters: Mixture, reference: Mixture) -> np.ndarray:
        if self.method == "hungarian":
            return hungarian_scores(clusters, reference, self.ground)
        if self.method == "edge_cover":
            return edge_cover_scores(clusters, reference)
        return transfer_scores(clusters, reference, self.weighted, self.ground)
