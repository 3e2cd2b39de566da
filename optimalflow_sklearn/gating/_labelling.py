"""What every labelling method hands back: a rule that scores the cells of one sample."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._threads import map_blocks
from ..gaussian import Mixture
from ..gaussian._density import find_best
from ..templates import CytometryMetaClusterer
from ..templates._clustering import Clustering, cluster_sample

_BLOCK = 2_048


@dataclass(frozen=True)
class Rule:
    """Class probabilities for any cells of the sample that the rule was made for.

    Attributes
    ----------
    labels : ndarray of shape (n_populations,)
        Distinct and sorted.
    probabilities : callable
        Takes (n_cells, n_markers) and returns (n_populations, n_cells).
    """

    labels: np.ndarray
    probabilities: Callable[[np.ndarray], np.ndarray]
    warnings: tuple[str, ...] = ()
    block_size: int = _BLOCK

    def best(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's index in `labels` and its probability, in little memory."""
        codes, confidence = np.empty(len(cells), np.int32), np.empty(len(cells))

        def fill(rows: slice) -> None:
            codes[rows], confidence[rows] = find_best(self.probabilities(cells[rows]))

        map_blocks(fill, len(cells), self.block_size)
        return codes, confidence

    def table(self, cells: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """Return (n_cells, n_classes), with zeros for the classes that the rule lacks."""
        table, columns = np.zeros((len(cells), len(classes))), np.searchsorted(classes, self.labels)

        def fill(rows: slice) -> None:
            table[rows, columns] = self.probabilities(cells[rows]).T

        map_blocks(fill, len(cells), self.block_size)
        return table


def softmax(scores: np.ndarray) -> np.ndarray:
    """Turn (n_components, n_cells) log-scores into probabilities, in place."""
    scores -= scores.max(axis=0)
    np.maximum(scores, -80, out=scores)  # subnormal numbers are many times slower
    np.exp(scores, out=scores)
    scores /= scores.sum(axis=0)
    return scores


def membership(component_labels: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the (n_labels, n_components) matrix that sums components by population."""
    return (labels[:, None] == component_labels).astype(float)


@dataclass
class Match:
    """Where a sample stands among the templates and the training samples.

    Distances are computed when first asked for, as not every method needs them.
    """

    model: CytometryMetaClusterer
    mixture: Mixture
    chosen: int | None = None

    @cached_property
    def _distances(self) -> np.ndarray:
        return self.model._distances_to(self.mixture, self.model.templates_)

    @property
    def template(self) -> int:
        """The template that was chosen; by default the nearest."""
        return int(self._distances.argmin()) if self.chosen is None else self.chosen

    @property
    def distance(self) -> float:
        """The similarity distance to that template."""
        return float(self._distances[self.template])

    @property
    def members(self) -> list[Mixture]:
        """The training samples in that template's group."""
        return [self.model.mixtures_[i] for i in self.model._members(self.template)]

    @cached_property
    def nearest(self) -> int:
        """The position, among all training samples, of the group's nearest."""
        closest = self.model._distances_to(self.mixture, self.members).argmin()
        return int(self.model._members(self.template)[closest])

    @property
    def nearest_name(self) -> Hashable:
        return self.model.samples_[self.nearest]


@dataclass
class ClusterFirst:
    """The paper's Algorithm 5: cluster, find the nearest template, then label."""

    clusterer: Any
    max_cells: int | None

    def prepare(self, cells: np.ndarray, model: CytometryMetaClusterer) -> tuple[Match, Rule]:
        clustering = cluster_sample(cells, model.templates_, self.clusterer, self.max_cells)
        match = Match(model, clustering.mixture)
        return match, self._make_rule(match, clustering)

    def _make_rule(self, match: Match, clustering: Clustering) -> Rule:
        raise NotImplementedError
