"""Take out of each training sample's tree the gates that cannot be drawn on another sample."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...gates import BooleanGate, Gate, GatePath, GateTree, Shape, sort_gates
from ._sources import is_open
from ._subsample import CLEAN_UP_SHARE, Subsample
from ._time import find_clean_ups, find_marker_cuts, marker_cut, within_time

NEEDS_ANOTHER = "it needs a gate that is left out"
_CLOCK = "it is drawn on time to clean up, which is particular to each acquisition"


def prune(subsamples: Sequence[Subsample]) -> tuple[list[Subsample], dict[GatePath, str]]:
    """Return the samples with their pruned trees, and why each other gate is left out.

    The children of a gate that only cleans up take its place.
    """
    on_time, marker_cuts = find_clean_ups(subsamples), find_marker_cuts(subsamples)
    passable = find_passable(subsamples)
    left_out: dict[GatePath, str] = {}
    return [_prune(each, on_time, marker_cuts, passable, left_out) for each in subsamples], left_out


def find_passable(subsamples: Sequence[Subsample]) -> set[GatePath]:
    """Return the gates that keep most cells, or whose children some sample has without them."""
    shares: dict[GatePath, list[float]] = defaultdict(list)
    for each in subsamples:
        for path in each.tree:
            shares[path] += each.share(path)
    keep_most = {path for path, own in shares.items() if np.median(own or 0) >= CLEAN_UP_SHARE}
    return keep_most | {path[:-1] for path in shares if (*path[:-2], path[-1]) in shares}


def _prune(
    sample: Subsample,
    on_time: dict[GatePath, bool],
    marker_cuts: set[GatePath],
    passable: set[GatePath],
    left_out: dict[GatePath, str],
) -> Subsample:
    gates: dict[GatePath, Gate] = {}
    paths: dict[GatePath, GatePath] = {}  # of the gates that stay
    places: dict[GatePath, GatePath] = {(): ()}  # where each gate's children go
    holds_all: dict[GatePath, bool] = {}  # of the gates that are passed over
    is_bad = np.zeros(len(sample), bool)  # cut out by time, so they must not teach
    parents = {path[:-1] for path in sample.tree}
    for path in sort_gates(sample.tree):
        gate: Gate | None = sample.tree[path]
        if path in marker_cuts and isinstance(gate, Shape):
            is_bad |= sample.parent_cells(path) & ~within_time(sample, gate)
            gate = marker_cut(gate)
        if isinstance(gate, BooleanGate):
            gate = _restate(gate, paths, holds_all)
        absent = [axis.marker for axis in getattr(gate, "axes", ()) if axis not in sample.columns]
        if path[:-1] not in places:
            left_out[path] = NEEDS_ANOTHER
        elif path in on_time:
            left_out[path], holds_all[path] = _CLOCK, on_time[path]
            if path in parents and path in sample.members:
                is_bad |= sample.parent_cells(path) & ~sample.members[path]
        elif gate is not None and is_open(gate):
            holds_all[path] = True
        elif gate is None or absent:
            left_out[path] = f"its marker {absent[0]!r} is not in X" if absent else NEEDS_ANOTHER
            holds_all |= {path: True} if path in passable and path in parents else {}
        else:
            own = (*places[path[:-1]], path[-1])
            own = (*own[:-1], "/".join(path[-2:])) if own in gates else own
            gates[own], paths[path], places[path] = gate, own, own
        if holds_all.get(path):
            places[path] = places[path[:-1]]
    paths = {path: paths[path] for path in sample.tree if path in paths}
    tree = GateTree({own: gates[own] for own in paths.values()}, sample.tree.spillover)
    if (automatic := sample.tree._automatic) is not None:
        tree = tree._mark_automatic(paths[path] for path in automatic if path in paths)
    good = ~is_bad if not is_bad.all() else is_bad
    return replace(
        sample,
        tree=tree,
        cells={marker: values[good] for marker, values in sample.cells.items()},
        members={own: sample.members[path][good] for path, own in paths.items()},
    )


def _restate(
    gate: BooleanGate, paths: Mapping[GatePath, GatePath], holds_all: Mapping[GatePath, bool]
) -> BooleanGate | None:
    """Return a Boolean gate under the new paths, less the terms that no longer change it."""
    idle = gate.operator == "and"
    operands = [path for path in gate.operands if holds_all.get(path) != idle]
    negated = [path for path in gate.negated if holds_all.get(path) != (not idle)]
    if not (operands or negated) or not paths.keys() >= {*operands, *negated}:
        return None
    return BooleanGate(
        gate.operator, *(tuple(map(paths.__getitem__, e)) for e in (operands, negated))
    )
