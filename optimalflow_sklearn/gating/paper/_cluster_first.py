"""What the paper's methods share."""

from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator

from ...templates import Clustering, CytometryMetaClusterer, break_tie, cluster_sample
from .._rule import Match, Rule


@dataclass
class ClusterFirst:
    """The paper's Algorithm 5: cluster, find the nearest template, then label."""

    clusterer: BaseEstimator
    max_cells: int | None

    def prepare(
        self, cells: np.ndarray, model: CytometryMetaClusterer, placement: object
    ) -> tuple[Match, Rule]:
        clustering = cluster_sample(cells, model.templates_, self.clusterer, self.max_cells)
        match = Match(
            model, lambda: clustering.mixture, break_tie(clustering.mixture, model.templates_)
        )
        return match, self._make_rule(match, clustering)

    def _make_rule(self, match: Match, clustering: Clustering) -> Rule:
        raise NotImplementedError
