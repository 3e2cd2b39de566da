"""One hierarchy for samples whose trees differ: which gates it has, and under which parents."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._saving import saved
from ...gates import Axis, BooleanGate, Gate, GatePath, GateTree, Shape, match_gates, sort_gates
from ._excerpt import Excerpt, commonest
from ._sources import is_clock, is_open

_CLEAN_UP_SHARE = 0.75  # of its parent: a gate that keeps as much only removes stray cells
_CLOCK = "it is drawn on time, which is particular to each acquisition"


@saved
@dataclass(frozen=True)
class Hierarchy:
    """The model's paths.

    Attributes
    ----------
    paths : dict
        The model's path for each path of a training sample that it kept.
    layouts : tuple
        The distinct sets of paths that the training samples have.
    clean_ups : tuple
        The gates whose children still mean the same without them.
    left_out : dict
        Why each other gate was not learnt.
    """

    paths: dict[GatePath, GatePath]
    layouts: tuple[tuple[GatePath, ...], ...]
    clean_ups: tuple[GatePath, ...]
    left_out: dict[str, str]

    def match(self, own: Iterable[GatePath]) -> dict[GatePath, GatePath]:
        """Return, for each of the model's gates that a sample has, the sample's path."""
        own = tuple(own)
        known = {path: path for path in self.paths.values()} | self.paths
        names = match_gates([*self.layouts, dict.fromkeys(self.paths.values()), own])
        by_name = {names[path]: ours for path, ours in known.items()}
        found = {by_name[names[path]]: path for path in own if names[path] in by_name}
        return found | {known[path]: path for path in own if path in known}

    def restate(self, tree: GateTree, model: GateTree) -> GateTree:
        """Return a sample's gates under the model's paths, with the model's where it lacks one."""
        found = self.match(tree)
        ours = {own: path for path, own in found.items()}
        gates = {path: _rename(tree[own], ours) for path, own in found.items()}
        kept = {path: gate for path, gate in gates.items() if gate is not None}
        return model.with_gates(kept).select(kept)


def _rename(gate: Gate, paths: dict[GatePath, GatePath]) -> Gate | None:
    if isinstance(gate, Shape):
        return gate
    if not paths.keys() >= {*gate.operands, *gate.negated}:
        return None
    operands, negated = (tuple(paths[p] for p in each) for each in (gate.operands, gate.negated))
    return BooleanGate(gate.operator, operands, negated)


Drawings = dict[int, tuple[GatePath, Gate]]  # by the sample's position: its own path and gate


def plan_hierarchy(
    excerpts: Sequence[Excerpt], min_presence: float
) -> tuple[Hierarchy, dict[GatePath, BooleanGate | list[int]]]:
    """Return the hierarchy, and for each gate its formula or the samples with its usual shape."""
    layouts = tuple(dict.fromkeys(tuple(each.tree) for each in excerpts))
    names = match_gates(layouts)
    drawn: dict[str, Drawings] = defaultdict(dict)
    for i, each in enumerate(excerpts):
        for path, gate in each.tree.items():
            if not is_open(gate):
                drawn[names[path]][i] = path, gate
    usual = {name: _usual_form(drawings, excerpts, names) for name, drawings in drawn.items()}
    reasons = {n: _why_not(drawn[n], usual[n], excerpts, min_presence) for n in drawn}
    left_out = {name: reason for name, reason in reasons.items() if reason}
    lines = {n: [_ancestors(path, names) for path, _ in d.values()] for n, d in drawn.items()}
    clean_ups = {name for name in drawn if _is_clean_up(drawn[name], excerpts)}
    clean_ups |= {name for name, reason in left_out.items() if reason == _CLOCK}
    while True:
        kept = [name for name in drawn if name not in left_out]
        paths = _arrange(kept, drawn, lines)
        ours = {own: paths[name] for own, name in names.items() if name in paths}
        gates = {paths[name]: _rename(drawn[name][usual[name][0]][1], ours) for name in kept}
        sound = sort_gates({path: gate for path, gate in gates.items() if gate is not None})
        lost = left_out.keys() - clean_ups
        orphans = [
            name
            for name in kept
            if paths[name] not in sound or lost & set.intersection(*map(set, lines[name]))
        ]
        if not orphans:
            break
        left_out |= dict.fromkeys(orphans, "it needs a gate that is left out")
    forms = {
        paths[name]: form if isinstance(form := gates[paths[name]], BooleanGate) else usual[name]
        for name in _depth_first(paths)
    }
    passable = tuple(paths[name] for name in kept if name in clean_ups)
    return Hierarchy(ours, layouts, passable, left_out), forms


def _ancestors(path: GatePath, names: dict[GatePath, str]) -> list[str]:
    return [names[path[:depth]] for depth in range(1, len(path))]


def _usual_form(
    drawings: Drawings, excerpts: Sequence[Excerpt], names: dict[GatePath, str]
) -> list[int]:
    """Return the samples that draw a gate in the commonest way that their tables allow."""
    forms = {i: _form(gate, excerpts[i], names) for i, (_, gate) in drawings.items()}
    usable = {i: form for i, form in forms.items() if form is not None}
    if not usable:
        return []
    # First the plot and then the shape, or a rare plot could win against varied shapes.
    plot = commonest(form[0] for form in usable.values())
    best = commonest(form for form in usable.values() if form[0] == plot)
    return [i for i, form in usable.items() if form == best]


def _form(gate: Gate, excerpt: Excerpt, names: dict[GatePath, str]) -> tuple | None:
    if isinstance(gate, BooleanGate):
        terms = (frozenset(names[p] for p in each) for each in (gate.operands, gate.negated))
        return ((gate.operator, *terms),)
    if not excerpt.columns.keys() >= set(gate.axes):
        return None
    markers = tuple(excerpt.columns[axis] for axis in gate.axes)
    return frozenset(markers), markers, type(gate), gate.inside, np.isinf(gate.points).tobytes()


def _why_not(
    drawings: Drawings, usual: list[int], excerpts: Sequence[Excerpt], min_presence: float
) -> str | None:
    if not usual:
        i, (_, gate) = next(iter(drawings.items()))
        assert isinstance(gate, Shape)
        if any(map(is_clock, gate.axes)):
            return _CLOCK
        absent = next(axis for axis in gate.axes if axis not in excerpts[i].columns)
        return f"its marker {absent.marker!r} is not in X"
    first = excerpts[usual[0]]
    axes = _axes(drawings[usual[0]][1], first.tree)
    markers = {first.columns[axis] for axis in axes if axis in first.columns}
    able = [i for i, each in enumerate(excerpts) if i in drawings or each.cells.keys() >= markers]
    if len(drawings) < min_presence * len(able):
        return f"only {len(drawings)} of {len(able)} samples have it"
    return None


def _axes(gate: Gate, tree: GateTree) -> set[Axis]:
    """Return a shape's axes, or those of the shapes that a Boolean gate combines."""
    if isinstance(gate, Shape):
        return set(gate.axes)
    return set().union(*(_axes(tree[path], tree) for path in (*gate.operands, *gate.negated)))


def _is_clean_up(drawings: Drawings, excerpts: Sequence[Excerpt]) -> bool:
    shares = []
    for i, (path, _) in drawings.items():
        if path in (members := excerpts[i].members):
            parent = members[path[:-1]].sum() if path[:-1] in members else len(excerpts[i])
            shares.append(members[path].sum() / max(parent, 1))
    return bool(shares and np.median(shares) >= _CLEAN_UP_SHARE)


def _arrange(
    kept: Collection[str], drawn: dict[str, Drawings], lines: dict[str, list[list[str]]]
) -> dict[str, GatePath]:
    """Put each gate under the one that most often is its parent, in samples that have both."""
    parents: dict[str, str | None] = {}

    def ancestry(name: str | None) -> list[str]:
        return [] if name is None else [*ancestry(parents.get(name)), name]

    for name in kept:
        votes = Counter(next((n for n in line[::-1] if n in kept), None) for line in lines[name])
        shares = {
            parent: count / len(drawn[name].keys() & drawn[parent or name].keys())
            for parent, count in votes.items()
            if name not in ancestry(parent)
        }
        parents[name] = max(shares, key=shares.__getitem__, default=None)
    ends = {name: next(iter(drawn[name].values()))[0][-1] for name in kept}
    uses = Counter((parents[name], ends[name]) for name in kept)
    # Gates of one name become siblings if the gates that told them apart are left out.
    ends = {name: end if uses[parents[name], end] == 1 else name for name, end in ends.items()}
    return {name: tuple(ends[each] for each in ancestry(name)) for name in kept}


def _depth_first(paths: dict[str, GatePath]) -> list[str]:
    rank = {path: position for position, path in enumerate(paths.values())}
    return sorted(paths, key=lambda n: [rank[paths[n][: d + 1]] for d in range(len(paths[n]))])
