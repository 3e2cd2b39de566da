"""Studies whose samples have trees of gates, and their splits into training and test."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from optimalflow_sklearn.datasets import make_blood_study
from optimalflow_sklearn.gates import Axis, GateTree, LinearScale, Rectangle
from optimalflow_sklearn.io import read_gate_trees

from ._data import HIPC

WORKSPACES = {"tissue_tcell": "workspace.wsp", "spectral_cytokine": "FlowJoWSP_OpenedCopy.wsp"}
SIMULATED = {"simulated": 0.2, "simulated_wide": 0.6}  # the spread of the log gains
STUDIES = [*WORKSPACES, HIPC, *SIMULATED]
_SIMULATED_BATCHES = 3
_HIPC_SCALE = LinearScale(-1000, 4500)


@dataclass(frozen=True)
class Gated:
    cells: pd.DataFrame
    tree: GateTree
    batch: str  # its donor, or its centre


Study = dict[str, Gated]


class Split(NamedTuple):
    """Names of samples. `copied` are those whose gates a lab would copy."""

    train: list[str]
    test: list[str]
    copied: list[str]


def load(data: Path, name: str) -> Study:
    if name in SIMULATED:
        cells, _, trees = make_blood_study(9, gain_spread=SIMULATED[name], random_state=0)
        batches = [str(i % _SIMULATED_BATCHES) for i in range(len(cells))]
        return {n: Gated(cells[n], trees[n], b) for n, b in zip(cells, batches, strict=True)}
    if name == HIPC:
        tables = {p.stem: pd.read_parquet(p) for p in sorted((data / HIPC).glob("*.parquet"))}
        return {
            n: Gated(t.drop(columns="label"), _gates_of_labels(t), n.split("_")[0])
            for n, t in tables.items()
        }
    folder, study = data.resolve() / "workspaces" / name, {}
    for sample in read_gate_trees(folder / WORKSPACES[name], folder):
        place = sample.path.parent
        donor = sample.path.stem.split("_")[-3] if place == folder else place.name
        study[sample.name] = Gated(sample.load_gates()[0], sample.tree, donor)
    return study


def _gates_of_labels(table: pd.DataFrame) -> GateTree:
    """HIPC publishes no gates, so cut each marker where that best gives the analyst's labels."""

    def side(cells: pd.DataFrame, marker: str, high: str, is_high: bool) -> list[float]:
        cells = cells.sort_values(marker)
        wrong = (2 * cells["label"].astype(str).str.contains(high).to_numpy() - 1).cumsum()
        first, last = np.flatnonzero(wrong == wrong.min())[[0, -1]]
        cut = float(cells[marker].iloc[[first, min(last + 1, len(cells) - 1)]].mean())
        return [cut, np.inf] if is_high else [-np.inf, cut]

    def rectangle(**sides: list[float]) -> Rectangle:
        axes = [Axis(marker, _HIPC_SCALE) for marker in sides]
        return Rectangle(axes, np.transpose(list(sides.values())).tolist())

    gates: dict[tuple[str, ...], Rectangle] = {}
    for lineage in ("CD4", "CD8"):
        gates[lineage,] = rectangle(CD4=side(table, "CD4", "^CD4", lineage == "CD4"))
        cells = table[table["label"].astype(str).str.startswith("CD4") == (lineage == "CD4")]
        for subset in ("Naive", "CM", "EM", "Effector"):
            gates[lineage, f"{lineage} {subset}"] = rectangle(
                CCR7=side(cells, "CCR7", "Naive|Central", subset in ("Naive", "CM")),
                CD45RA=side(
                    cells, "CD45RA", "(?:Naive|Effector)$", subset in ("Naive", "Effector")
                ),
            )
    return GateTree(gates)


def splits(study: Study, training: str) -> Iterator[Split]:
    """Yield the splits of one of `TRAININGS`."""
    for batch in dict.fromkeys(each.batch for each in study.values()):
        own = [name for name, each in study.items() if each.batch == batch]
        others = [name for name in study if name not in own]
        if training == "other batches":
            yield Split(others, own, others)
        elif training == "one of another batch":
            yield Split(own[:1], others, own[:1])
        elif len(own) > 1:
            for one in own[:2]:
                train = [one] if training == "one of its batch" else [*others, one]
                yield Split(train, [name for name in own if name != one], [one])


TRAININGS = "other batches", "one of its batch", "one of another batch", "others and one of its own"
