"""Choose populations from a tree of gates, and give each cell one of their names."""

import warnings
from collections.abc import Collection, Mapping
from itertools import combinations

import numpy as np

from .._names import warn_similar_labels

UNGATED = "ungated"
Gate = tuple[str, ...]  # the names from the top of the tree down


def spell(gate: Gate) -> str:
    """Return a gate's whole path."""
    return "/" + "/".join(gate)


def choose_populations(
    gates: Collection[Gate], wanted: Collection[str] | None, source: str
) -> dict[Gate, str]:
    """Return the label of each wanted gate, or else of each leaf."""
    if wanted is None:
        chosen = [gate for gate in gates if not any(_is_below(other, gate) for other in gates)]
    else:
        chosen = [_find(gates, name, source) for name in wanted]
    if not chosen:
        raise ValueError(f"No population of {source} is chosen. Name some, or None for the leaves.")
    labels = {gate: _shortest_name(gate, gates) for gate in chosen}
    warn_similar_labels(labels.values(), source)
    return labels


def _is_below(gate: Gate, ancestor: Gate) -> bool:
    return len(gate) > len(ancestor) and gate[: len(ancestor)] == ancestor


def _names(gate: Gate) -> list[str]:
    """Return the ways to refer to a gate, shortest first."""
    return [*("/".join(gate[-depth:]) for depth in range(1, len(gate) + 1)), spell(gate)]


def _shortest_name(gate: Gate, gates: Collection[Gate]) -> str:
    taken = {UNGATED, *(name for other in gates if other != gate for name in _names(other))}
    return next((name for name in _names(gate) if name not in taken), spell(gate))


def _find(gates: Collection[Gate], name: str, source: str) -> Gate:
    found = [gate for gate in gates if name in _names(gate)]
    if len(found) == 1:
        return found[0]
    problem = "several populations" if found else "no population"
    paths = [spell(gate) for gate in found or gates]
    raise ValueError(f"{source} has {problem} named {name!r}. Choose from {paths}.")


def label_cells(
    members: Mapping[Gate, np.ndarray], labels: Mapping[Gate, str], source: str
) -> np.ndarray:
    """Name each cell after its gate: a child wins over its ancestor, and other ties get None."""
    own = {gate: members[gate].copy() for gate in labels}
    for gate in own:
        for other in own:
            if _is_below(other, gate):
                own[gate] &= ~members[other]
    n_claims = np.sum(list(own.values()), axis=0)
    result = np.full(len(n_claims), UNGATED, object)
    for gate, inside in own.items():
        result[inside] = labels[gate]
    result[disputed := n_claims > 1] = None
    notes = [
        f"{count} cells of {labels[gate]!r} take the name of a population chosen below it"
        for gate in own
        if (count := np.count_nonzero(members[gate] & ~own[gate]))
    ]
    if disputed.any():
        pairs = ", ".join(
            f"{count} in {labels[a]!r} and {labels[b]!r}"
            for a, b in combinations(own, 2)
            if (count := np.count_nonzero(own[a] & own[b]))
        )
        notes.append(f"{disputed.sum()} cells in several populations are not labelled ({pairs})")
    if notes:
        warnings.warn(f"{source} has populations that overlap: {'; '.join(notes)}.", stacklevel=3)
    return result
