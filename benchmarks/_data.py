"""The public cohorts, and the splits of their samples into training and test."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

EUROFLOW, HIPC, CYTOF = "euroflow_sim", "hipc_tcell", "cytof_multicenter"
TISSUE, SPECTRAL = "tissue_tcell", "spectral_cytokine"
MARROW, MOUSE = "marrow_clinical", "mouse_activation"
COHORTS = EUROFLOW, HIPC, CYTOF, TISSUE, SPECTRAL, MARROW, MOUSE
EUROFLOW_TEST = ["c02", "c07", "c14", "c17", "c29"]
COFACTOR = 5
FOLDS = 3

Split = tuple[list[str], list[str]]


@dataclass(frozen=True)
class Study:
    """Gated samples by name, and the labels that are scored as one."""

    cells: dict[str, pd.DataFrame]
    labels: dict[str, pd.Series]
    noise: list[str]

    @property
    def names(self) -> list[str]:
        return list(self.cells)

    def select(self, names: Iterable[str]) -> "Study":
        cells = {name: self.cells[name] for name in names}
        return Study(cells, {name: self.labels[name] for name in cells}, self.noise)

    def head(self, n_cells: int) -> "Study":
        """Return a random subsample of each sample, since rows are shuffled on reading."""
        return Study(
            {name: cells.iloc[:n_cells] for name, cells in self.cells.items()},
            {name: labels.iloc[:n_cells] for name, labels in self.labels.items()},
            self.noise,
        )

    def merge_noise(self, labels: pd.Series) -> pd.Series:
        return labels.mask(labels.isin(self.noise), self.noise[0]) if self.noise else labels


def read_sample(path: Path) -> tuple[pd.DataFrame, pd.Series]:
    """Return a file's cells and labels, shuffled, as many files are sorted by label."""
    table = pd.read_parquet(path).sample(frac=1, random_state=0, ignore_index=True)
    return table.drop(columns="label").astype(float), table["label"].astype(str)


@lru_cache(maxsize=1)
def load(data: Path, cohort: str) -> Study:
    """Read a cohort, on the scale used for gating."""
    folder, cells, labels = data / cohort, {}, {}
    for path in sorted(folder.glob("*.parquet")):
        values, labels[path.stem] = read_sample(path)
        cells[path.stem] = np.arcsinh(values / COFACTOR) if cohort == CYTOF else values
    if not cells:
        raise SystemExit(f"No .parquet file in {folder}. docs/accuracy.md gives the layout.")
    noise = folder / "noise_labels.txt"
    return Study(cells, labels, noise.read_text("utf-8").splitlines() if noise.exists() else [])


def hold_out(names: list[str], test: Iterable[str]) -> Split:
    test = list(test)
    return [name for name in names if name not in test], test


def database(names: list[str]) -> list[str]:
    """Return the samples that are not in the paper's test set."""
    return hold_out(names, EUROFLOW_TEST)[0]


def _hold_out_each(names: list[str], *parts: str) -> list[Split]:
    return [hold_out(names, (name for name in names if part in name)) for part in parts]


def _train_on(names: list[str], *choices: list[str]) -> list[Split]:
    return [hold_out(names, train)[::-1] for train in choices]


def _by_donor(names: list[str]) -> list[Split]:
    return _hold_out_each(names, *sorted({name.split("_")[0] for name in names}))


def _in_folds(names: list[str]) -> list[Split]:
    return [hold_out(names, names[fold::FOLDS]) for fold in range(FOLDS)]


def _from_few(n_train: int) -> Callable[[list[str]], list[Split]]:
    """Train on the first, then on the last, few samples."""
    return lambda names: _train_on(names, names[:n_train], names[-n_train:])


def change_gains(name: str, cells: pd.DataFrame) -> pd.DataFrame:
    """Simulate another instrument: each fluorescence is scaled by 1/3 to 3 before its arcsinh."""
    markers = [marker for marker in cells if not marker.startswith(("FS", "SS"))]
    gains = 3 ** np.random.default_rng(list(name.encode())).uniform(-1, 1, len(markers))
    return cells.assign(**np.arcsinh(np.sinh(cells[markers]) * gains))


def load_for_testing(data: Path, protocol: str) -> Study:
    """Return a protocol's cohort as its test samples are given."""
    study = load(data, PROTOCOLS[protocol][0])
    if not protocol.endswith("_shifted"):
        return study
    return replace(study, cells={name: change_gains(name, X) for name, X in study.cells.items()})


PROTOCOLS: dict[str, tuple[str, Callable[[list[str]], list[Split]]]] = {
    "euroflow": (EUROFLOW, lambda s: [hold_out(s, EUROFLOW_TEST)]),
    "euroflow_lymphoma": (EUROFLOW, lambda s: _hold_out_each(database(s), "c24")),
    "hipc_centre": (HIPC, lambda s: _hold_out_each(s, "Stanford", "Yale", "Miami")),
    "hipc_patient": (HIPC, lambda s: _hold_out_each(s, "_p1", "_p2", "_p3")),
    "hipc_one": (HIPC, lambda s: _train_on(s, ["Stanford_p1_A"])),
    "cytof_instrument": (CYTOF, lambda s: _train_on(s, s[:6], s[6:])),
    "cytof_one": (CYTOF, lambda s: _train_on(s, ["sample01"])),
    "tissue_donor": (TISSUE, _by_donor),
    "spectral_donor": (SPECTRAL, _by_donor),
    "marrow": (MARROW, _in_folds),
    "mouse": (MOUSE, _in_folds),
    "mouse_shifted": (MOUSE, _in_folds),  # test samples go through `change_gains`
    "tissue_one": (TISSUE, _from_few(1)),
    "spectral_one": (SPECTRAL, _from_few(1)),
    "spectral_two": (SPECTRAL, _from_few(2)),
    "marrow_one": (MARROW, _from_few(1)),
    "mouse_one": (MOUSE, _from_few(1)),
}
