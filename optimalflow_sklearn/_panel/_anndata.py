"""An AnnData object as a table, with what readfcs and pytometry record of its channels."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._runtime import RemedyError, list_some
from ._compensation import check_compensation, compensate, is_compensated, record_spillover
from ._sample_column import cell_samples, find_sample_column
from ._spillover_keyword import parse_spillover

if TYPE_CHECKING:
    from anndata import AnnData

_UNCOMPENSATED_LAYER = "original"  # where pytometry keeps the values that it compensated


def table_from_anndata(adata: "AnnData") -> pd.DataFrame:
    """Return the compensated markers, with an index level "sample" if `obs` names samples."""
    table = compensate(anndata_markers(adata, None, "X"), "auto", "X")
    column = find_sample_column(adata.obs.columns)
    if column is not None and (samples := cell_samples(adata.obs[column], "X")) is not None:
        levels = [np.asarray(samples), adata.obs_names]
        table.index = pd.MultiIndex.from_arrays(levels, names=["sample", None])
    return table


def anndata_markers(adata: "AnnData", layer: str | None, where: str) -> pd.DataFrame:
    """Return `X` or a layer as stored, with its detectors and spillover matrix in `attrs`."""
    values = adata.X if layer is None else adata.layers.get(layer)
    if values is None:
        problem = f"{where} has no values in {layer or 'X'!r}"
        raise RemedyError(
            f"{problem}. Set layer to one of {list_some(adata.layers)}.",
            f"{problem}. Save it with the markers in X.",
        )
    values = _dense(values)
    names = [str(name) for name in adata.var_names]
    table = pd.DataFrame(values if values.dtype.kind == "f" else values.astype(float), None, names)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise ValueError(f"{where}: two columns are named {repeated!r}. Rename or delete one.")
    if "channel" in adata.var:
        pairs = zip(names, adata.var["channel"], strict=True)
        table.attrs["detectors"] = {n: d if isinstance(d, str) and d else n for n, d in pairs}
    if (matrix := _stored_matrix(adata)) is None:
        return table
    table.attrs["compensated"] = is_compensated(table) or _was_compensated(adata, values)
    if not table.attrs["compensated"]:
        try:
            own = (
                parse_spillover(matrix, "Its matrix")
                if isinstance(matrix, str)
                else check_compensation(matrix)
            )
            if isinstance(own, dict):
                record_spillover(table, own, is_processed=True)
        except ValueError as error:
            table.attrs["unused_spillover"] = str(error)
    return table


def _dense(values: object) -> np.ndarray:
    values = values.to_memory() if hasattr(values, "to_memory") else values
    return np.asarray(values.toarray() if hasattr(values, "toarray") else values)


def _stored_matrix(adata: "AnnData") -> object:
    meta = adata.uns.get("meta")
    if not isinstance(meta, Mapping):
        return None
    by_key = {str(key).casefold().lstrip("$"): value for key, value in meta.items()}
    found = (by_key.get(key) for key in ("spill", "spillover"))
    return next((matrix for matrix in found if matrix is not None and np.size(matrix)), None)


def _was_compensated(adata: "AnnData", values: np.ndarray) -> bool:
    original = adata.layers.get(_UNCOMPENSATED_LAYER)
    return original is not None and not np.array_equal(_dense(original), values, equal_nan=True)
