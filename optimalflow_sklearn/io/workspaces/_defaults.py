"""Choose populations that share out a study's cells, when the user names none."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..._runtime import list_some
from ...gates import BooleanGate, GatePath
from ._census import Census

_MOSTLY = 0.5
_NEARLY_ALL = 0.9  # gates drawn on different plots never nest exactly
_FEW_CELLS = 10  # an overlap of fewer says nothing about what the gates mean


def default_populations(
    censuses: Sequence[Census], names: Mapping[GatePath, str]
) -> tuple[list[str], dict[str, str]]:
    """Return the leaves of the study's tree, and why each gate that was cut from it was cut.

    A gate whose children are all cut becomes a leaf itself.
    """
    ancestors: dict[str, set[str]] = defaultdict(set)
    for path, name in names.items():
        ancestors[name].update(names[path[:depth]] for depth in range(1, len(path)))
    faults = _faults(censuses, names)
    remaining, left_out = list(ancestors), {}
    while True:
        inner = set().union(*(ancestors[name] for name in remaining))
        leaves = [name for name in remaining if name not in inner]
        cut = {name: faults[name] for name in leaves if name in faults}
        cut = cut or _worst_overlap(censuses, names, leaves, ancestors)
        if not cut:
            return leaves, left_out
        left_out |= cut
        remaining = [name for name in remaining if name not in cut]


def _faults(censuses: Sequence[Census], names: Mapping[GatePath, str]) -> dict[str, str]:
    """Return what is wrong with each gate that is no population, whatever else is chosen."""
    samples, booleans, cells = Counter[str](), Counter[str](), Counter[str]()
    skipped = {}
    for census in censuses:
        skipped |= {names[path]: reason for path, reason in census.sample.skipped.items()}
        for path, gate in census.sample.tree.items():
            samples[names[path]] += 1
            booleans[names[path]] += isinstance(gate, BooleanGate)
            cells[names[path]] += census.count(census.members[path])
    faults = {}
    for name in names.values():
        if samples[name] < _MOSTLY * len(censuses):
            few = f"only {samples[name]} of {len(censuses)} samples have it"
            faults[name] = skipped.get(name, few)
        elif booleans[name] > _MOSTLY * samples[name]:
            faults[name] = "it is a Boolean gate"
        elif not cells[name] and cells.total():
            faults[name] = "it holds no cells"
    return faults


def _worst_overlap(
    censuses: Sequence[Census],
    names: Mapping[GatePath, str],
    leaves: list[str],
    ancestors: Mapping[str, set[str]],
) -> dict[str, str]:
    """Return the leaf to cut first among those that lie mostly in other leaves, if any does."""
    position = {name: n for n, name in enumerate(leaves)}
    pairs, shared = np.zeros((len(leaves),) * 2), np.zeros(len(leaves))
    for census in censuses:
        inside = np.zeros((len(leaves), len(census.sizes)))
        for path, members in census.members.items():
            if names[path] in position:
                inside[position[names[path]]] = members
        pairs += (inside * census.sizes) @ inside.T
        shared += inside @ (census.sizes * (inside.sum(axis=0) > 1))
    sizes = pairs.diagonal().copy()
    np.fill_diagonal(pairs, 0)
    depths = np.array([len(ancestors[name]) for name in leaves])

    def rank(n: int) -> tuple[bool, float, int, float]:
        # "Memory" goes before the CM and EM that it spans, but EM not before a Th17 within it.
        held = pairs[n] >= _NEARLY_ALL * sizes
        is_filled = held.sum() > 1 and pairs[n, held].sum() > _MOSTLY * sizes[n]
        spans = is_filled or (held & (depths <= depths[n])).sum() > 1
        return spans, round(shared[n] / sizes[n], 1), depths[n], -sizes[n]

    overlapping = np.flatnonzero((shared > _MOSTLY * sizes) & (shared >= _FEW_CELLS))
    if not len(overlapping):
        return {}
    worst = max(overlapping, key=rank)
    order = np.argsort(-pairs[worst], kind="stable")
    others = list_some((leaves[n] for n in order if pairs[worst, n]), 2)
    return {leaves[worst]: f"{shared[worst] / sizes[worst]:.0%} of its cells are also in {others}"}
