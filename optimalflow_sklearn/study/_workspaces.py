"""FlowJo workspaces on the command line: their gated samples, and their description."""

import re
from argparse import Namespace
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from .._runtime import list_some
from ..gates import match_gates
from ..io.workspaces import (
    UNGATED,
    Workspace,
    WorkspaceSample,
    find_population,
    label_samples,
    read_gate_trees,
    spell,
)
from ._console import show_table, show_warning


def workspace_samples(args: Namespace) -> list[WorkspaceSample]:
    """Return the gated samples of every --workspace, with the same populations."""
    samples = _name_after_files(_read_samples(args))
    changed = [sample.name for sample in samples if sample.is_recompensated]
    if changed and args.compensation == "auto" and args.command == "train":
        show_warning(
            f"{len(changed)} of {len(samples)} samples have another spillover matrix in the "
            f"workspace than in their files: {list_some(changed, 2)}. 'gate' uses each new file's "
            "own. To use the workspace's, export it as CSV and train with --compensation."
        )
    return samples


def _read_samples(args: Namespace) -> list[WorkspaceSample]:
    if args.tree:
        samples = read_gate_trees(args.workspace, args.inputs, group=args.group)
        return _choose_gates(samples, args) if args.populations else samples
    samples, empty = label_samples(
        args.workspace, args.inputs, args.populations, args.group, None, _show_left_out
    )
    if empty:
        raise ValueError(
            f"No cell is labelled {list_some(empty)}, in any sample: the gates are empty, or other "
            "populations take all their cells. Check the files, or choose other --populations."
        )
    return samples


def _choose_gates(samples: list[WorkspaceSample], args: Namespace) -> list[WorkspaceSample]:
    """Keep the gates of --populations and those that lead to them, and the samples with any."""
    names = match_gates((sample.saved_counts for sample in samples), reserved=[UNGATED])
    source = " with ".join(path.name for path in args.workspace)
    chosen = {find_population(names, name, source) for name in args.populations}
    trees = [s.tree.select(path for path in s.tree if names.get(path) in chosen) for s in samples]
    if missing := sorted(chosen - {names.get(path) for tree in trees for path in tree}):
        raise ValueError(f"{list_some(missing)} cannot be computed. Choose other --populations.")
    return [replace(s, tree=tree) for s, tree in zip(samples, trees, strict=True) if tree]


def _name_after_files(samples: list[WorkspaceSample]) -> list[WorkspaceSample]:
    """Where FlowJo's names repeat, and so were numbered, those of the files tell a user more."""
    unnumbered = {re.sub(r" \(\d+\)$", "", sample.name) for sample in samples}
    if len(unnumbered) < len(samples) == len({sample.path.stem for sample in samples}):
        return [replace(sample, name=sample.path.stem) for sample in samples]
    return samples


def _show_left_out(reasons: Mapping[str, str]) -> None:
    table = pd.DataFrame(reasons.items(), columns=["gate", "why"])
    show_table("Gates left out (--populations chooses others)", table)


def show_workspace(path: Path) -> None:
    """Show what the workspace records, which needs none of its FCS files."""
    workspace = Workspace(path)
    entries = [entry for entry in workspace.select() if entry.counts]
    if not entries:
        raise ValueError(f"{path} has no gated samples to read. Gate some in FlowJo, and save it.")
    samples = [(entry.name, len(entry.counts), entry.uri) for entry in entries]
    show_table("Gated samples", pd.DataFrame(samples, columns=["sample", "gates", "file"]))
    if groups := [(name, len(members)) for name, members in workspace.groups.items()]:
        show_table("Groups, for --group", pd.DataFrame(groups, columns=["group", "samples"]))
    names = match_gates((entry.counts for entry in entries), reserved=[UNGATED])
    counts = defaultdict(list)
    paths: dict[str, Counter[str]] = defaultdict(Counter)
    for entry in entries:
        for gate, n_cells in entry.counts.items():
            counts[names[gate]].append(n_cells)
            paths[names[gate]][spell(gate)] += 1
    parents = {names.get(gate[:-1]) for gate in names}
    rows = [
        (
            name,
            paths[name].most_common(1)[0][0],
            "" if name in parents else "yes",
            len(n),
            sum(n) if min(n) >= 0 else "",
        )
        for name, n in counts.items()
    ]
    table = pd.DataFrame(rows, columns=["name", "path", "leaf", "samples", "cells"])
    show_table("Populations, for --populations (default: leaves that do not overlap)", table)
