"""FlowJo workspaces on the command line: their gated samples, and their description."""

import os
from argparse import Namespace
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from ..io.workspaces import choose_populations, parse_xml, read_workspace, select_samples, spell
from ._console import show_table
from ._files import some
from ._outputs import real


def workspace_samples(args: Namespace) -> list[Any]:
    """Return the gated samples of every --workspace."""
    sources = [sample for wsp in args.workspace for sample in _from_workspace(wsp, args)]
    paths = [source.path for source in sources]
    if repeated := [path for path, n in Counter(map(real, paths)).items() if n > 1]:
        raise ValueError(f"Several workspaces gate {some(repeated)}. Keep one gating of each.")
    return sources


def _from_workspace(wsp: Path, args: Namespace) -> list[Any]:
    inputs = args.inputs
    if len(inputs) <= 1 and all(path.is_dir() for path in inputs):
        return read_workspace(wsp, next(iter(inputs), None), args.populations, group=args.group)
    if missing := [path for path in inputs if not path.exists()]:
        raise FileNotFoundError(f"{missing[0]} does not exist.")
    if len(args.workspace) > 1 or any(path.is_dir() for path in inputs):
        raise ValueError("Name one folder that holds the workspaces' files, in any subfolders.")
    folder = os.path.commonpath([os.path.abspath(path.parent) for path in inputs])
    names = [path.name for path in inputs]
    samples = read_workspace(wsp, folder, args.populations, group=args.group, samples=names)
    by_file = {real(sample.path): sample for sample in samples}
    if unknown := [path for path in inputs if real(path) not in by_file]:
        raise ValueError(f"{wsp} has no gates for {some(unknown)}. Name only gated files.")
    return [by_file[path] for path in dict.fromkeys(map(real, inputs))]


def show_workspace(path: Path) -> None:
    """Show what the workspace records, which needs none of its FCS files."""
    root = parse_xml(path)
    entries = select_samples(root, None, None, path)
    samples = [(entry.name, len(entry.counts), entry.uri) for entry in entries]
    show_table("Gated samples", pd.DataFrame(samples, columns=["sample", "gates", "file"]))
    groups = [
        (node.get("name"), len(node.findall("Group/SampleRefs/SampleRef")))
        for node in root.iterfind("Groups/GroupNode")
    ]
    if groups:
        show_table("Groups, for --group", pd.DataFrame(groups, columns=["group", "samples"]))
    counts = defaultdict(list)
    for entry in entries:
        for gate, n_cells in entry.counts.items():
            counts[gate].append(n_cells)
    leaves = choose_populations(counts, None, path.name)
    names = choose_populations(counts, list(map(spell, counts)), path.name)
    rows = [
        (names[g], spell(g), "yes" if g in leaves else "", len(n), sum(n) if min(n) >= 0 else "")
        for g, n in counts.items()
    ]
    table = pd.DataFrame(rows, columns=["name", "path", "leaf", "samples", "cells"])
    show_table("Populations, for --populations (default: the leaves)", table)
