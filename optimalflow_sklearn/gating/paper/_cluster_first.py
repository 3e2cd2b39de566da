"""What the paper's methods share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...templates import Clustering, CytometryMetaClusterer, cluster_sample
from .._rule import Match, Rule


@dataclass
class ClusterFirst:
    """The paper's Algorithm 5: cluster, find the nearest template, then label."""

    clusterer: Any
    max_cells: int | None

    def prepare(
        self, cells: np.ndarray, model: CytometryMetaClusterer, placement: object
    ) -> tuple[Match, Rule]:
        clustering = cluster_sample(cells, model.templates_, self.clusterer, self.max_cells)
        match = Match(model, lambda: clustering.mixture)
        return match, self._make_rule(match, clustering)

    def _make_rule(self, match: Match, clustering: Clustering) -> Rule:
        raise NotImplementedError
