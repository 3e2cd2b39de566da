"""What a new sample takes from the lab's sample that it is most like: all but its cells.

A gate is copied only if our reader finds that it is the new sample's gate, on the new sample's
file. So the lab's spelling is kept wherever it is right, and never otherwise.
"""

from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from ....._panel import Spillover, flowjo_name
from .....gates import Gate, GatePath, GateTree, Scale, Shape
from ....fcs import DataSet
from ..._xml_out import without_prefixes
from .._axes import Axes, Reading, amplifiers
from .._gates import read_nodes, walk_nodes
from .._groups import Criteria, criteria_keywords, groups_of
from ._lab import LabWorkspace

_OF_AXES = ("Transformations", "DerivedParameters", "DerivedParameter", "Cytometer")
_ROUNDING = 1e-9  # FlowJo saves ten decimals


class LabGate(NamedTuple):
    """A node of the lab's, and its gate on the new sample's file if it can be computed there."""

    node: Element
    gate: Gate | None
    owner: str


class Pattern:
    """With `is_same`, the lab's sample is the very file that is written, and loses nothing."""

    def __init__(
        self,
        workspace: LabWorkspace,
        sample: Element,
        groups: Collection[str],
        *,
        is_same: bool,
        has_groups: bool,
    ) -> None:
        self.element, self.is_same = sample, is_same
        self.node = next(self.element.iterfind("SampleNode"))
        self._workspace, self._lab_groups = workspace, groups
        self._groups = workspace.frame.findall("Groups/GroupNode") if has_groups else []
        self._gates: dict[GatePath, list[LabGate]] = {}
        self.groups: list[str] = []
        self.paths: dict[GatePath, GatePath] = {}  # the lab's own for each of our gates

    @property
    def matrix(self) -> Element | None:
        return self.element.find("transforms:spilloverMatrix")

    @property
    def scales(self) -> dict[str, Element]:
        listed = self.element.iterfind("Transformations/*")
        return {each.get("data-type:name", ""): scale for scale in listed for each in scale}

    def named_matrix(self, spillover: Spillover) -> Element | None:
        """Return the lab's matrix with these values."""
        names = [flowjo_name(name) for name in spillover.get("dyes", spillover["detectors"])]
        columns = [flowjo_name(name) for name in spillover["detectors"]] * len(names)
        values = np.ravel(spillover["values"])
        for matrix in [self.matrix, *self._workspace.frame.iterfind("Matrices/*")]:
            rows = [] if matrix is None else matrix.findall("transforms:spillover")
            if [flowjo_name(row.get("data-type:parameter", "")) for row in rows] != names:
                continue
            cells = [each for row in rows for each in row]
            own = pd.to_numeric([each.get("transforms:value") for each in cells], errors="coerce")
            is_near = len(own) == len(values) and np.allclose(own, values, 0, 1e-6)
            if is_near and columns == [
                flowjo_name(c.get("data-type:parameter", "")) for c in cells
            ]:
                return deepcopy(matrix)
        return None

    def compare(
        self,
        tree: GateTree,
        matrix: Element | None,
        table: pd.DataFrame,
        stored: DataSet,
        time_steps: Mapping[str, float],
    ) -> None:
        """Find the new sample's groups, and what their gates and the lab's would be on its file."""
        others = (e for e in self.element if e.tag in _OF_AXES)
        sample = Element("Sample")
        sample.extend(without_prefixes(each) for each in [matrix, *others] if each is not None)
        self._axes = Axes(sample, table, amplifiers(stored), time_steps)
        usual, changes = self._axes.readings(is_old=False)
        # Which reading of a file's gain the lab's gates were given is told by those that match.
        found = [
            (reading, self._read(self.node, tree, reading))
            for reading in dict.fromkeys([usual, *(replace(usual, **c) for c in changes)])  # type: ignore[arg-type]
        ]
        self._reading, own = max(found, key=lambda pair: _likeness(pair[1], tree))
        self.paths = _pair(tree, dict(walk_nodes(self.node, ())))
        groups = self._choose_groups(tree, criteria_keywords(stored))
        self.groups = [group.get("name", "") for group in groups]
        for each in [*(self._read(group, tree, self._reading) for group in groups), own]:
            for path, lab in each.items():
                owner = lab.owner if lab.owner in self.groups else ""
                self._gates.setdefault(path, []).append(lab._replace(owner=owner))

    def scale(self, name: str) -> Scale | None:
        """Return the lab's scale for a parameter, in the units of the new sample's table."""
        try:
            return self._axes.axis(name, "edges", self._reading)[0].scale
        except ValueError:
            return None

    def unit(self, detector: str, scale: Element | None) -> float:
        """Return the table's value for a 1 in the workspace, on the lab's scale or on ours."""
        own = None if scale is None else without_prefixes(scale)
        return self._axes._unit(own, detector, self._reading)

    def _choose_groups(self, tree: GateTree, keywords: Mapping[str, str]) -> list[Element]:
        """Return those that ask for the sample, and those of the lab's sample that own its gates.

        Likeness alone must not put a sample among one donor's, or among the stimulated.
        """
        criteria = {group.get("name", ""): Criteria(group) for group in self._groups}
        try:
            asking = groups_of(keywords, criteria) - {"Compensation"}
        except ValueError:
            asking = {"All Samples"}

        def is_member(group: Element) -> bool:
            name = group.get("name", "")
            is_lab = name in self._lab_groups
            if self.is_same or name == "All Samples":
                return is_lab or not self.is_same
            if criteria[name]:
                return name in asking and (is_lab or group.find("Group[@live='0']") is None)
            return is_lab and bool(_pair(tree, dict(walk_nodes(group, ()))))

        return list(filter(is_member, self._groups))

    def _read(self, holder: Element, tree: GateTree, reading: Reading) -> dict[GatePath, LabGate]:
        nodes = dict(walk_nodes(holder, ()))
        plain = dict(walk_nodes(without_prefixes(holder, "Graph"), ()))
        pairs = _pair(tree, nodes)
        passed = {own[:depth] for own in pairs.values() for depth in range(1, len(own))}
        axis_of = partial(self._axes.axis, reading=reading)
        found = read_nodes(plain, (), passed - set(pairs.values()), axis_of)[0]
        owner = None if holder is self.node else holder.get("name")
        owners = {path: owner or node.get("owningGroup", "") for path, node in nodes.items()}
        return {
            path: LabGate(nodes[own], found.get(path), owners.get(path, ""))
            for path, own in pairs.items()
        }

    def gates(self, path: GatePath) -> list[LabGate]:
        """Return the lab's nodes for a gate: those of its groups, and last the sample's own."""
        return self._gates.get(path, [])


def is_same_gate(a: Gate | None, b: Gate) -> bool:
    if not (isinstance(a, Shape) and isinstance(b, Shape)):
        return a == b
    if (type(a), a.inside, a.axes, len(a.points)) != (type(b), b.inside, b.axes, len(b.points)):
        return False
    pairs = zip(chain(*a.points), chain(*b.points), strict=True)
    # As `np.allclose` has it, which is slow on so few. An open side equals only itself.
    return all(x == y or abs(x - y) <= _ROUNDING * (1 + abs(y)) < np.inf for x, y in pairs)


def _likeness(gates: Mapping[GatePath, LabGate], tree: GateTree) -> int:
    pairs = (
        (getattr(lab.gate, "axes", ()), getattr(tree[p], "axes", ())) for p, lab in gates.items()
    )
    n_same = sum(is_same_gate(lab.gate, tree[path]) for path, lab in gates.items())
    return n_same + sum(a == b for a, b in pairs)


def _pair(tree: GateTree, nodes: Mapping[GatePath, Element]) -> dict[GatePath, GatePath]:
    """Return the lab's path for each gate, which may lead through one that we left out."""
    pairs = {}
    for path in tree:
        longer = (
            p for p in nodes if p[-1] == path[-1] and tuple(n for n in p if n in path) == path
        )
        found = [path] if path in nodes else [p for p in longer if p not in tree]
        if len(found) == 1:
            pairs[path] = found[0]
    return pairs
