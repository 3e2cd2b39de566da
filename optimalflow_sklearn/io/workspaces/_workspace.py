"""Samples labelled by the gates of a FlowJo workspace."""

import warnings
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._cells import StrPath, import_extra
from ..fcs import read_fcs
from ._find_fcs import FcsFinder
from ._flowjo import (
    Entry,
    flowkit_id,
    parse_gates,
    parse_xml,
    read_matrix,
    sample_stem,
    select_samples,
)
from ._populations import Gate, choose_populations, label_cells, spell

_COUNT_TOLERANCE = 0.05  # FlowJo gates on a grid, so cells at a gate's edge may differ


def read_workspace(
    wsp: StrPath,
    fcs_dir: StrPath | None = None,
    populations: Collection[str] | None = None,
    *,
    group: str | None = None,
    samples: Collection[str] | None = None,
) -> list["WorkspaceSample"]:
    """Return the gated samples of a FlowJo 10 workspace, to pass as `X`. Needs FlowKit.

    Cells in no chosen population are ``"ungated"``. A chosen child wins over its chosen
    ancestor, and cells in any other overlap are not labelled; a warning gives the counts.

    Parameters
    ----------
    wsp : str or path
        The ``.wsp`` file.
    fcs_dir : str or path, optional
        Searched, with its subfolders, by file name and then by ``$FIL``. By default the
        place that the workspace records, and then its own folder.
    populations : list of str, optional
        Names or paths, such as ``"B cells"`` or ``"CD4/Naive"``. By default the leaves.
    group : str, optional
        A FlowJo group to read. By default all samples but the compensation controls.
    samples : list of str, optional
        The samples to read, by their names in FlowJo, with or without ``.fcs``.

    Returns
    -------
    list of handles
        Each has ``name``, ``path`` and ``load()``, like a `SampleFile`. Values are
        compensated once: by the workspace's matrix, or else by the file's own.

    Examples
    --------
    >>> gated = read_workspace("study.wsp", "fcs", ["B cells", "CD4/Naive"])  # doctest: +SKIP
    >>> cells, labels = gated[0].load()  # doctest: +SKIP
    """
    wsp = Path(wsp).absolute()
    flowkit = import_extra("flowkit", "flowjo", wsp)
    root = parse_xml(wsp)
    entries = select_samples(root, group, [samples] if isinstance(samples, str) else samples, wsp)
    # Every sample's gates are named together, so that a label means the same in all of them.
    gates = list(dict.fromkeys(gate for entry in entries for gate in entry.counts))
    wanted = [populations] if isinstance(populations, str) else populations
    labels = choose_populations(gates, wanted, wsp.name)
    finder = FcsFinder(wsp, fcs_dir)
    paths = [finder.find(entry.name, entry.uri, entry.keywords) for entry in entries]
    if len(set(paths)) < len(paths):
        path = Counter(paths).most_common(1)[0][0]
        raise ValueError(f"Several samples of {wsp} lead to {path}. Put each one's file in place.")
    parsed = parse_gates(flowkit, root, entries, wsp)
    handles = []
    for entry, path, name in zip(entries, paths, _sample_names(entries), strict=True):
        if missing := [spell(gate) for gate in labels if gate not in entry.counts]:
            raise ValueError(
                f"Sample {entry.name!r} of {wsp} lacks the gate(s) {missing}. Choose populations "
                "that every sample has, or a group of samples that are gated alike."
            )
        found = parsed[entry.id]
        matrix = read_matrix(found["compensation"], entry.name, wsp)
        handles.append(
            WorkspaceSample(name, path, labels, entry.counts, found["gating_strategy"], matrix)
        )
    return handles


@dataclass(frozen=True, eq=False)
class WorkspaceSample:
    """An FCS file with the gates that label it, and the counts FlowJo saved for them."""

    name: str
    path: Path
    populations: dict[Gate, str] = field(repr=False)
    saved_counts: dict[Gate, int] = field(repr=False)
    strategy: Any = field(repr=False)
    spillover: pd.DataFrame | None = field(repr=False)

    def load(self) -> tuple[pd.DataFrame, pd.Series]:
        """Return the markers, of shape (n_cells, n_markers), and the labels."""
        table = read_fcs(self.path, compensation=self._compensation())
        members = self._apply_gates()
        self._compare_with_flowjo(members)
        labels = label_cells(members, self.populations, f"Sample {self.name!r}")
        return table, pd.Series(labels, name="label", dtype=object)

    def _compensation(self) -> Any:
        if self.spillover is None:
            return "auto"
        # FlowJo writes the "/" of a detector's name as "_".
        detectors = read_fcs(self.path, compensation=False).attrs["detectors"].values()
        names = {name.replace("/", "_"): name for name in detectors}
        return self.spillover.rename(index=names, columns=names)

    def _apply_gates(self) -> dict[Gate, np.ndarray]:
        flowkit = import_extra("flowkit", "flowjo", self.path)
        try:
            with warnings.catch_warnings(action="ignore"):  # of offsets, which read_fcs checked
                sample = flowkit.Sample(
                    str(self.path), self.name, ignore_offset_error=True, use_flowjo_labels=True
                )
            result = self.strategy.gate_sample(sample)
        except Exception as error:  # FlowKit has no one kind of error
            raise ValueError(
                f"The gates of sample {self.name!r} cannot be applied to {self.path}: {error}. "
                "Check that it is the right file, or export each population from FlowJo."
            ) from error
        return {
            gate: np.asarray(result.get_gate_membership(*flowkit_id(gate)), bool)
            for gate in self.populations
        }

    def _compare_with_flowjo(self, members: dict[Gate, np.ndarray]) -> None:
        differing = [
            f"{self.populations[gate]!r} has {inside.sum()} cells, against {saved}"
            for gate, inside in members.items()
            if (saved := self.saved_counts[gate]) >= 0
            and abs(inside.sum() - saved) > max(_COUNT_TOLERANCE * saved, 5)
        ]
        if differing:
            warnings.warn(
                f"Sample {self.name!r} differs from the counts that FlowJo saved: "
                f"{'; '.join(differing)}. Check the file, or export each population from FlowJo.",
                stacklevel=3,
            )


def _sample_names(entries: list[Entry]) -> list[str]:
    names = [sample_stem(entry.name) for entry in entries]
    return [
        f"{name} ({entry.id})" if names.count(name) > 1 else name
        for name, entry in zip(names, entries, strict=True)
    ]
