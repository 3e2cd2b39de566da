"""The likeliest covariances whose eigenvalues, or determinants, differ by a bounded factor.

Both restrictions keep the eigenvectors, so they work on eigenvalues alone (Fritz,
García-Escudero and Mayo-Iscar 2013, Comput Stat Data Anal 61:124). Leading axes are batches.
"""

import numpy as np

_MAX_CONDITION = 1e12  # beyond this, rounding could leave a covariance indefinite
_MAX_ELONGATION = 1e10  # the determinant restriction alone would allow singular shapes


def truncate(values: np.ndarray, weights: np.ndarray, factor: float) -> np.ndarray:
    """Clip non-negative (..., n) values to the best range [m, factor x m].

    m minimises ``sum(weights * (log(clipped) + values / clipped))``. The derivative has the
    sign of ``sum(weights * (m - edge))`` over the values below m (edge = value) and above
    factor x m (edge = value / factor). That is piecewise linear and never falls, so its root
    is a weighted mean of edges, found exactly by one sort.
    """
    n = values.shape[-1]
    flat = values.reshape(-1, n)
    batch = np.arange(len(flat))
    edges = np.concatenate([flat, flat / factor], axis=1)
    order = edges.argsort(axis=1)
    edges = edges[batch[:, None], order]
    mass = np.broadcast_to(weights, values.shape).reshape(-1, n)[batch[:, None], order % n]

    # Weights and weighted edges of the values that are clipped when m is just under each edge.
    parts = np.stack([mass, mass * edges])
    clipped = np.cumsum((parts * (order >= n))[..., ::-1], axis=2)[..., ::-1]
    clipped[..., 1:] += np.cumsum(parts * (order < n), axis=2)[..., :-1]
    rising = edges * clipped[0] >= clipped[1]
    rising[:, -1] = True
    piece = rising.argmax(axis=1)
    total, moment = clipped[:, batch, piece]
    floor = np.divide(moment, total, out=edges[batch, piece], where=total > 0)[:, None]
    return np.clip(flat, floor, factor * floor).reshape(values.shape)


def restrict_eigenvalues(variances: np.ndarray, sizes: np.ndarray, factor: float) -> np.ndarray:
    """Bound the ratio of any two of the (..., k, d) eigenvalues of clusters of (..., k) sizes.

    The result is positive unless every cluster that has cells has covariance zero.
    """
    *batch, _, d = variances.shape
    weights = np.repeat(sizes, d, axis=-1)
    flat = truncate(variances.reshape(*batch, -1), weights, min(factor, _MAX_CONDITION))
    return flat.reshape(variances.shape)


def restrict_determinants(variances: np.ndarray, sizes: np.ndarray, factor: float) -> np.ndarray:
    """Bound the ratio of any two determinants; arguments as for `restrict_eigenvalues`."""
    shapes = truncate(variances, np.ones(1), _MAX_ELONGATION)
    shapes[shapes.min(axis=-1) == 0] = 1  # a cluster at one point becomes a sphere
    shapes /= np.exp(np.log(shapes).mean(axis=-1, keepdims=True))
    volumes = (variances / shapes).mean(axis=-1)
    return shapes * truncate(volumes, sizes, factor ** (1 / variances.shape[-1]))[..., None]


RESTRICTIONS = {"eigenvalue": restrict_eigenvalues, "determinant": restrict_determinants}
