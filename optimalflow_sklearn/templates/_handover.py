"""How a CytometryMetaClusterer hands its templates to the next step of a Pipeline.

A Pipeline passes on nothing but the table. So the table's `attrs` carry the clusterer's options
and seed, from which the next step builds the same templates from the same samples.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data import SAMPLE_LEVEL, Groups, is_sample_sequence
from ._summary import Summary

_KEY = "optimalflow_templates"
_DISTANCE_COLUMN = re.compile(r"cytometrymetaclusterer\d+")
_NO_MARKERS = (
    "X holds no markers to gate on: {}. CytometryMetaClusterer.transform gives only each sample's "
    "distances to the templates. To hand on the markers too, use "
    "CytometryMetaClusterer(passthrough=True)."
)


def hand_over(
    result: Any, options: dict[str, Any], columns: Sequence[str], groups: Groups | None
) -> None:
    """Note, on each table of a result, the clusterer's options and its distance columns.

    The `groups` of a stacked table go into its index, where the next step will find them.
    """
    for table in _tables(result):
        table.attrs[_KEY] = {"options": options, "columns": list(columns)}
    if groups is not None:
        _name_samples(result, groups)


def _name_samples(table: pd.DataFrame, groups: Any) -> None:
    index = table.index
    levels = [index.get_level_values(i) for i, n in enumerate(index.names) if n != SAMPLE_LEVEL]
    names = pd.Index(groups, name=SAMPLE_LEVEL, tupleize_cols=False)
    table.index = pd.MultiIndex.from_arrays([names, *levels])


def detach_options(X: Any) -> tuple[Any, dict[str, Any] | None]:
    """Return X without an earlier step's distance columns, and that step's options if any."""
    first = next(iter(_tables(X)), None)
    if first is None or not hasattr(first, "columns"):
        return X, None
    note = getattr(first, "attrs", {}).get(_KEY)
    found = [name for name in first.columns if _DISTANCE_COLUMN.fullmatch(str(name))]
    if found and len(found) == len(first.columns):
        raise ValueError(_NO_MARKERS.format("its columns are distances"))
    if found and note is None:
        raise ValueError(
            "X has the distances of a CytometryMetaClusterer, but its templates were lost on the "
            "way. Put CytometryMetaClusterer(passthrough=True) directly before this step, with "
            "pandas output, or pass it as templates=."
        )
    if note is None:
        return X, None

    def markers_of(table: pd.DataFrame) -> pd.DataFrame:
        return table.drop(columns=note["columns"], errors="ignore")

    if isinstance(X, Mapping):
        return {name: markers_of(table) for name, table in X.items()}, note["options"]
    return list(map(markers_of, X)) if is_sample_sequence(X) else markers_of(X), note["options"]


def check_cells_differ(summaries: Sequence[Summary]) -> None:
    """Refuse distances that came as an array, where no column name gives them away."""
    if any(len(each.labels) > 1 for each in summaries) and not any(
        np.ptp(each.cells, axis=0).any() for each in summaries
    ):
        raise ValueError(_NO_MARKERS.format("all the cells of a sample have the same values"))


def _tables(X: Any) -> Any:
    if not is_sample_sequence(X):
        return [X]
    return X.values() if isinstance(X, Mapping) else X
