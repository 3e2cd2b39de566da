"""Invertible stand-ins for singular covariances."""

import numpy as np

from ._mixture import MIN_VARIANCE, Mixture

_FLOOR = 1e-6  # the least eigenvalue of a correlation matrix
_ROUNDING = 1e-24  # a variance this far below a squared value is rounding error


def regularize_covariances(mixture: Mixture) -> np.ndarray:
    """Return positive definite covariances of shape (n_components, n_markers, n_markers).

    Eigenvalues are floored in units of each component's own standard deviations, so a
    well-conditioned covariance is unchanged and rescaling a marker rescales the result. Where a
    component is flat in a marker, it borrows that marker's scale from the whole mixture.
    """
    variances = np.diagonal(mixture.covariances, axis1=1, axis2=2)
    magnitude = np.square(mixture.means).max(axis=0)
    noise = np.maximum(_ROUNDING * magnitude, MIN_VARIANCE)
    # Within components, else between them, else the size of a constant marker, else 1.
    candidates = [variances.mean(axis=0), mixture.means.var(axis=0), magnitude]
    borrowed = np.select([candidate > noise for candidate in candidates], candidates, default=1.0)
    scale = np.sqrt(
        np.where(variances > np.maximum(noise, _ROUNDING * borrowed), variances, borrowed)
    )
    units = scale[:, :, None] * scale[:, None, :]
    values, vectors = np.linalg.eigh(mixture.covariances / units)
    lift = vectors * np.sqrt((_FLOOR - values).clip(0))[:, None, :]
    return mixture.covariances + lift @ lift.swapaxes(1, 2) * units
