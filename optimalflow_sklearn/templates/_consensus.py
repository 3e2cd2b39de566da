"""Build one template from the mixtures of a group: the paper's Algorithms 2 to 4."""

from collections.abc import Sequence

import numpy as np
from sklearn.base import clone

from .._data import thin
from .._estimator import seeded
from .._runtime import list_some, map_blocks, warn_once
from ..cluster import KBarycenter
from ..gaussian import Mixture, wasserstein_barycenter, wasserstein_distances
from ._grouping import group_by_hdbscan
from ._summary import Summary

# The defaults of R's optimalFlow.
_DENSITY_MIN_SIZE = 3
_TRIMMING = 0.05
_SPARE_COMPONENTS = 1.1


def build_template(
    members: Sequence[Summary], consensus: str | KBarycenter, max_exact: int | None, seed: int
) -> Mixture:
    """Return the consensus of a group's gated samples, or of all if none is gated."""
    gated = [member.mixture for member in members if member.is_gated]
    # Cluster numbers mean nothing across samples.
    mixtures = gated or [
        Mixture(each.mixture.weights, each.mixture.means, each.mixture.covariances)
        for each in members
    ]
    # All but pooling compare every pair of populations.
    few = [mixtures[i] for i in thin(np.arange(len(mixtures)), max_exact or len(mixtures))]
    if isinstance(consensus, KBarycenter):
        template = kbarycenter_consensus(few, seeded(consensus, seed))
    elif consensus == "density":
        template = density_consensus(few)
        if len(template) == 1 and max(map(len, few)) > 1:  # it would give every cell one label
            warn_once(
                'consensus="density" cannot tell apart the populations of the group of '
                f"{list_some(each.name for each in members)}, so it gets the k-barycenter instead.",
                stacklevel=2,
            )
            template = kbarycenter_consensus(few, default_kbarycenter(few, seed))
    elif consensus == "pooling" and gated:
        template = pool(mixtures)
    else:
        template = kbarycenter_consensus(few, default_kbarycenter(few, seed))
    labels, markers = template.labels if gated else None, members[0].mixture.markers
    return Mixture(template.weights, template.means, template.covariances, labels, markers=markers)


def concatenate(mixtures: Sequence[Mixture]) -> Mixture:
    """Return all components as one mixture, in which each sample weighs the same."""
    parts = zip(*((m.weights, m.means, m.covariances, m.labels) for m in mixtures), strict=True)
    return Mixture(*(np.concatenate(part) for part in parts))


def pool(mixtures: Sequence[Mixture]) -> Mixture:
    """Take the barycenter of each population over the samples, weighted by its share."""
    components = concatenate(mixtures)
    groups = np.unique(components.labels, return_inverse=True)[1]
    return _merge(components, groups, components.weights)


def density_consensus(mixtures: Sequence[Mixture]) -> Mixture:
    """Take the barycenter of each dense group of populations, whatever their names."""
    if len(mixtures) == 1:
        return mixtures[0]
    components = concatenate(mixtures)
    distances = wasserstein_distances(components.means, components.covariances)
    groups = group_by_hdbscan(distances, min(_DENSITY_MIN_SIZE, len(mixtures)))
    return _merge(components, groups, components.weights)


def default_kbarycenter(mixtures: Sequence[Mixture], seed: int) -> KBarycenter:
    """Return a k-barycenter with room for a few more populations than a typical sample."""
    sizes = [len(mixture) for mixture in mixtures]
    if len(mixtures) == 1:
        return KBarycenter(sizes[0], alpha=0, random_state=seed)
    n_clusters = round(_SPARE_COMPONENTS * float(np.mean(sizes)))
    return KBarycenter(n_clusters, alpha=_TRIMMING, random_state=seed)


def kbarycenter_consensus(mixtures: Sequence[Mixture], model: KBarycenter) -> Mixture:
    """Take the trimmed k-barycenter of all populations, whatever their names."""
    components = concatenate(mixtures)
    # Populations count equally here, or trimming would remove just the rare ones.
    weights = np.ones(len(components))
    model = clone(model).set_params(n_clusters=min(model.n_clusters, len(components)))
    model.fit(components, sample_weight=weights)
    return _merge(components, model.labels_, model.kept_weights_)


def _merge(components: Mixture, groups: np.ndarray, weights: np.ndarray) -> Mixture:
    """Replace each group of components (-1: none) by its barycenter, named by their vote."""
    numbers = np.unique(groups[groups >= 0])

    def merge(block: slice) -> tuple:
        rows = np.flatnonzero(groups == numbers[block.start])
        shares = components.weights[rows]
        mean, covariance = wasserstein_barycenter(
            components.means[rows], components.covariances[rows], weights[rows]
        )
        names, voters = np.unique(components.labels[rows], return_inverse=True)
        # One vote a member; the shares add less than one in all, so they only break ties.
        winner = np.bincount(voters, 1 + shares / 2).argmax()
        return shares.sum(), mean, covariance, names[winner]

    merged = map_blocks(merge, len(numbers), 1)
    total, means, covariances, labels = zip(*merged, strict=True)
    return Mixture(total, means, covariances, np.array(labels, dtype=components.labels.dtype))
