"""One sample to gate: what to read, and where its outputs go."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..gating.tree import Threshold
from ..io import SampleFile, file_format, write_fcs
from ._finite import finite_events
from ._notices import collect_warnings

_TRIAL_CELLS = 100
Prepare = Callable[[pd.DataFrame], object]


@dataclass(frozen=True)
class Events:
    """A sample's cells that can be gated, and where they lie among all its events."""

    table: pd.DataFrame
    kept: np.ndarray | None  # which events these are, if some hold NaN or infinity
    rows: np.ndarray | None  # the events' places in a concatenated file


@dataclass(frozen=True)
class Task:
    """A sample, and the absolute paths of its outputs."""

    sample: SampleFile
    output: Path
    input_digest: str | None = None  # given for a file that several tasks share
    own_fcs: Path | None = None  # for the workspace, if the sample is not a whole FCS file
    gating_ml: Path | None = None
    thresholds: list[Threshold] | None = None  # what its controls set, if there is a sheet of them

    @property
    def name(self) -> str:
        return self.sample.name

    @property
    def outputs(self) -> list[Path]:
        return [path for path in (self.output, self.own_fcs, self.gating_ml) if path]

    @property
    def dataset(self) -> int | None:
        return self.sample.part.dataset if self.sample.part else None

    def read(self, prepare: Prepare) -> Events:
        """Read the sample. `prepare` raises a ValueError for NaN that the model would see."""
        table, _, rows = self.sample.load_with_rows()
        kept = finite_events(table, self.name, partial(_is_needed, table, prepare))
        return Events(table if kept is None else table[kept], kept, rows)

    def copy_as_fcs(self, path: Path, rows: np.ndarray | None, **added: Any) -> None:
        """Write all the sample's events as an FCS file, with the channels that `write_fcs` adds."""
        if file_format(self.sample.path) == "fcs":
            write_fcs(path, self.sample.path, dataset=self.dataset, events=rows, **added)
            return
        with collect_warnings():  # reading it for the model gave them
            table = self.sample.load()[0]
        write_fcs(path, table, **added)


def _is_needed(table: pd.DataFrame, prepare: Prepare, column: str) -> bool:
    """Tell whether NaN in a column reaches the classifier, by trying a few cells."""
    trial = table[:_TRIAL_CELLS].replace([np.nan, np.inf, -np.inf], 1.0)
    trial[column] = np.nan
    try:
        with collect_warnings():
            prepare(trial)
    except ValueError:
        return True
    return False
