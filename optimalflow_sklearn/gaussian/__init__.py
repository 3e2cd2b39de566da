"""Gaussians: summaries, densities, distances, barycenters and restrictions."""

from ._bures import (
    FactoredGaussians,
    average_means,
    barycenter_factor,
    bures_distance,
    check_weights,
    factor_covariances,
    paired_squared_distances,
    pairwise_distances,
    root_embedding,
    step_to_barycenter,
    wasserstein_barycenter,
    wasserstein_distances,
)
from ._density import (
    GaussianKernel,
    choose_block_size,
    coefficients_from_precisions,
    count_terms,
    find_best,
    log_sum_exp,
    moments_from_terms,
    quadratic_coefficients,
    quadratic_terms,
    softmax,
    softmax_with_log_sum,
)
from ._mixture import Mixture, match_markers
from ._regularize import regularize_covariances
from ._restrictions import RESTRICTIONS

__all__ = ["Mixture", "bures_distance", "wasserstein_barycenter", "wasserstein_distances"]
