"""Check a table of cells, and match its markers to those a model was fitted on."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Self, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import check_array

from .._panel import Columns, table_from_anndata
from .._runtime import list_some, release_pages, warn_once
from ._on_disk import CellsInParts
from ._types import CellTable, Samples, Table

_MAX_VALUE = 1e100


@dataclass(frozen=True)
class Panel:
    """The markers that an estimator expects: their number, and their names if known."""

    owner: str
    size: int
    names: tuple[str, ...] | None

    @classmethod
    def of_table(cls, estimator: BaseEstimator, table: Table) -> Self:
        """Return the panel that fitting `estimator` on `table` defines."""
        table = as_table(table)
        return cls(type(estimator).__name__, table.shape[1], marker_names(table))

    @classmethod
    def of_estimator(cls, estimator: BaseEstimator) -> Self:
        """Return the panel of a fitted estimator."""
        names = getattr(estimator, "feature_names_in_", None)
        names = None if names is None else tuple(names)
        return cls(type(estimator).__name__, estimator.n_features_in_, names)

    def store(self, estimator: BaseEstimator) -> None:
        """Record the panel on `estimator`, in scikit-learn's attributes."""
        estimator.n_features_in_ = self.size
        vars(estimator).pop("feature_names_in_", None)
        if self.names is not None:
            estimator.feature_names_in_ = np.array(self.names, dtype=object)

    @property
    def markers(self) -> list[str]:
        """Names to show: x0, x1, ... for a table that had none."""
        return list(self.names or (f"x{column}" for column in range(self.size)))

    def select(self, table: Table, sample: Hashable | None = None) -> np.ndarray:
        """Return the panel's columns of `table` as finite floats, uncopied where possible."""
        if isinstance(table, CellsInParts):  # selected on its way there
            return cast(np.ndarray, table)
        where = "X" if sample is None else f"Sample {sample!r}"
        table = self._order_columns(as_table(table, where), where)
        if len(table) == 0:
            raise ValueError(f"{where} is empty: it has no cells. Leave it out.")
        cells = _as_floats(table, where)
        self._check_finite(cells, where)
        return cells

    def _order_columns(self, table: CellTable, where: str) -> CellTable:
        found = marker_names(table, where)
        if self.names is not None and found is not None:
            if missing := [name for name in self.names if name not in found]:
                raise ValueError(
                    f"{where} lacks the marker(s) [{list_some(missing)}]; it has "
                    f"[{list_some(found)}]. "
                    "Rename its columns, or fit on the markers that all samples share."
                )
            return table if found == self.names else table[list(self.names)]
        if table.shape[1] != self.size:
            raise ValueError(
                f"{where} has {table.shape[1]} features, but {self.owner} is expecting "
                f"{self.size} features as input: one column for each marker."
            )
        if self.names is not None or found is not None:
            warn_once(
                f"Only one of X and the data that {self.owner} was fitted on has feature names, "
                "so markers are matched by position. Use DataFrames for both to match by name.",
                stacklevel=2,
            )
        return table

    def _check_finite(self, cells: np.ndarray, where: str) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            if np.isfinite(cells.sum()):
                return
        for marker, values in zip(self.markers, cells.T, strict=True):
            if np.isnan(values).all():
                raise ValueError(
                    f"{where} lacks the marker {marker!r}: all its values are NaN. "
                    "Use only the markers that all samples share."
                )
            if n_bad := np.count_nonzero(~np.isfinite(values)):
                raise ValueError(
                    f"{where} has NaN or infinity in marker {marker!r}, in {n_bad} of "
                    f"{len(values)} cells. Drop those cells, or check the transformation."
                )


def is_anndata(table: object) -> bool:
    """Tell an AnnData, which NumPy would take for an endless nest of sequences."""
    return any(base.__name__ == "AnnData" for base in type(table).__mro__)


def as_table(table: Samples, where: str = "X") -> CellTable:
    """Return a DataFrame as it is, and anything else as a two-dimensional float array."""
    if isinstance(table, pd.DataFrame | CellsInParts):
        return table
    if is_anndata(table):
        return table_from_anndata(table)
    if hasattr(table, "to_pandas"):  # Polars and Arrow tables name their columns too
        return table.to_pandas()
    return _as_floats(table, where)


def marker_names(table: object, where: str = "X") -> tuple[str, ...] | None:
    """Return the column names of a table, or None if its columns are only numbered."""
    if not isinstance(table, pd.DataFrame):
        return None
    if others := [name for name in table.columns if not isinstance(name, str)]:
        if all(isinstance(name, Integral) for name in table.columns):
            return None
        raise ValueError(
            f"{where} has column names that are not text, such as {others[0]!r}, so its markers "
            "cannot be matched by name. Give each column one name, as text."
        )
    if table.columns.has_duplicates:
        repeated = list_some(table.columns[table.columns.duplicated()].unique())
        raise ValueError(f"{where} names the marker(s) [{repeated}] twice. Rename or drop one.")
    return tuple(table.columns)


def _as_floats(table: object, where: str) -> np.ndarray:
    if isinstance(table, pd.DataFrame):
        if set(table.dtypes) in ({np.dtype(np.float32)}, {np.dtype(np.float64)}):
            return table.to_numpy()  # scikit-learn takes milliseconds to find as much
        text = [name for name, values in table.items() if not _is_numeric(values)]
        if text:
            raise ValueError(
                f"{where} has column(s) [{list_some(text)}] that are not numbers. Keep only "
                "markers in X: pass labels as y, and sample names as groups."
            )
    return check_array(
        table, dtype=[np.float64, np.float32], ensure_all_finite=False, ensure_min_samples=0
    )


def _is_numeric(values: pd.Series) -> bool:
    numbers = ("floating", "integer", "mixed-integer-float")
    return pd.api.types.is_numeric_dtype(values) or pd.api.types.infer_dtype(values) in numbers


def check_cells(estimator: BaseEstimator, X: Table, *, reset: bool) -> np.ndarray:
    """Validate one table for an estimator that knows nothing of samples."""
    panel = Panel.of_table(estimator, X) if reset else Panel.of_estimator(estimator)
    cells = panel.select(X)
    check_magnitude(cells, panel.names)
    if reset:
        panel.store(estimator)
    return cells


def check_columns(
    owner: str, table: pd.DataFrame, markers: Iterable[str], sample: Hashable | None
) -> list[np.ndarray]:
    """Return some markers' values as `Panel.select` would, but apart, and so without a copy."""
    columns, dtypes, checked = Columns(table), table.dtypes, []
    for marker in markers:
        values = columns[marker]
        is_float = dtypes[marker].kind == "f" and values.dtype in (np.float32, np.float64)
        if not (is_float and np.isfinite(values).all()):
            values = Panel(owner, 1, (marker,)).select(table[marker].to_frame(), sample)[:, 0]
        checked.append(values)
        release_pages(values)
    return checked


def check_magnitude(cells: np.ndarray, markers: Sequence[object] | None = None) -> None:
    """Refuse values whose squares, over small variances, would overflow."""
    if cells.dtype == np.float64 and max(cells.max(), -cells.min()) > _MAX_VALUE:
        column = int(np.abs(cells).max(axis=0).argmax())
        marker = column if markers is None else markers[column]
        raise ValueError(
            f"Marker {marker!r} has values beyond {_MAX_VALUE:g}, too large to model. "
            "Rescale it or drop those cells."
        )
