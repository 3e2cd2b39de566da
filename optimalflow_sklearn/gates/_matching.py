"""Tell which gates of several samples are one population, although their trees differ."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from itertools import combinations, product

from ._tree import GatePath, path_text


def gate_names(path: GatePath) -> list[str]:
    """Return the ways to refer to a gate, shortest first. The last start with "/", at the top."""
    ends = ["/".join(path[-depth:]) for depth in range(1, len(path) + 1)]
    return list(dict.fromkeys([*ends, "/" + ends[-1], "/" + path_text(path)]))


def match_gates(
    trees: Iterable[Iterable[GatePath]], *, reserved: Collection[str] = ()
) -> dict[GatePath, str]:
    """Name each gate of several samples. Gates of one name are one population.

    The name is the shortest end of the gate's path that fits at most one gate in each sample.
    Gates stay apart if some sample has their ancestors on separate branches, as with a
    ``CD4/Naive`` in one sample and a ``CD8/Naive`` in another.

    Parameters
    ----------
    trees : iterable of GateTree
        Or of any collections of paths.
    reserved : collection of str, default=()
        Names that no gate may get.

    Returns
    -------
    dict
        The name of each path, in order of first appearance.

    Examples
    --------
    >>> from optimalflow_sklearn.gates import match_gates
    >>> match_gates([[("T",), ("T", "CD4")], [("Live",), ("Live", "CD4")]])["Live", "CD4"]
    'CD4'
    """
    distinct = list(dict.fromkeys(map(tuple, trees)))
    names = {path: gate_names(path) for tree in distinct for path in tree}
    taken, bearers = set(reserved), defaultdict(list)
    for tree in distinct:
        uses = Counter(name for path in tree for name in names[path])
        taken.update(name for name, count in uses.items() if count > 1)
    for path, own in names.items():
        for name in own:
            bearers[name].append(path)
    branches = _Branches(distinct)
    for name, paths in bearers.items():
        if name not in taken and any(branches.part(*pair) for pair in combinations(paths, 2)):
            taken.add(name)
    return {p: next((n for n in own if n not in taken), own[-1]) for p, own in names.items()}


class _Branches:
    """Which names occur side by side in a sample, and which one above the other."""

    def __init__(self, trees: list[tuple[GatePath, ...]]) -> None:
        self._holders: dict[str, set[int]] = defaultdict(set)
        self._nested: set[frozenset[str]] = set()
        for number, tree in enumerate(trees):
            for path in tree:
                self._holders[path[-1]].add(number)
                self._nested.update(frozenset((path[-1], name)) for name in path[:-1])

    def part(self, one: GatePath, other: GatePath) -> bool:
        """Tell whether two gates descend from populations that are known to be different."""
        return any(
            self._holders[a] & self._holders[b] and frozenset((a, b)) not in self._nested
            for a, b in product(set(one) - set(other), set(other) - set(one))
        )
