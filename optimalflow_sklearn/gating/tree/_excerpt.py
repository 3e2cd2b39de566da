"""A training sample in small, and the markers that such samples have in common."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from ..._runtime import list_some
from ...gates import Axis, GatePath, GateTree
from ._blocks import subsample
from ._sources import Members, Source, find_column, is_clock

Item = TypeVar("Item")

_OTHER_UNITS = 4.0  # between two spreads of a marker: more than compensation changes it by


@dataclass(frozen=True)
class Excerpt:
    """A uniform subsample of a gated sample.

    Attributes
    ----------
    head : DataFrame
        The table without its cells.
    columns : dict
        The column of each axis that the sample has, of all the training trees' axes.
    cells, members : dict
        The values in each of those columns, and the cells of each gate that can be computed.
    n_cells, sums
        The size of the whole sample, and the sum of each of those columns.
    """

    name: Hashable
    tree: GateTree
    head: pd.DataFrame
    columns: dict[Axis, str]
    cells: dict[str, np.ndarray]
    members: Members
    n_cells: int
    sums: dict[str, float]

    def __len__(self) -> int:
        return len(next(iter(self.cells.values())))


def take_excerpt(axes: Sequence[Axis], size: int, source: Source) -> Excerpt:
    """Load a sample, and keep up to `size` of its cells on `axes`."""
    table, original = source.read()
    tree = source.tree
    assert tree is not None
    found = {axis: _follow(axis, table, original) for axis in axes if not is_clock(axis)}
    columns = {axis: column for axis, column in found.items() if column is not None}
    if not columns.keys() & set(tree.axes):
        raise ValueError(
            f"{source.where} has none of the markers that its gates are drawn on: "
            f"{list_some(axis.marker for axis in tree.axes)}. It has {list_some(table.columns)}."
        )
    rows, cells, sums = subsample(table, sorted(set(columns.values())), size, source.name)
    if original is not table:
        _check_units(source, {a: cells[c] for a, c in columns.items()}, original.iloc[rows])
    members = {path: inside[rows] for path, inside in source.members(original).items()}
    if (steady := _within_time_gates(tree, members, len(rows))).any():
        cells = {column: values[steady] for column, values in cells.items()}
        members = {path: inside[steady] for path, inside in members.items()}
    return Excerpt(source.name, tree, table[:0].copy(), columns, cells, members, len(table), sums)


def _within_time_gates(tree: GateTree, members: Members, n_cells: int) -> np.ndarray:
    """Events that a time gate cuts out may look like any others, so they must not teach."""
    kept: dict[GatePath, np.ndarray] = {}
    for path in {path[:-1] for path in tree} & members.keys():
        if any(map(is_clock, getattr(tree[path], "axes", ()))):
            outside = ~members.get(path[:-1], np.ones(n_cells, bool))
            kept[path[:-1]] = kept.get(path[:-1], outside) | members[path]
    return np.logical_and.reduce([np.ones(n_cells, bool), *kept.values()])


def _follow(axis: Axis, table: pd.DataFrame, original: pd.DataFrame) -> str | None:
    """Find an axis in a table, even if an earlier step has renamed its column."""
    if original is table or (before := find_column(axis, original)) is None:
        return find_column(axis, table)
    if (column := find_column(axis, table)) is not None:
        return column
    values = original[before].to_numpy()
    return next((str(c) for c, v in table.items() if np.array_equal(v.to_numpy(), values)), None)


def _check_units(source: Source, cells: dict[Axis, np.ndarray], original: pd.DataFrame) -> None:
    spreads = [
        (np.ptp(values), np.ptp(original[column].to_numpy()))
        for axis, values in cells.items()
        if (column := find_column(axis, original)) is not None
    ]
    if any(_OTHER_UNITS * now < before for now, before in spreads):
        raise ValueError(
            f"{source.where} was transformed by an earlier step, but gates are drawn on linear "
            'values and bring their own scales. Use Preprocessor(transformer="passthrough").'
        )


def commonest(items: Iterable[Item]) -> Item:
    """Return the most frequent item, and of several the first."""
    return Counter(items).most_common(1)[0][0]


def name_markers(excerpts: Sequence[Excerpt]) -> tuple[list[Excerpt], dict[str, tuple[Axis, ...]]]:
    """Give one name to axes that show the same column. Also return the axes of each name."""
    axes = DisjointSet(axis for each in excerpts for axis in each.columns)
    for each in excerpts:
        first = {column: axis for axis, column in each.columns.items()}
        for axis, column in each.columns.items():
            axes.merge(axis, first[column])
    found = [(axes[axis], column) for each in excerpts for axis, column in each.columns.items()]
    names = {root: commonest(c for r, c in found if r == root) for root in dict(found)}
    spellings: dict[str, tuple[Axis, ...]] = {}
    for axis in axes:
        name = names[axes[axis]]
        spellings[name] = (*spellings.get(name, (Axis(name),)), axis)

    def rename(each: Excerpt) -> Excerpt:
        columns = {axis: names[axes[axis]] for axis in each.columns}
        cells = {name: each.cells[each.columns[axis]] for axis, name in columns.items()}
        sums = {name: each.sums[each.columns[axis]] for axis, name in columns.items()}
        return replace(each, columns=columns, cells=cells, sums=sums)

    return list(map(rename, excerpts)), spellings
