"""Gaussians: summaries, densities, distances, barycenters and restrictions."""

from ._bures import (
    FactoredGaussians,
    average_means,
    barycenter_factor,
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
    count_terms,
    find_best,
    log_sum_exp,
    moments_from_terms,
    quadratic_coefficients,
    quadratic_terms,
    softmax,
)
from ._mixture import Mixture
from ._regularize import regularize_covariances
from ._restrictions import RESTRICTIONS

__all__ = ["Mixture"]
