"""How a CytometryMetaClusterer hands its templates to the next step of a Pipeline.

A Pipeline passes on nothing but the table. So the table's `attrs` carry the fitted clusterer,
and also its options, from which the templates are built anew if the table is changed on the way.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._data import SAMPLE_LEVEL, Groups, Samples, is_sample_sequence, thin
from ._summary import Summary

_KEY = "optimalflow_templates"
_DISTANCE_COLUMN = re.compile(r"cytometrymetaclusterer\d+")
_NO_MARKERS = (
    "X holds no markers to gate on: {}. CytometryMetaClusterer.transform gives only each sample's "
    "distances to the templates. To hand on the markers too, use "
    "CytometryMetaClusterer(passthrough=True)."
)


class _Note(dict[str, object]):
    """A dict to pandas, which writes `attrs` as JSON and copies them at every operation."""

    fitted: BaseEstimator
    glimpse: list[object]

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _glimpse(X: Samples) -> list[object]:
    """Return enough of some tables to tell if they were transformed, or cut, since."""
    return [
        (len(table), list(table), table.iloc[thin(np.arange(len(table)), 8)].to_numpy().tolist())
        for table in _tables(X)
    ]


def hand_over(
    result: Any,
    fitted: BaseEstimator,
    options: dict[str, Any],
    columns: Sequence[str],
    groups: Groups | None,
) -> None:
    """Note, on each table of a result, the clusterer, its options and its distance columns.

    The `groups` of a stacked table go into its index, where the next step will find them.
    """
    note = _Note(options=options, columns=list(columns))
    note.fitted, note.glimpse = fitted, _glimpse(result)
    for table in _tables(result):
        table.attrs[_KEY] = note
    if groups is not None:
        _name_samples(result, groups)


def _name_samples(table: pd.DataFrame, groups: Any) -> None:
    index = table.index
    levels = [index.get_level_values(i) for i, n in enumerate(index.names) if n != SAMPLE_LEVEL]
    names = pd.Index(groups, name=SAMPLE_LEVEL, tupleize_cols=False)
    table.index = pd.MultiIndex.from_arrays([names, *levels])


def handed_over(X: Samples) -> BaseEstimator | None:
    """Return the clusterer whose `transform` gave X, if X is as it gave it."""
    note = getattr(next(iter(_tables(X)), None), "attrs", {}).get(_KEY)
    return note.fitted if isinstance(note, _Note) and note.glimpse == _glimpse(X) else None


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
        markers = table.drop(columns=note["columns"], errors="ignore")
        markers.attrs.pop(_KEY, None)  # or the clusterer would travel with every sample
        return markers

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
