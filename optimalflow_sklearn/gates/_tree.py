"""A hierarchy of gates, and applying it to cells."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from .._panel import Spillover, compensate, is_compensated, left_as_measured
from .._runtime import list_some, map_blocks, release_pages
from ._axis import Axis, AxisValues
from ._shapes import Shape

GatePath = tuple[str, ...]  # the names from the top of the tree down
_BLOCK_CELLS = 2**18  # enough that going through the gates again takes little time


def path_text(path: GatePath) -> str:
    r"""Join a path's names by "/". Within a name, "/" and "\" get a "\" before them."""
    return "/".join(name.replace("\\", "\\\\").replace("/", "\\/") for name in path)


def parse_path(text: str) -> GatePath:
    """Undo `path_text`."""
    names = re.findall(r"((?:\\.|[^/])*)/", f"{text}/", re.DOTALL)
    return tuple(re.sub(r"\\([\\/])", r"\1", name) for name in names)


def is_below(path: GatePath, ancestor: GatePath) -> bool:
    """Tell whether a gate descends from another."""
    return len(path) > len(ancestor) and path[: len(ancestor)] == ancestor


@dataclass(frozen=True)
class BooleanGate:
    """The cells in all ("and"), any ("or") or none ("not") of other gates.

    Parameters
    ----------
    operator : {"and", "or", "not"}
    operands : sequence of tuple of str
        The paths of the gates.
    negated : sequence of tuple of str, default=()
        The paths of further gates, each standing for the cells outside it.
    """

    operator: Literal["and", "or", "not"]
    operands: tuple[GatePath, ...]
    negated: tuple[GatePath, ...] = ()

    def __post_init__(self) -> None:
        if self.operator not in ("and", "or", "not") or not (self.operands or self.negated):
            raise ValueError('A Boolean gate needs "and", "or" or "not", and a gate to act on.')
        object.__setattr__(self, "operands", tuple(map(_as_path, self.operands)))
        object.__setattr__(self, "negated", tuple(map(_as_path, self.negated)))

    def combine(self, members: Mapping[GatePath, np.ndarray]) -> np.ndarray:
        """Tell which cells the gate takes, given those of the gates that it refers to."""
        terms = [members[p] for p in self.operands] + [~members[p] for p in self.negated]
        if self.operator == "and":
            return np.logical_and.reduce(terms)
        return np.logical_or.reduce(terms) ^ (self.operator == "not")


Gate = Shape | BooleanGate


def _as_path(path: str | Iterable[str]) -> GatePath:
    return (path,) if isinstance(path, str) else tuple(path)


def _needs(path: GatePath, gate: Gate) -> set[GatePath]:
    others = {*gate.operands, *gate.negated} if isinstance(gate, BooleanGate) else set()
    return others | ({path[:-1]} - {()})


def sort_gates(gates: Mapping[GatePath, Gate]) -> list[GatePath]:
    """Put each gate after those that it needs. Omit any that needs a missing gate, or itself."""
    waiting = {path: _needs(path, gate) for path, gate in gates.items()}
    users = defaultdict(list)
    for path, needs in waiting.items():
        for need in needs:
            users[need].append(path)
    order = [path for path, needs in waiting.items() if not needs]
    for path in order:
        for user in users[path]:
            waiting[user].remove(path)
            if not waiting[user]:
                order.append(user)
    return order


@dataclass(frozen=True, init=False, repr=False)
class GateTree(Mapping[GatePath, Gate]):
    """One sample's gates: a read-only mapping from each gate's path to its shape.

    Parameters
    ----------
    gates : dict
        ``{path: gate}``. A path is a tuple of names from the top of the tree down, and a gate is
        a `Rectangle`, `Polygon`, `Ellipse`, `CurlyQuadrant` or `BooleanGate`.
    spillover : dict, optional
        The matrix under which the gates were drawn, as ``{"detectors": ..., "values": ...}``.
        By default, that of the table to which they are applied.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from optimalflow_sklearn.gates import Axis, GateTree, Rectangle
    >>> tree = GateTree({
    ...     ("T",): Rectangle([Axis("CD3")], [[500], [np.inf]]),
    ...     ("T", "CD4"): Rectangle([Axis("CD4")], [[800], [np.inf]]),
    ... })
    >>> tree.apply(pd.DataFrame({"CD3": [10, 900, 900], "CD4": [2000, 2000, 30]}))
           T  T/CD4
    0  False  False
    1   True   True
    2   True  False
    """

    _gates: dict[GatePath, Gate]
    spillover: Spillover | None = None
    # In a tree that a model drew, the gates that nobody has changed. The rest are corrections.
    _automatic: frozenset[GatePath] | None = field(default=None, compare=False)

    def __init__(self, gates: Mapping[GatePath, Gate], spillover: Spillover | None = None) -> None:
        own = {_as_path(path): gate for path, gate in gates.items()}
        if loose := own.keys() - set(sort_gates(own)):
            raise ValueError(
                f"The gates {list_some(sorted(map(path_text, loose)))} need a gate that the tree "
                "lacks, or need each other. Add their parents and operands, or leave them out."
            )
        object.__setattr__(self, "_gates", own)
        object.__setattr__(self, "spillover", spillover)
        object.__setattr__(self, "_automatic", getattr(gates, "_automatic", None))

    def __getitem__(self, path: GatePath | str) -> Gate:
        return self._gates[self._path(path)]

    def __iter__(self) -> Iterator[GatePath]:
        return iter(self._gates)

    def __len__(self) -> int:
        return len(self._gates)

    def __repr__(self) -> str:
        return f"GateTree({list_some(map(path_text, self))})"

    @property
    def axes(self) -> list[Axis]:
        """The distinct axes of all gates."""
        shapes = (gate for gate in self.values() if isinstance(gate, Shape))
        return list(dict.fromkeys(axis for shape in shapes for axis in shape.axes))

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """Tell which cells are in each gate.

        Parameters
        ----------
        table : DataFrame of shape (n_cells, n_markers)
            Linear values, as `io.read_fcs` gives them.

        Returns
        -------
        DataFrame of bool of shape (n_cells, n_gates)
            A column for each gate, named by its path with "/" between the names. A "/" within a
            name has a backslash before it. A gate's cells are always within its parent.
        """
        values = AxisValues(self._compensate(table), table)
        columns = {axis: values.as_stored(axis) for axis in self.axes}
        members = np.zeros((len(self), len(table)), bool)

        def fill(rows: slice) -> None:
            found = dict(zip(self, members[:, rows], strict=True))
            self._fill(found, {axis: each[rows] for axis, each in columns.items()})
            for each in columns.values():
                release_pages(each)

        map_blocks(fill, len(table), _BLOCK_CELLS, least_a_thread=1)
        return pd.DataFrame(members.T, table.index, list(map(path_text, self)), copy=False)

    def _fill(self, found: dict[GatePath, np.ndarray], columns: Mapping[Axis, np.ndarray]) -> None:
        """Mark each gate's cells in its array, which starts as all False."""
        parent, rows = None, np.empty(0, int)
        for path in sort_gates(self._gates):
            gate, within = self._gates[path], found.get(path[:-1])
            if isinstance(gate, BooleanGate):
                found[path][:] = gate.combine(found)
            elif within is None or 2 * np.count_nonzero(within) > len(within):
                found[path][:] = gate.contains([columns[axis] for axis in gate.axes])
            else:
                if parent != path[:-1]:
                    parent, rows = path[:-1], np.flatnonzero(within)
                values = [columns[axis].take(rows, mode="wrap") for axis in gate.axes]
                found[path][rows] = gate.contains(values)
            if within is not None:
                found[path] &= within

    def select(self, paths: Iterable[GatePath | str]) -> Self:
        """Return the tree of these gates, with their ancestors and the gates they refer to."""
        kept, waiting = set(), [self._path(path) for path in paths]
        while waiting:
            if (path := waiting.pop()) not in kept:
                kept.add(path)
                waiting += _needs(path, self._gates[path])
        return self._edited({path: gate for path, gate in self.items() if path in kept})

    def with_gates(self, gates: Mapping[GatePath, Gate]) -> Self:
        """Return the tree with these gates replaced or added."""
        changed = {self._path(path): gate for path, gate in gates.items()}
        return self._edited(self._gates | changed)

    def with_axes(self, change: Callable[[Axis], Axis]) -> Self:
        """Return the tree with each axis changed. Points keep their values in data units."""
        axes = {axis: change(axis) for axis in self.axes}
        if all(old == new for old, new in axes.items()):
            return self
        shapes = ((path, gate) for path, gate in self.items() if isinstance(gate, Shape))
        changed = {path: replace(s, axes=tuple(axes[a] for a in s.axes)) for path, s in shapes}
        return self.with_gates(changed)._mark_automatic(self._automatic)

    def for_table(self, table: pd.DataFrame) -> Self:
        """Return the same gates under another sample's column names, detectors and spillover."""
        as_measured = left_as_measured(table)
        for axis in self.axes:
            axis.find(table)

        def rename(axis: Axis) -> Axis:
            channel = axis.find(table)
            compensated = axis.compensated and channel.detector not in as_measured
            return Axis(channel.column, axis.scale, channel.detector, compensated)

        renamed = self.with_axes(lambda axis: axis.with_inputs(rename))
        return type(self)(renamed, table.attrs.get("applied_spillover"))

    def _mark_automatic(self, paths: Iterable[GatePath] | None) -> Self:
        marked = type(self)(self._gates, self.spillover)
        object.__setattr__(marked, "_automatic", None if paths is None else frozenset(paths))
        return marked

    def _edited(self, gates: dict[GatePath, Gate]) -> Self:
        tree = type(self)(gates, self.spillover)
        if self._automatic is None:
            return tree
        return tree._mark_automatic(p for p in self._automatic if gates.get(p) == self._gates[p])

    def _path(self, path: GatePath | str) -> GatePath:
        """Read text as a path, unless its "/" can only be part of a name at the top."""
        if not isinstance(path, str):
            return path
        parsed = parse_path(path)
        is_new = (path,) not in self._gates and parsed[:-1] in self._gates
        return parsed if parsed in self._gates or is_new else (path,)

    def _compensate(self, table: pd.DataFrame) -> pd.DataFrame:
        is_export = is_compensated(table) and "applied_spillover" not in table.attrs
        if self.spillover is None or is_export or table.attrs.get("transformed"):
            return table
        return compensate(table, self.spillover, "The table")
