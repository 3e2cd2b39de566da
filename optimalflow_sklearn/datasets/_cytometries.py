"""A simulated cohort of any size, with numbered markers and populations."""

from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state, check_scalar

_NEGATIVE = 0.4  # the mean of a marker that a population lacks
_STEP = 1.8  # from negative to dim, and from dim to bright
_SPREAD = (0.38, 0.6)  # the range of a population's standard deviation along a marker
_SAMPLE_TO_GROUP = 0.25  # differences within a group, relative to those between groups
_DISEASE_SHARE = 0.15
_MIN_CELLS = 2


class _Shapes(NamedTuple):
    """How the cells of each population spread around its mean."""

    factors: np.ndarray  # (n_populations, n_markers, n_markers), roots of the covariances
    skews: np.ndarray  # (n_populations, n_markers)


class _Batch(NamedTuple):
    """What differs from group to group and, less, from sample to sample."""

    means: np.ndarray  # (n_populations, n_markers)
    weights: np.ndarray  # (n_populations,)
    gain: np.ndarray  # (n_markers,)
    offset: np.ndarray  # (n_markers,)


def make_cytometries(
    n_samples: int = 12,
    n_cells: int = 2000,
    n_markers: int = 8,
    n_populations: int = 6,
    n_groups: int = 3,
    *,
    batch_shift: float = 0.4,
    rare_fraction: float = 0.01,
    debris_fraction: float = 0.03,
    disease: bool = True,
    random_state: int | np.random.RandomState | None = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate a cohort of gated samples, on an arcsinh-like scale.

    Populations are skewed, correlated clouds, each a marker or two away from a relative.
    Each group of samples has its own proportions, population positions and batch effect (a
    gain and an offset for each marker). Samples vary less within a group than between groups.

    Parameters
    ----------
    n_samples : int, default=12
        Sample ``i`` belongs to group ``i % n_groups``.
    n_cells : int, default=2000
        Cells in each sample.
    n_markers : int, default=8
    n_populations : int, default=6
        Healthy populations, labelled "Population 1", "Population 2", ... Debris and the disease
        population come on top. Each has at least two cells a sample if `n_cells` allows.
    n_groups : int, default=3
    batch_shift : float, default=0.4
        Standard deviation of a group's offset along each marker; that of the logarithm of its
        gain is a fifth of this. 0 turns batch effects off. For scale, a population's own
        standard deviation is about 0.5.
    rare_fraction : float, default=0.01
        Typical share of the last healthy population among healthy cells, if there are several.
    debris_fraction : float, default=0.03
        Typical share of the dim, diffuse events labelled "Debris". 0 gives none.
    disease : bool, default=True
        Give the samples of the last group, ``n_groups - 1``, a population labelled "Abnormal".
    random_state : int, RandomState instance or None, default=None
        For a given seed, raising `n_samples` leaves the earlier samples as they were.

    Returns
    -------
    X : DataFrame of shape (n_samples * n_cells, n_markers)
        Indexed by "sample" ("sample00", "sample01", ...) and "cell", with columns "M1", "M2",
        ... The cells of a sample are in random order.
    y : Series of shape (n_samples * n_cells,)
        Each cell's population, with the index of `X`.

    Examples
    --------
    >>> from optimalflow_sklearn.datasets import make_cytometries
    >>> X, y = make_cytometries(n_samples=3, n_cells=500, n_populations=2, random_state=0)
    >>> X.shape, list(X.index.names)
    ((1500, 8), ['sample', 'cell'])
    >>> sorted(set(y.loc["sample02"]))
    ['Abnormal', 'Debris', 'Population 1', 'Population 2']
    """
    sizes = {
        "n_samples": n_samples,
        "n_cells": n_cells,
        "n_markers": n_markers,
        "n_populations": n_populations,
        "n_groups": n_groups,
    }
    for name, size in sizes.items():
        check_scalar(size, name, Integral, min_val=1)
    check_scalar(batch_shift, "batch_shift", Real)
    check_scalar(rare_fraction, "rare_fraction", Real)
    check_scalar(debris_fraction, "debris_fraction", Real)
    if not 0 <= batch_shift < np.inf:
        raise ValueError(f"batch_shift must be finite and at least 0, got {batch_shift}.")
    if not 0 < rare_fraction < 1:
        raise ValueError(f"rare_fraction must be in (0, 1), got {rare_fraction}.")
    if not 0 <= debris_fraction < 1:
        raise ValueError(f"debris_fraction must be in [0, 1), got {debris_fraction}.")

    rng = np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
    healthy = [f"Population {number + 1}" for number in range(n_populations)]
    labels = np.array([*healthy, "Abnormal", "Debris"], dtype=object)
    shapes = _draw_shapes(len(labels), n_markers, rng)
    shapes.factors[-1] *= 2
    means = np.vstack([_draw_means(n_populations + 1, n_markers, rng), np.zeros(n_markers)])
    shares = _draw_shares(n_populations, rare_fraction, rng)
    groups = []
    for group in range(n_groups):
        abnormal = _DISEASE_SHARE if disease and group == n_groups - 1 else 0.0
        live = np.append(shares * (1 - abnormal), abnormal)
        weights = np.append(live * (1 - debris_fraction), debris_fraction)
        typical = _Batch(means, weights, np.ones(n_markers), np.zeros(n_markers))
        groups.append(_perturb(typical, 1.0, batch_shift, rng))

    cells = np.empty((n_samples, n_cells, n_markers))
    codes = np.empty((n_samples, n_cells), dtype=np.intp)
    for sample in range(n_samples):
        batch = _perturb(groups[sample % n_groups], _SAMPLE_TO_GROUP, batch_shift, rng)
        cells[sample], codes[sample] = _draw_cells(n_cells, batch, shapes, rng)

    names = [f"sample{sample:02d}" for sample in range(n_samples)]
    index = pd.MultiIndex.from_product([names, range(n_cells)], names=["sample", "cell"])
    markers = [f"M{number + 1}" for number in range(n_markers)]
    return (
        pd.DataFrame(cells.reshape(-1, n_markers), index=index, columns=markers),
        pd.Series(labels[codes.ravel()], index=index, name="label"),
    )


def _draw_means(n_populations: int, n_markers: int, rng: np.random.Generator) -> np.ndarray:
    """Grow a lineage of distinct phenotypes on a grid of expression levels."""
    # Small panels get more levels than negative, dim and bright, so that there is room.
    n_levels = max(3, int(np.ceil((2 * n_populations + 1) ** (1 / n_markers))))
    phenotypes = [tuple(rng.integers(1, 3, n_markers))]
    while len(phenotypes) < n_populations:
        child = np.array(phenotypes[rng.integers(len(phenotypes))])
        changed = rng.permutation(n_markers)[:2]
        child[changed] = rng.integers(n_levels, size=len(changed))
        if child.any() and tuple(child) not in phenotypes:  # all negative is where debris lies
            phenotypes.append(tuple(child))
    return _NEGATIVE + _STEP * rng.permutation(np.array(phenotypes))


def _draw_shapes(n_populations: int, n_markers: int, rng: np.random.Generator) -> _Shapes:
    shape = (n_populations, n_markers)
    factors = np.eye(n_markers) + rng.normal(0, 0.4 / n_markers**0.5, (*shape, n_markers))
    factors *= (rng.uniform(*_SPREAD, shape) / np.linalg.norm(factors, axis=1))[:, None, :]
    return _Shapes(factors, rng.uniform(-0.15, 0.15, shape))


def _draw_shares(n_populations: int, rare: float, rng: np.random.Generator) -> np.ndarray:
    if n_populations == 1:
        return np.ones(1)
    common = np.sort(rng.dirichlet(np.full(n_populations - 1, 4.0)))[::-1]
    return np.append(common * (1 - rare), rare)


def _perturb(batch: _Batch, scale: float, shift: float, rng: np.random.Generator) -> _Batch:
    weights = batch.weights * rng.lognormal(0, 0.3 * scale**0.5, batch.weights.shape)
    return _Batch(
        batch.means + rng.normal(0, 0.1 * scale, batch.means.shape),
        weights / weights.sum(),
        batch.gain * rng.lognormal(0, scale * shift / 5, batch.gain.shape),
        batch.offset + rng.normal(0, scale * shift, batch.offset.shape),
    )


def _draw_cells(
    n_cells: int, batch: _Batch, shapes: _Shapes, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    present = np.flatnonzero(batch.weights)
    floor = min(_MIN_CELLS, n_cells // len(present))
    counts = floor + rng.multinomial(n_cells - floor * len(present), batch.weights[present])
    populations = []
    for code, count in zip(present, counts, strict=True):
        noise = rng.standard_normal((count, len(batch.gain)))
        noise += shapes.skews[code] * (noise**2 - 1)  # skews without moving the mean
        populations.append(batch.means[code] + noise @ shapes.factors[code])
    order = rng.permutation(n_cells)
    cells = np.concatenate(populations)[order]
    return cells * batch.gain + batch.offset, np.repeat(present, counts)[order]
