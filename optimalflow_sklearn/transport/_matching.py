"""Scores that match the clusters of a sample to the components of a reference.

Each function returns non-negative scores of shape (len(clusters), len(reference)). A row sums to
1 and its largest entry is the match. Costs are `ground_costs`. Components of weight zero
displace no other: such a cluster takes its nearest match, and such a reference is never matched.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..gaussian import Mixture
from ._plan import component_masses, ground_costs, solve_transport


def transfer_scores(
    clusters: Mixture, reference: Mixture, weighted: bool = False, ground: str = "wasserstein"
) -> np.ndarray:
    """Score by the share of each cluster that optimal transport brings from each component.

    With `weighted`, that is multiplied by the share of the component that goes to the cluster,
    which favours most of a small population over a sliver of a large one.
    """
    costs = ground_costs(clusters, reference, ground)
    masses = component_masses(reference, equal_weights=False)
    moved = solve_transport(component_masses(clusters, equal_weights=False), masses, costs)
    if weighted:
        moved = moved * (moved / np.where(masses > 0, masses, 1))
    return _normalize(_fill_with_nearest(moved, costs, reference))


def hungarian_scores(
    clusters: Mixture, reference: Mixture, ground: str = "wasserstein"
) -> np.ndarray:
    """Match one to one at least total cost. Clusters left over take their nearest component."""
    costs = ground_costs(clusters, reference, ground)
    rows, columns = np.flatnonzero(clusters.weights), np.flatnonzero(reference.weights)
    matched_rows, matched_columns = linear_sum_assignment(costs[np.ix_(rows, columns)])
    scores = np.zeros_like(costs)
    scores[rows[matched_rows], columns[matched_columns]] = 1
    return _fill_with_nearest(scores, costs, reference)


def edge_cover_scores(clusters: Mixture, reference: Mixture) -> np.ndarray:
    """Match by flowMatch's generalised edge cover, in which populations may split or merge.

    Leaving a cluster or a component unmatched costs the root mean square radius of the reference,
    its components counted equally, so the result does not depend on the unit. A cluster with
    several matches is shared in inverse proportion to their costs. An unmatched cluster has a
    row of zeros.
    """
    costs = ground_costs(clusters, reference)
    present = np.ix_(clusters.weights > 0, reference.weights > 0)
    edges = np.zeros_like(costs)
    edges[present] = solve_edge_cover(costs[present], _radius(reference))
    empty = clusters.weights == 0
    edges[empty] = _fill_with_nearest(edges[empty], costs[empty], reference)
    cheapest = np.where(edges > 0, costs, np.inf).min(axis=1, keepdims=True)
    return _normalize(np.divide(cheapest, costs, out=edges, where=(edges > 0) & (costs > 0)))


def solve_edge_cover(costs: np.ndarray, penalty: float) -> np.ndarray:
    """Return the edges, as a mask, of least total cost plus `penalty` for each uncovered vertex.

    On its own a vertex pays for its cheapest edge or the penalty, whichever is less. An optimal
    cover is a set of stars, so it improves on that only through a matching, each edge of which
    serves both of its ends. The matching that saves most is an assignment problem.
    """
    alone_rows = costs.min(axis=1).clip(max=penalty)
    alone_columns = costs.min(axis=0).clip(max=penalty)
    savings = np.add.outer(alone_rows, alone_columns) - costs
    rows, columns = linear_sum_assignment(savings.clip(0), maximize=True)
    edges = np.zeros(costs.shape, dtype=bool)
    edges[rows, columns] = savings[rows, columns] > 0
    for side, side_costs in (edges, costs), (edges.T, costs.T):
        alone = np.flatnonzero(~side.any(axis=1) & (side_costs.min(axis=1) <= penalty))
        side[alone, side_costs[alone].argmin(axis=1)] = True
    return edges


def _radius(mixture: Mixture) -> float:
    present = mixture.weights > 0
    within = np.trace(mixture.covariances[present].mean(axis=0))
    return float(np.sqrt(within + mixture.means[present].var(axis=0).sum()))


def _fill_with_nearest(scores: np.ndarray, costs: np.ndarray, reference: Mixture) -> np.ndarray:
    """Give each row of zeros, in place, to the nearest component that has weight."""
    rows = np.flatnonzero(~scores.any(axis=1))
    scores[rows, np.where(reference.weights > 0, costs[rows], np.inf).argmin(axis=1)] = 1
    return scores


def _normalize(scores: np.ndarray) -> np.ndarray:
    totals = scores.sum(axis=1, keepdims=True)
    return scores / np.where(totals > 0, totals, 1)
