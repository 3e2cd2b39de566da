"""A training sample in small, and the markers that such samples have in common."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from ..._panel import Channel, Columns, channels_of, same_marker, without_attrs
from ..._runtime import list_some
from ...gates import Axis, GatePath, GateTree, LinearScale, may_be_one
from ._blocks import subsample
from ._derived import with_derived
from ._panels import Profile
from ._sources import Members, Source, find_column

Item = TypeVar("Item")

CLEAN_UP_SHARE = 0.75  # of its parent: a gate that keeps as much only removes stray cells
_LEAST_SPAN = 0.1  # of a linear axis: cells that fill less, or overflow it, get another range
_OTHER_UNITS = 4.0  # between two spreads of a marker: more than compensation changes it by


@dataclass(frozen=True)
class Subsample:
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
    profile: Profile

    def __len__(self) -> int:
        return len(next(iter(self.cells.values())))

    def markers(self, path: GatePath) -> frozenset[str]:
        """Return those that a gate is drawn on: none for a Boolean gate."""
        return frozenset(self.columns[axis] for axis in getattr(self.tree[path], "axes", ()))

    def parent_cells(self, path: GatePath) -> np.ndarray:
        """Return the cells of the nearest ancestor that can be computed."""
        above = (path[:depth] for depth in range(len(path) - 1, 0, -1))
        return next((self.members[p] for p in above if p in self.members), np.ones(len(self), bool))

    def share(self, path: GatePath) -> list[float]:
        """Return a gate's share of its parent, if it can be computed."""
        if path not in self.members:
            return []
        return [self.members[path].sum() / max(self.parent_cells(path).sum(), 1)]

    def is_automatic(self, path: GatePath) -> bool:
        """Tell whether a gate is a model's own output."""
        return path in (self.tree._automatic or ())

    def is_corrected(self, path: GatePath) -> bool:
        """Tell whether the lab changed or added a gate in a tree that a model drew."""
        return self.tree._automatic is not None and not self.is_automatic(path)


def take_subsample(axes: Sequence[Axis], size: int, source: Source) -> Subsample:
    """Load a sample, and keep up to `size` of its cells on `axes`."""
    table, original = source.read()
    tree = source.tree
    assert tree is not None
    found = {axis: _follow(axis, table, original) for axis in axes}
    # An empty detector does not hold the marker that another panel has there.
    unnamed = {channel.column for channel in channels_of(table) if not channel.marker}
    own = set(tree.axes)
    columns = {
        axis: column
        for axis, column in found.items()
        if column is not None and (axis in own or column not in unnamed or _is_named(axis, column))
    }
    if not columns.keys() & set(tree.axes):
        raise ValueError(
            f"{source.where} has none of the markers that its gates are drawn on: "
            f"{list_some(axis.marker for axis in tree.axes)}. It has {list_some(table.columns)}."
        )
    # Samples may spell the channels of one formula differently, and a sample's own comes last.
    shown = {columns[axis]: axis for axis in sorted(columns, key=own.__contains__)}
    extended = without_attrs(with_derived(table, shown))
    rows, cells = subsample(extended, sorted(set(columns.values())), size, source.name)
    sums = {column: float(extended[column].to_numpy(float).sum()) for column in cells}
    if original is not table:
        _check_units(source, {a: cells[c] for a, c in columns.items()}, original.iloc[rows])
    members = {path: inside[rows] for path, inside in source.members(original).items()}
    head, profile = table[:0].copy(), Profile.of_table(table)
    return Subsample(source.name, tree, head, columns, cells, members, len(table), sums, profile)


def _is_named(axis: Axis, column: str) -> bool:
    return same_marker(_channel(axis), Channel.parse(column))


def _channel(axis: Axis) -> Channel:
    return Channel.parse(axis.marker, axis.detector)


def _follow(axis: Axis, table: pd.DataFrame, original: pd.DataFrame) -> str | None:
    """Find an axis in a table, even if an earlier step has renamed its column."""
    if original is table or axis.formula or (before := find_column(axis, original)) is None:
        return find_column(axis, table)
    if (column := find_column(axis, table)) is not None:
        return column
    values = original[before].to_numpy()
    return next((str(c) for c, v in table.items() if np.array_equal(v.to_numpy(), values)), None)


def _check_units(source: Source, cells: dict[Axis, np.ndarray], original: pd.DataFrame) -> None:
    stored = Columns(original)
    spreads = [
        (np.ptp(values), np.ptp(stored[column]))
        for axis, values in cells.items()
        if not axis.formula and (column := find_column(axis, original)) is not None
    ]
    if any(_OTHER_UNITS * now < before for now, before in spreads):
        raise ValueError(
            f"{source.where} was transformed by an earlier step, but gates are drawn on linear "
            'values and bring their own scales. Use Preprocessor(transformer="passthrough").'
        )


def fill_axis(axis: Axis, subsamples: Sequence[Subsample]) -> Axis:
    """Return an axis that the cells fill. A linear one's range does not alter any shape."""
    if not isinstance(axis.scale, LinearScale):
        return axis
    values = [each.cells[axis.marker][:1_000] for each in subsamples if axis.marker in each.cells]
    low, high = np.quantile(np.concatenate(values), [0.01, 0.99]).tolist()
    start, end = axis.scale.forward([low, high])
    is_poor = high > low and (end - start < _LEAST_SPAN or start < -0.1 or end > 1.1)
    margin = (high - low) / 4
    return replace(axis, scale=LinearScale(low - margin, high + margin)) if is_poor else axis


def commonest(items: Iterable[Item]) -> Item:
    """Return the most frequent item, and of several the first."""
    return Counter(items).most_common(1)[0][0]


def name_markers(
    subsamples: Sequence[Subsample],
) -> tuple[list[Subsample], dict[str, tuple[Axis, ...]]]:
    """Give one name to axes that show the same column. Also return the axes of each name."""
    axes = DisjointSet(axis for each in subsamples for axis in each.columns)
    subsamples = [replace(each, columns=dict(each.columns)) for each in subsamples]
    for each in subsamples:
        own = set(each.tree.axes)
        first: dict[str, Axis] = {}
        for axis in sorted(each.columns, key=lambda axis: axis not in own):
            other = first.setdefault(each.columns[axis], axis)
            # A file that names no markers must not make one of two panels' different stains.
            if axes.connected(axis, other) or all(
                same_marker(a, b) or may_be_one(a, b)
                for a, b in product(*(map(_channel, axes.subset(e)) for e in (axis, other)))
            ):
                axes.merge(axis, other)
            elif axis not in own:
                del each.columns[axis]
    found = [(axes[axis], column) for each in subsamples for axis, column in each.columns.items()]
    names = {root: commonest(c for r, c in found if r == root) for root in dict(found)}
    spellings: dict[str, tuple[Axis, ...]] = {}
    for axis in axes:
        name = names[axes[axis]]
        spellings[name] = (*spellings.get(name, () if axis.formula else (Axis(name),)), axis)

    def rename(each: Subsample) -> Subsample:
        columns = {axis: names[axes[axis]] for axis in each.columns}
        cells = {name: each.cells[each.columns[axis]] for axis, name in columns.items()}
        sums = {name: each.sums[each.columns[axis]] for axis, name in columns.items()}
        return replace(each, columns=columns, cells=cells, sums=sums)

    return list(map(rename, subsamples)), spellings
