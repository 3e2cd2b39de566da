"""The gates and markers that the user tells to stay, or to follow the cells."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._panel import Channel
from ..._runtime import RemedyError, list_some
from ...gates import Axis, GatePath, GateTree, Shape, gate_names, path_text
from ._sources import is_clock

Names = str | Collection[str] | None


@dataclass(frozen=True)
class Overrides:
    """Paths of gates, and names of markers. What is said of a gate beats its marker's."""

    fixed: frozenset[GatePath | str] = frozenset()
    follow: frozenset[GatePath | str] = frozenset()

    @classmethod
    def of_names(cls, fixed: Names, follow: Names, trees: Collection[GateTree]) -> Self:
        found = cls(_resolve(fixed, "fixed", trees), _resolve(follow, "follow", trees))
        if both := sorted(map(_spell, found.fixed & found.follow)):
            told = f"{list_some(both)} cannot both stay and move. Name it in only one of"
            raise RemedyError(f"{told} fixed and follow.", f"{told} --fixed and --follow.")
        return found

    def pins(self, path: GatePath, shape: Shape) -> np.ndarray:
        """Tell along which of its axes a gate must stay."""
        return _along(path, shape, self.fixed, self.follow)

    def leads(self, path: GatePath, shape: Shape) -> np.ndarray:
        """Tell along which of its axes a gate must follow the cells."""
        is_marker = [not is_clock(axis) for axis in shape.axes]
        return _along(path, shape, self.follow, self.fixed) & is_marker


def find_gates(name: str, paths: Iterable[GatePath]) -> list[GatePath]:
    """Return every gate that has this name, or whose path ends so."""
    names = {path: (path_text(path), *gate_names(path)) for path in paths}
    exact = [path for path, own in names.items() if name in own]
    return exact or [path for path, own in names.items() if name.lower() in map(str.lower, own)]


def find_marker(name: str, markers: Iterable[str]) -> str | None:
    """Return the marker of this name, in any spelling."""
    found = Axis(name)._among([Channel.parse(marker) for marker in dict.fromkeys(markers)])
    return None if found is None else found.column


def _along(path: GatePath, shape: Shape, chosen: frozenset, opposed: frozenset) -> np.ndarray:
    by_marker = [axis.marker in chosen and path not in opposed for axis in shape.axes]
    return np.array(by_marker) | (path in chosen)


def _resolve(names: Names, option: str, trees: Collection[GateTree]) -> frozenset[GatePath | str]:
    shapes = {path: None for tree in trees for path, g in tree.items() if isinstance(g, Shape)}
    markers = dict.fromkeys(axis.marker for tree in trees for axis in tree.axes)
    found: set[GatePath | str] = set()
    for name in [names] if isinstance(names, str) else () if names is None else names:
        # Gates are often named after their markers, and such a name means both.
        own = {*find_gates(str(name), shapes), find_marker(str(name), markers)}
        if own == {None}:
            told = (
                f"names {name!r}, which is neither a gate with a shape nor a marker of one. The "
                f"gates are {list_some(dict.fromkeys(path[-1] for path in shapes), 20)}, and the "
                f"markers {list_some(markers, 20)}."
            )
            raise RemedyError(f"{option} {told}", f"--{option} {told}")
        found.update(filter(None, own))
    return frozenset(found)


def _spell(name: GatePath | str) -> str:
    return name if isinstance(name, str) else path_text(name)
