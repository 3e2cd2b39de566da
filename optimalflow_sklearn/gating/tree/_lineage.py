"""Tell which gates of two trees are one population."""

from collections.abc import Collection, Iterable

from ...gates import GatePath


def counterparts(
    paths: Iterable[GatePath], others: Iterable[GatePath], names: Collection[str] | None = None
) -> dict[GatePath, GatePath]:
    """Pair gates of one name whose ancestors are the same, but for some that one tree adds.

    So ``T/CD4`` is ``Live/T/CD4``, and ``T/CD69+`` is never ``B/CD69+``. If `names` are given,
    other ancestors are overlooked. A gate with two equally good counterparts gets none.
    """
    paths, others = list(paths), list(others)
    found = {path: path for path in paths if path in others}

    def lineage(path: GatePath) -> GatePath:
        return tuple(name for name in path[:-1] if names is None or name in names)

    pairs = [
        (abs(len(lineage(a)) - len(lineage(b))), a, b)
        for a in paths
        for b in others
        if a[-1] == b[-1]
        and a not in found
        and b not in found
        and _is_within(*sorted((lineage(a), lineage(b)), key=len))
    ]
    for gap, a, b in pairs:
        if sum(other <= gap and (c == a or d == b) for other, c, d in pairs) == 1:
            found[a] = b
    return found


def _is_within(short: GatePath, long: GatePath) -> bool:
    rest = iter(long)
    return all(name in rest for name in short)
