"""Choose populations that share out a study's cells, when the user names none."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..._runtime import RemedyError, list_some
from ...gates import BooleanGate, GatePath
from ._gate_counts import GateCounts

_MOSTLY = 0.5
_NEARLY_ALL = 0.9  # gates drawn on different plots never nest exactly
_FEW_CELLS = 10  # an overlap of fewer says nothing about what the gates mean
_MOST_CANDIDATES = 500  # the choice takes time as the cube of this; real trees have tens


def default_populations(
    cohort: Sequence[GateCounts], names: Mapping[GatePath, str]
) -> tuple[list[str], dict[str, str]]:
    """Return the leaves of the study's tree, and why each gate that was cut from it was cut.

    A gate whose children are all cut becomes a leaf itself.
    """
    ancestors: dict[str, set[str]] = defaultdict(set)
    for path, name in names.items():
        ancestors[name].update(names[path[:depth]] for depth in range(1, len(path)))
    faults = _faults(cohort, names)
    depths = {name: len(above) for name, above in ancestors.items() if name not in faults}
    if len(depths) > _MOST_CANDIDATES:
        raise RemedyError(
            f"{len(depths):,} gates are too many to choose among. Name the populations.",
            f"{len(depths):,} gates are too many to choose among. Name some with --populations.",
        )
    overlaps = _Overlaps(cohort, names, depths)
    remaining, left_out = list(ancestors), dict[str, str]()
    while True:
        inner = set().union(*(ancestors[name] for name in remaining))
        leaves = [name for name in remaining if name not in inner]
        cut = {name: faults[name] for name in leaves if name in faults}
        cut = cut or overlaps.worst(leaves)
        if not cut:
            return leaves, left_out
        left_out |= cut
        remaining = [name for name in remaining if name not in cut]


def _faults(cohort: Sequence[GateCounts], names: Mapping[GatePath, str]) -> dict[str, str]:
    """Return what is wrong with each gate that is no population, whatever else is chosen."""
    samples, booleans, cells = Counter[str](), Counter[str](), Counter[str]()
    skipped: dict[str, str] = {}
    for gated in cohort:
        skipped |= {names[path]: reason for path, reason in gated.sample.skipped.items()}
        for path, gate in gated.sample.tree.items():
            samples[names[path]] += 1
            booleans[names[path]] += isinstance(gate, BooleanGate)
            cells[names[path]] += gated.count(gated.members[path])
    faults = {}
    for name in names.values():
        if samples[name] < _MOSTLY * len(cohort):
            few = f"only {samples[name]} of {len(cohort)} samples have it"
            faults[name] = skipped.get(name, few)
        elif booleans[name] > _MOSTLY * samples[name]:
            faults[name] = "it is a Boolean gate"
        elif not cells[name] and cells.total():
            faults[name] = "it holds no cells"
    return faults


class _Overlaps:
    """The cells that gates share, over all samples."""

    def __init__(
        self, cohort: Sequence[GateCounts], names: Mapping[GatePath, str], depths: Mapping[str, int]
    ) -> None:
        self._rows, self._depths = {name: row for row, name in enumerate(depths)}, depths
        self._sizes = np.concatenate([gated.sizes for gated in cohort]).astype(np.float32)
        self._inside, start = np.zeros((len(depths), len(self._sizes)), np.float32), 0
        for gated in cohort:
            for path, members in gated.members.items():
                if names[path] in depths:
                    self._inside[self._rows[names[path]], start : start + len(members)] = members
            start += len(gated.sizes)
        self._pairs = (self._inside * self._sizes) @ self._inside.T

    def worst(self, leaves: list[str]) -> dict[str, str]:
        """Return the leaf to cut first among those that lie mostly in other leaves, if any does."""
        rows = [self._rows[name] for name in leaves]
        claims = np.isin(np.arange(len(self._rows)), rows).astype(np.float32) @ self._inside
        shared = (self._inside @ (self._sizes * (claims > 1)))[rows]
        pairs = self._pairs[np.ix_(rows, rows)]
        sizes, depths = pairs.diagonal().copy(), np.array([self._depths[name] for name in leaves])
        np.fill_diagonal(pairs, 0)
        overlapping = np.flatnonzero((shared > _MOSTLY * sizes) & (shared >= _FEW_CELLS))
        if not len(overlapping):
            return {}
        # "Memory" goes before the CM and EM that it spans, but EM not before a Th17 within it.
        held = pairs >= _NEARLY_ALL * sizes
        is_filled = (held.sum(axis=1) > 1) & ((pairs * held).sum(axis=1) > _MOSTLY * sizes)
        spans = is_filled | ((held & (depths <= depths[:, None])).sum(axis=1) > 1)
        shares = shared / sizes
        ranks = list(zip(spans, shares.round(1), depths, -sizes, strict=True))
        worst = max(overlapping.tolist(), key=ranks.__getitem__)
        order = np.argsort(-pairs[worst], kind="stable")
        others = list_some((leaves[n] for n in order if pairs[worst, n]), 2)
        return {leaves[worst]: f"{shares[worst]:.0%} of its cells are also in {others}"}
