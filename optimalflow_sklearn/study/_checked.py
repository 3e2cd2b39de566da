"""A study's sample for training, read once beforehand so that every fault is told early."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .._panel import without_attrs
from .._runtime import uses_dask
from ..gates import GateTree
from ..io import PopulationFiles, SampleFile, WorkspaceSample
from ._finite import finite_events
from ._notices import Notice, collect_warnings
from ._options import in_python
from ._run import Run
from ._samples import part_name

_KEPT_BYTES = 200e6  # a cohort up to this size stays in memory, and its files are read only once
Loaded = tuple[pd.DataFrame, pd.Series | None]


@dataclass(frozen=True)
class CheckedSample:
    """A handle that sets aside events with NaN or infinity, and whose warnings have been shown.

    One with a `tree` has gates in place of labels, and `counts` has its number of cells.
    """

    name: str
    path: Path
    source: SampleFile | PopulationFiles | WorkspaceSample
    tree: GateTree | None = field(default=None, repr=False, compare=False)
    counts: dict[str, int] = field(default_factory=dict)
    kept: Loaded | None = field(default=None, repr=False, compare=False)  # what `read` gives

    @property
    def part(self) -> str:
        return part_name(self.source)

    @property
    def _origin(self) -> object:
        return getattr(self.source, "_origin", None)

    def _keep(self) -> dict[str, Any] | None:
        kept = self.source._keep() if isinstance(self.source, WorkspaceSample) else None
        return kept and kept | {"name": self.name}

    def load(self) -> Loaded:
        table, y = self._load()
        return (table, y) if self.tree is None else (self._gated._markers_of(table), None)

    def load_gates(self, *, all_channels: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
        if self.tree is None:
            with collect_warnings():
                return self._finite(*self._gated.load_gates(all_channels=all_channels))
        table, members = self._load()
        return table if all_channels else self._gated._markers_of(table), members

    def read(self) -> Loaded:
        """Read the files, with their warnings. With a tree, return all channels and its gates."""
        if self.tree is not None:
            return self._finite(*self._gated.load_gates(all_channels=True))
        return self._finite(*self.source.load())

    def _load(self) -> Loaded:
        if self.kept is not None:
            return self.kept[0].copy(), self.kept[1]
        with collect_warnings():
            return self.read()

    @property
    def _gated(self) -> WorkspaceSample:
        if not isinstance(self.source, WorkspaceSample):
            raise ValueError(f"Sample {self.name!r} has no gates. Read it from a workspace.")
        return self.source

    def _finite(self, table: pd.DataFrame, y: pd.Series | pd.DataFrame | None) -> Loaded:
        if (kept := finite_events(table, self.name)) is None:
            return table, y
        return table[kept], None if y is None else y[kept]


def check_samples(found: list[CheckedSample], run: Run, need_labels: bool) -> list[CheckedSample]:
    """Return those that can be read, with their counts, and tell every problem of the others."""
    room = 0 if uses_dask() else _KEPT_BYTES / max(len(found), 1)
    outcomes = run.each(partial(_read_once, room=room), found, "Reading")
    samples, notices, errors = [], [], []
    for sample, outcome in zip(found, outcomes, strict=True):
        notices += [(sample.name, notice) for notice in outcome.warnings]
        if outcome.value is None:
            errors += [(sample.name, outcome.error)] if outcome.error else []
        elif need_labels and not outcome.value[0]:
            text = f"{sample.path} has no labels. Say where they are with --labels or --workspace."
            errors.append((sample.name, Notice(in_python(text), "no labels", for_shell=text)))
        else:
            samples.append(replace(sample, counts=outcome.value[0], kept=outcome.value[1]))
    run.tell(notices)
    run.tell(errors, are_errors=True)
    return samples


def _read_once(sample: CheckedSample, room: float) -> tuple[dict[str, int], Loaded | None]:
    """Return the count of each label, and the cells and labels if they fit in `room` bytes."""
    table, labels = sample.read()
    if sample.tree is not None:
        counts = {"all": len(table)}
    else:
        counts = {} if labels is None else labels.value_counts().to_dict()
    return counts, (table, labels) if without_attrs(table).memory_usage().sum() <= room else None
