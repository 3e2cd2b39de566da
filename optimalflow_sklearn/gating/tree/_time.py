"""Tell gates on time that only clean up an acquisition from windows that are populations."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...gates import BooleanGate, GatePath, GateTree, Rectangle, Shape, sort_gates
from ._sources import is_clock
from ._subsample import CLEAN_UP_SHARE, Subsample


def find_clean_ups(subsamples: Sequence[Subsample]) -> dict[GatePath, bool]:
    """Return the gates on time alone that clean up, and whether each holds the good events.

    Among siblings, that is so if one gate leads on, and keeps most events. Several windows, or a
    narrow one, ask when something happened.
    """
    shares: dict[GatePath, list[float]] = defaultdict(list)
    families = set()
    for each in subsamples:
        on_time, parents = _on_time(each.tree), {path[:-1] for path in each.tree}
        for parent in {path[:-1] for path in on_time}:
            family = tuple(path for path in on_time if path[:-1] == parent)
            families.add((family, _leading(family, parents, each.tree)))
        for path in on_time:
            shares[path] += each.share(path)
    found: dict[GatePath, bool] = {}
    for family, leading in sorted(families):
        if len(leading) == 1 and np.median(shares[leading[0]] or 1) >= 0.5:
            found |= {
                path: path in leading or bool(np.median(shares[path] or 0) > 0.5) for path in family
            }
    return found


def _on_time(tree: GateTree) -> list[GatePath]:
    found: list[GatePath] = []
    for path in sort_gates(tree):
        if isinstance(gate := tree[path], Shape):
            found += [path] * all(map(is_clock, gate.axes))
        elif {*gate.operands, *gate.negated} <= set(found):
            found.append(path)
    return found


def _leading(
    family: tuple[GatePath, ...], parents: set[GatePath], tree: GateTree
) -> tuple[GatePath, ...]:
    """Return the gates that have children, or that no sibling is made from."""
    booleans = (gate for path in family if isinstance(gate := tree[path], BooleanGate))
    used = {path for gate in booleans for path in (*gate.operands, *gate.negated)}
    return tuple(path for path in family if path in parents or path not in used)


def find_marker_cuts(subsamples: Sequence[Subsample]) -> set[GatePath]:
    """Return the gates on time and a marker that span most of the time."""
    shares = defaultdict(list)
    for each in subsamples:
        shapes = {path: gate for path, gate in each.tree.items() if isinstance(gate, Shape)}
        for path, gate in shapes.items():
            is_mixed = gate.inside and len(set(map(is_clock, gate.axes))) == 2
            if is_mixed and (parent := each.parent_cells(path)).any():
                during = within_time(each, gate)[parent]
                # A sibling at another time makes windows of both.
                siblings = (within_time(each, g) for p, g in shapes.items() if p[:-1] == path[:-1])
                is_window = any((other[parent] & during).mean() < 0.5 for other in siblings)
                shares[path].append(0 if is_window else during.mean())
    return {path for path, own in shares.items() if np.median(own) >= CLEAN_UP_SHARE}


def within_time(sample: Subsample, shape: Shape) -> np.ndarray:
    """Tell which cells came while a gate lasts: all of them, if the sample has no clock."""
    inside = np.ones(len(sample), bool)
    for axis, low, high in zip(shape.axes, *_box(shape), strict=True):
        if is_clock(axis) and axis in sample.columns:
            times = sample.cells[sample.columns[axis]]
            inside &= (times >= low) & (times <= high)
    return inside


def marker_cut(shape: Shape) -> Rectangle:
    """Return a gate without its limits in time. An outline is cut half way through it."""
    kept = [n for n, axis in enumerate(shape.axes) if not is_clock(axis)]
    axes = [shape.axes[n] for n in kept]
    if isinstance(shape, Rectangle) or len(shape.axes) > 2:
        return Rectangle(axes, _box(shape)[:, kept])
    values, times = shape.outline()[:, [kept[0], 1 - kept[0]]].T
    times = times - (times.min() + times.max()) / 2
    at = np.flatnonzero((times < 0) != (np.roll(times, -1) < 0))
    after = (at + 1) % len(times)
    cuts = values[at] + (values[after] - values[at]) * times[at] / (times[at] - times[after])
    cuts = cuts if len(cuts) else values
    return Rectangle.from_positions(axes, [[cuts.min()], [cuts.max()]])


def _box(shape: Shape) -> np.ndarray:
    points = np.array(shape.points)
    if len(shape.axes) == 2 and not isinstance(shape, Rectangle):
        pairs = zip(shape.axes, shape.outline().T, strict=True)
        points = np.column_stack([axis.scale.inverse(column) for axis, column in pairs])
    return np.array([points.min(axis=0), points.max(axis=0)])
