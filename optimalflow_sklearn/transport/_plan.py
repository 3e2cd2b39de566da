"""Exact optimal transport between the components of two mixtures."""

import numpy as np

from ..gaussian import Mixture, match_markers
from ._clouds import CLOUD_COSTS, draw_clouds
from ._ground import GAUSSIAN_COSTS

GROUNDS = (*GAUSSIAN_COSTS, *CLOUD_COSTS)


def component_masses(mixture: Mixture, equal_weights: bool) -> np.ndarray:
    """Return the mass to move from each component. An empty one has none, even if all are equal."""
    present = mixture.weights > 0
    return present / present.sum() if equal_weights else mixture.weights.copy()


def ground_costs(
    a: Mixture,
    b: Mixture,
    ground: str = "wasserstein",
    clouds_a: list[np.ndarray] | None = None,
    clouds_b: list[np.ndarray] | None = None,
) -> np.ndarray:
    """Return the cost (k_a, k_b) between components, whose cells are drawn if needed and absent."""
    if ground not in GROUNDS:
        raise ValueError(f"ground must be one of {list(GROUNDS)}, got {ground!r}.")
    b = match_markers(a, b)
    if a.means.shape[1] != b.means.shape[1]:
        raise ValueError(
            f"Cannot compare samples of {a.means.shape[1]} and {b.means.shape[1]} markers. "
            "Keep the markers that they share."
        )
    if ground in GAUSSIAN_COSTS:
        return GAUSSIAN_COSTS[ground](a, b)
    rows, columns = clouds_a or draw_clouds(a), clouds_b or draw_clouds(b)
    return np.array([[CLOUD_COSTS[ground](row, column) for column in columns] for row in rows])


def solve_transport(masses_a: np.ndarray, masses_b: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Return the cheapest plan (k_a, k_b) with the given row and column sums."""
    import ot  # slow to import

    # POT returns an empty plan for a NaN cost, and its tolerances are absolute.
    if not np.isfinite(costs).all():
        raise ValueError("The costs between populations overflow. Rescale the markers.")
    largest = costs[masses_a > 0][:, masses_b > 0].max() or 1.0
    limit = max(100_000, 100 * costs.size)  # POT's default, raised for very large problems
    return ot.emd(
        masses_a, masses_b, costs / largest, limit, center_dual=False, check_marginals=False
    )


def transport_plan(
    a: Mixture, b: Mixture, equal_weights: bool, ground: str = "wasserstein"
) -> np.ndarray:
    """Return the mass (k_a, k_b) that optimal transport moves between the components."""
    return solve_transport(
        component_masses(a, equal_weights),
        component_masses(b, equal_weights),
        ground_costs(a, b, ground),
    )


def cost_ratio(masses_a: np.ndarray, masses_b: np.ndarray, costs: np.ndarray) -> float:
    """Return the cost of the optimal plan over that of the naive one; 0 if both are."""
    optimal = (solve_transport(masses_a, masses_b, costs) * costs).sum()
    naive = (np.outer(masses_a, masses_b) * costs).sum()
    return float(min(optimal / naive, 1)) if naive > 0 else 0.0
