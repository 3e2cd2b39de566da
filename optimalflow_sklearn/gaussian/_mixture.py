"""A gated sample, or a template, as one Gaussian for each population."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.covariance import MinCovDet
from sklearn.utils import check_array

from .._data import Table, as_table, check_magnitude, choose_rows, encode_labels, is_anndata
from .._runtime import list_some

_MCD_SUPPORT = 0.85  # as in R's optimalFlow
_MCD_MAX_CELLS = 2_000  # more cells add much time and little precision
_MCD_CELLS_A_MARKER = 5  # with fewer, the choice of a subset is mostly chance
_TOLERANCE = 1e-6  # admits covariances that were rounded to single precision
MIN_VARIANCE = 1e-240  # less counts as none: products with it would underflow
_ARRAYS = ("weights", "means", "covariances", "labels")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Mixture:
    """Weighted, labelled Gaussians. Immutable; `len` gives their number.

    Parameters
    ----------
    weights : array-like of shape (n_components,)
        Non-negative; scaled to sum to 1.
    means : array-like of shape (n_components, n_markers)
    covariances : array-like of shape (n_components, n_markers, n_markers)
        Symmetric and positive semi-definite. They may be singular.
    labels : array-like of shape (n_components,), default=None
        The population of each component; several may share one. By default 0, 1, 2, ...
    markers : sequence of str, default=None
        The name of each column of `means`. Where both sides have names, mixtures are matched
        to each other and to tables by name, and otherwise by position.

    Examples
    --------
    >>> from optimalflow_sklearn import Mixture
    >>> mixture = Mixture.from_cells([[0.0], [2.0], [9.0], [11.0]], ["B", "B", "T", "T"])
    >>> mixture.labels.tolist(), mixture.means.ravel().tolist()
    (['B', 'T'], [1.0, 10.0])
    """

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    labels: np.ndarray
    markers: tuple[str, ...] | None = None  # also what a mixture saved without names has

    def __init__(
        self,
        weights: ArrayLike,
        means: ArrayLike,
        covariances: ArrayLike,
        labels: ArrayLike | None = None,
        *,
        markers: Iterable[str] | None = None,
    ) -> None:
        w, m, c = (np.array(part, dtype=float) for part in (weights, means, covariances))
        names = np.arange(w.size) if labels is None else np.array(labels)
        _check_components(w, m, c, names)
        self.__setstate__(
            {
                "weights": w / w.sum(),
                "means": m,
                "covariances": (c + c.swapaxes(1, 2)) / 2,
                "labels": names,
                "markers": None if markers is None else _check_markers(markers, m.shape[1]),
            }
        )

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        for name in _ARRAYS:
            getattr(self, name).flags.writeable = False

    def __len__(self) -> int:
        return len(self.weights)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Mixture)
            and (self.markers == other.markers or None in (self.markers, other.markers))
            and all(np.array_equal(getattr(self, name), getattr(other, name)) for name in _ARRAYS)
        )

    def __repr__(self) -> str:
        return f"Mixture({len(self)} components, {self.means.shape[1]} markers)"

    def select(self, markers: Iterable[str]) -> Self:
        """Return the marginal on the named markers, in their order.

        Examples
        --------
        >>> mixture = Mixture([1], [[1.0, 2.0]], [np.eye(2)], markers=["CD3", "CD4"])
        >>> mixture.select(["CD4"]).means.tolist()
        [[2.0]]
        """
        wanted = (markers,) if isinstance(markers, str) else tuple(markers)
        if wanted == self.markers:
            return self
        if self.markers is None:
            raise ValueError("The Mixture has no marker names. Build it with markers=.")
        if missing := [name for name in wanted if name not in self.markers]:
            raise ValueError(
                f"The Mixture lacks the marker(s) {list_some(missing)}; it has "
                f"{list_some(self.markers)}. Keep the markers that both sides share."
            )
        columns = [self.markers.index(name) for name in wanted]
        return self._replace(
            means=self.means[:, columns],
            covariances=self.covariances[:, columns][:, :, columns],
            markers=_check_markers(wanted, len(columns)),
        )

    def _replace(self, **fields: object) -> Self:
        """Copy with some fields changed. Unlike the constructor, this rounds no weight anew."""
        copy = object.__new__(type(self))
        copy.__setstate__(vars(self) | fields)
        return copy

    @classmethod
    def from_cells(cls, X: Table, y: ArrayLike, min_cells: int = 2, robust: bool = False) -> Self:
        """Summarise each labelled population by its share, mean and covariance.

        Parameters
        ----------
        X : array-like of shape (n_cells, n_markers)
            The column names of a DataFrame become `markers`.
        y : array-like of shape (n_cells,)
            Cells labelled None or NaN are left out.
        min_cells : int, default=2
            Smaller populations are left out. A lone cell has covariance zero.
        robust : bool, default=False
            Use the minimum covariance determinant of 85% of the cells (of at most 2,000 a
            population) instead of the sample covariance, which divides by n - 1.
            Populations too small or too flat for that keep the sample covariance.

        Returns
        -------
        Mixture
            One component a population, sorted by label.
        """
        table = as_table(X) if is_anndata(X) or hasattr(X, "to_pandas") else X
        cells = check_array(table, dtype=[np.float64, np.float32], input_name="X")
        codes, labels = encode_labels(y)
        if len(codes) != len(cells):
            raise ValueError(f"X has {len(cells)} cells but y has {len(codes)} labels.")
        mixture = cls._from_codes(cells, codes, labels, min_cells, robust)
        names = tuple(table.columns) if isinstance(table, pd.DataFrame) else ()
        return mixture._replace(markers=names) if _are_names(names, cells.shape[1]) else mixture

    @classmethod
    def _from_codes(
        cls, cells: np.ndarray, codes: np.ndarray, labels: np.ndarray, min_cells: int, robust: bool
    ) -> Self:
        check_magnitude(cells)
        counts = np.bincount(codes + 1, minlength=len(labels) + 1)
        kept = np.flatnonzero(counts[1:] >= min_cells)
        if not len(kept):
            raise ValueError(
                f"No population has min_cells={min_cells} labelled cells among "
                f"n_samples={len(cells)} rows. Label more cells."
            )
        order = np.argsort((codes + 1).astype(np.min_scalar_type(len(labels))), kind="stable")
        rows = np.split(order, np.cumsum(counts))[1:]
        estimate = _robust_moments if robust else _sample_moments
        means, covariances = zip(
            *(estimate(_gather(cells, rows[code])) for code in kept), strict=True
        )
        return cls(counts[1:][kept], means, covariances, labels[kept])


def match_markers(a: Mixture, b: Mixture) -> Mixture:
    """Return `b` with its markers in the order of `a`'s, if both name them."""
    if a.markers is None or b.markers is None:
        return b
    if unshared := set(a.markers) ^ set(b.markers):
        raise ValueError(
            f"Markers [{list_some(sorted(unshared))}] are in only one of the samples. "
            "Keep the markers that they share, as Mixture.select does."
        )
    return b.select(a.markers)


def _are_names(names: tuple, n_markers: int) -> bool:
    return all(isinstance(name, str) for name in names) and len({*names}) == len(names) == n_markers


def _check_markers(markers: Iterable[str], n_markers: int) -> tuple[str, ...]:
    names = (markers,) if isinstance(markers, str) else tuple(markers)
    if not names or not _are_names(names, n_markers):
        raise ValueError(
            f"markers must give each of the {n_markers} markers its own name, as text; "
            f"got {list_some(names)}."
        )
    return tuple(map(str, names))


def _gather(cells: np.ndarray, rows: np.ndarray) -> np.ndarray:
    # DataFrames are stored marker by marker, and are far quicker to read that way.
    if cells.strides[0] < cells.strides[1]:
        return np.array([marker[rows] for marker in cells.T]).T
    return cells[rows]


def _sample_moments(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # Shifting by a cell first leaves a constant marker with a variance of exactly zero.
    centred = np.subtract(cells, cells[0], dtype=float)
    offset = np.ones(len(cells)) @ centred / len(cells)
    centred -= offset
    covariance = centred.T @ centred / max(len(cells) - 1, 1)
    varies = np.diag(covariance) > MIN_VARIANCE
    return cells[0] + offset, np.where(np.outer(varies, varies), covariance, 0.0)


def _robust_moments(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, covariance = _sample_moments(cells)
    scale = np.sqrt(np.diag(covariance))
    varies = scale > 0
    if not varies.any() or len(cells) < _MCD_CELLS_A_MARKER * varies.sum():
        return mean, covariance
    # MCD is affine equivariant but its tolerances are absolute, so it gets standard units.
    scale = scale[varies]
    standard = (cells[choose_rows(cells, _MCD_MAX_CELLS)] - mean)[:, varies] / scale
    with warnings.catch_warnings():
        # Other threads share these filters, so only the warnings of this fit are named.
        warnings.filterwarnings("ignore", module=r"sklearn\.covariance|numpy|scipy\.linalg")
        try:
            mcd = MinCovDet(support_fraction=_MCD_SUPPORT, random_state=0).fit(standard)
        except ValueError:  # the support is one repeated point
            return mean, covariance
    mean[varies] += mcd.location_ * scale
    covariance[np.ix_(varies, varies)] = mcd.covariance_ * np.outer(scale, scale)
    return mean, covariance


def _check_components(
    weights: np.ndarray, means: np.ndarray, covariances: np.ndarray, labels: np.ndarray
) -> None:
    if (
        means.ndim != 2
        or means.size == 0
        or not weights.shape == labels.shape == means.shape[:1]
        or covariances.shape != (*means.shape, means.shape[1])
    ):
        raise ValueError(
            "weights, means, covariances and labels must have shapes (k,), (k, d), (k, d, d) and "
            f"(k,), got {weights.shape}, {means.shape}, {covariances.shape} and {labels.shape}."
        )
    for name, values in {"weights": weights, "means": means, "covariances": covariances}.items():
        if not np.isfinite(values).all():
            raise ValueError(f"{name} contains NaN or infinity.")
    if weights.min() < 0 or weights.sum() == 0:
        raise ValueError("weights must be non-negative and not all zero.")
    check_covariances(covariances)


def check_covariances(covariances: np.ndarray) -> None:
    """Refuse (k, d, d) matrices that are not symmetric and positive semi-definite."""
    tolerance = _TOLERANCE * np.abs(covariances).max(axis=(1, 2))
    asymmetry = np.abs(covariances - covariances.swapaxes(1, 2)).max(axis=(1, 2))
    invalid = (asymmetry > tolerance) | (np.linalg.eigvalsh(covariances)[:, 0] < -tolerance)
    if invalid.any():
        raise ValueError(
            f"covariances[{invalid.argmax()}] is not symmetric and positive semi-definite."
        )
