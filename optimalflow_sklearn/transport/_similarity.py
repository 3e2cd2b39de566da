"""The similarity distance between gated samples."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data import Table, as_table, choose_rows, encode_labels
from .._runtime import list_some
from ..gaussian import Mixture
from ._clouds import CLOUD_COSTS, CLOUD_SIZE
from ._plan import component_masses, cost_ratio, ground_costs

_Gated = Mixture | tuple[Table, ArrayLike]


def similarity_distance(
    a: _Gated, b: _Gated, equal_weights: bool = True, ground: str = "wasserstein"
) -> float:
    """Measure how differently two gated samples are laid out, from 0 to 1.

    This is the cost of optimal transport between their populations over the cost of the naive
    plan, which spreads each population over all the others (del Barrio et al., 2020). It is 0 if
    both costs are. A sample of one population has only the naive plan, so its distance to any
    different sample is 1. The names of the populations play no part.

    Parameters
    ----------
    a, b : Mixture or tuple (X, y)
        Cells of shape (n_cells, n_markers) and their labels are summarised by
        `Mixture.from_cells`. Markers are matched by name if both sides name them.
    equal_weights : bool, default=True
        Give every population the same mass, instead of its share of the cells. A component of
        weight zero has no mass either way.
    ground : str, default="wasserstein"
        The cost between two populations:

        - "wasserstein": the 2-Wasserstein distance between their Gaussians.
        - "kl": the symmetric Kullback-Leibler divergence between their Gaussians.
        - "mahalanobis": the distance between their means under their average covariance.
        - "mean_squared": the mean squared distance between their cells, in closed form. It is
          positive from a population to itself, so a sample is not at 0 from itself.
        - "sinkhorn": the root of the debiased, entropy-regularised transport cost.
        - "friedman_rafsky": how seldom their minimum spanning tree joins one to the other.

        "kl" and "mahalanobis" first lift singular covariances slightly; a flat population still
        has a very large "kl" cost. The last two use up to 100 cells a population, chosen whatever
        the row order. Given only a Mixture, they draw seeded points from its Gaussians.

    Returns
    -------
    float
        Deterministic, and symmetric in `a` and `b`.

    Examples
    --------
    >>> a = Mixture([1, 1], [[0.0], [10.0]], [[[1.0]], [[1.0]]])
    >>> b = Mixture([1, 1], [[1.0], [11.0]], [[[1.0]], [[1.0]]])
    >>> round(similarity_distance(a, b), 3), similarity_distance(a, a)
    (0.182, 0.0)
    """
    summaries = [_summarize(sample, ground) for sample in _match_markers(a, b)]
    # A fixed order keeps ties and solver tolerances from breaking the symmetry.
    (first, clouds_a), (second, clouds_b) = sorted(
        summaries, key=lambda each: (each[0].means.tolist(), each[0].covariances.tolist())
    )
    return cost_ratio(
        component_masses(first, equal_weights),
        component_masses(second, equal_weights),
        ground_costs(first, second, ground, clouds_a, clouds_b),
    )


def _match_markers(a: _Gated, b: _Gated) -> tuple[_Gated, _Gated]:
    """Check both samples' form, and put their markers in one order if both name them."""
    for name, sample in {"a": a, "b": b}.items():
        if not (
            isinstance(sample, Mixture) or (isinstance(sample, tuple | list) and len(sample) == 2)
        ):
            raise TypeError(
                f"{name} must be a Mixture or a pair (X, y) of cells and labels, "
                f"got {type(sample).__name__}."
            )
    a, b = (s if isinstance(s, Mixture) else (as_table(s[0]), s[1]) for s in (a, b))
    names_a, names_b = _names(a), _names(b)
    if names_a is None or names_b is None:
        return a, b
    if unshared := names_a ^ names_b:
        raise ValueError(
            f"Markers [{list_some(sorted(unshared, key=str))}] are in only one of the samples. "
            "Keep the markers that they share."
        )
    markers = sorted(names_a, key=str)
    return _select(a, markers), _select(b, markers)


def _names(sample: _Gated) -> set | None:
    if isinstance(sample, Mixture):
        return None if sample.markers is None else set(sample.markers)
    if not isinstance(table := sample[0], pd.DataFrame):
        return None
    if table.columns.has_duplicates:
        repeated = list_some(table.columns[table.columns.duplicated()].unique())
        raise ValueError(f"A sample names the marker(s) [{repeated}] twice. Rename or drop one.")
    return set(table.columns)


def _select(sample: _Gated, markers: list) -> _Gated:
    if isinstance(sample, Mixture):
        return sample.select(markers)
    return pd.DataFrame(sample[0])[markers], sample[1]


def _summarize(sample: _Gated, ground: str) -> tuple[Mixture, list[np.ndarray] | None]:
    """Return a sample's Gaussians and, if the ground cost needs them, a few cells of each."""
    if isinstance(sample, Mixture):
        return sample, None
    X, y = sample
    mixture = Mixture.from_cells(X, y)
    if ground not in ["mean_squared", *CLOUD_COSTS]:
        return mixture, None
    codes, labels = encode_labels(y)
    members = [np.flatnonzero(codes == code) for code in np.searchsorted(labels, mixture.labels)]
    if ground == "mean_squared":
        # The mean over all pairs of cells has covariances that divide by n, not by n - 1.
        shrink = np.array([1 - 1 / len(rows) for rows in members])[:, None, None]
        return Mixture(mixture.weights, mixture.means, mixture.covariances * shrink), None
    cells = np.asarray(X)
    populations = (cells[rows].astype(float) for rows in members)
    return mixture, [each[choose_rows(each, CLOUD_SIZE)] for each in populations]
