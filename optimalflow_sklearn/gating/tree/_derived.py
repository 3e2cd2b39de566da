"""Derived axes, which the model treats as markers of their own."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._panel import name_key, without_attrs
from ...gates import Axis, AxisValues, GateTree


def name_derived(trees: Iterable[GateTree]) -> list[GateTree]:
    """Return the trees with a name of its own for each formula, as the model goes by names."""
    trees = list(trees)
    taken = {axis.marker for tree in trees for axis in tree.axes if axis.formula is None}
    names: dict[tuple, str] = {}

    def rename(axis: Axis) -> Axis:
        if axis.formula is None:
            return axis
        bare = axis.formula.with_inputs(
            lambda a: Axis(name_key(a.marker), compensated=a.compensated)
        )
        if (key := (axis.marker, bare)) not in names:
            name = axis.marker
            while name in taken:
                name += "'"
            taken.add(names.setdefault(key, name))
        return replace(axis, marker=names[key])

    return [tree.with_axes(rename) if any(a.formula for a in tree.axes) else tree for tree in trees]


def with_derived(table: pd.DataFrame, columns: Mapping[str, Axis]) -> pd.DataFrame:
    """Return a table with columns for the derived ones of some axes, to place gates by.

    They are finite: a cell with no value, as after a division by zero, lies with the lowest.
    """
    if not (derived := {name: axis for name, axis in columns.items() if axis.formula}):
        return table
    values, added = AxisValues(table), {}
    for name, axis in derived.items():
        is_finite = np.isfinite(own := values[axis])
        added[name] = np.where(is_finite, own, own[is_finite].min() if is_finite.any() else 0)
    return pd.concat([without_attrs(table), pd.DataFrame(added, table.index)], axis=1)


def apply_to_cells(tree: GateTree, cells: pd.DataFrame) -> pd.DataFrame:
    """Apply a tree to cells that have a column for each of its axes, derived or not."""
    return tree.with_axes(lambda axis: replace(axis, formula=None)).apply(cells)
