"""Ground costs between two populations seen as small clouds of cells."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from ..gaussian import Mixture, factor_covariances

CLOUD_SIZE = 100
_BLUR = 0.05  # Sinkhorn's regularisation over the largest cost: the kernel cannot underflow


def draw_clouds(mixture: Mixture) -> list[np.ndarray]:
    """Return seeded points of each component, with its exact mean; equal ones get equal points."""
    half = np.random.default_rng(0).standard_normal((CLOUD_SIZE // 2, mixture.means.shape[1]))
    factors = factor_covariances(mixture.covariances)
    return list(mixture.means[:, None] + np.vstack([half, -half]) @ factors.swapaxes(1, 2))


def sinkhorn_cost(a: np.ndarray, b: np.ndarray) -> float:
    """The root of the Sinkhorn divergence: entropic transport, less each cloud's cost to itself."""
    # A shift adds its squared length to the divergence, so only the shapes need solving.
    mean_a, mean_b = a.mean(axis=0), b.mean(axis=0)
    squared = np.square(mean_a - mean_b).sum()
    costs = squareform(pdist(np.vstack([a - mean_a, b - mean_b]), "sqeuclidean"))
    blur = _BLUR * costs.max()
    if blur > 0:
        costs, n = costs / blur, len(a)
        own = (_entropic_cost(costs[:n, :n]) + _entropic_cost(costs[n:, n:])) / 2
        squared += blur * max(_entropic_cost(costs[:n, n:]) - own, 0)
    return float(np.sqrt(squared))


def _entropic_cost(costs: np.ndarray) -> float:
    """Return the least of transport cost plus KL(plan | product), for uniform masses."""
    import ot  # slow to import

    a, b = (np.full(n, 1 / n) for n in costs.shape)
    # The dual value is accurate long before the plan is, so a loose stop does no harm.
    _, log = ot.sinkhorn(a, b, np.ascontiguousarray(costs), 1.0, stopThr=1e-5, log=True, warn=False)
    return float(a @ np.log(log["u"] / a) + b @ np.log(log["v"] / b))


def friedman_rafsky_cost(a: np.ndarray, b: np.ndarray) -> float:
    """The shortfall of edges that join the clouds in their minimum spanning tree, in [0, 1].

    It is 0 with as many as two clouds of one distribution would have, and 1 with a single edge.
    Unlike the test's z-score, that range does not depend on the clouds' sizes.
    """
    lengths = pdist(np.vstack([a, b]))
    # SciPy reads 0 as "no edge"; adding a constant to all edges leaves the tree as it is.
    tree = minimum_spanning_tree(squareform(1 + lengths / (lengths.max() or 1)))
    starts, ends = tree.nonzero()
    joining = np.count_nonzero((starts < len(a)) != (ends < len(a)))
    expected = 2 * len(a) * len(b) / (len(a) + len(b))
    return float(max(expected - joining, 0) / (expected - 1))


CLOUD_COSTS = {"sinkhorn": sinkhorn_cost, "friedman_rafsky": friedman_rafsky_cost}
