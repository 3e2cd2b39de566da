import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn.cli import main
from optimalflow_sklearn.io import write_fcs

from ..flowjo_builder import gate, write_events, write_workspace

CENTRES = {"B": (7, 2, 2), "CD4": (2, 7, 2), "CD8": (2, 2, 7), "ungated": (2, 2, 2)}
MARKERS = {"B": "CD19", "CD4": "CD4", "CD8": "CD8"}


def simulate(rng, n_cells=400):
    labels = rng.choice(list(CENTRES), n_cells)
    values = rng.normal([CENTRES[label] for label in labels], 0.4)
    table = pd.DataFrame(values, columns=list(MARKERS.values()))
    return table.assign(**{"FSC-A": rng.normal(5, 1, n_cells)}), labels


@pytest.fixture(scope="session")
def pristine(tmp_path_factory):
    """A simulated lab's files, as the manual names them, and a model trained on them."""
    root, rng, truth = tmp_path_factory.mktemp("lab"), np.random.default_rng(0), {}
    for folder in ("fcs", "new", "tables", "exports"):
        (root / folder).mkdir()
    for name in ("donor1", "donor2", "donor3"):
        table, labels = simulate(rng)
        write_events(root / f"fcs/{name}.fcs", table.assign(Time=range(len(table))))
        pd.DataFrame({"label": labels}).to_csv(root / f"fcs/{name}_labels.csv", index=False)
        table.assign(Population=labels).to_csv(root / f"tables/{name}.csv", index=False)
        (root / "exports" / name).mkdir()
        for label, cells in table.groupby(labels):
            write_fcs(root / f"exports/{name}/export_{name}_{label}.fcs", cells)
    gates = [gate(label, {marker: (4.5, 20)}) for label, marker in MARKERS.items()]
    write_workspace(root / "study.wsp", {f"donor{n}.fcs": gates for n in (1, 2, 3)})
    for name in ("patient1", "patient2"):
        table, truth[name] = simulate(rng)
        write_events(root / f"new/{name}.fcs", table)
    assert main(["train", str(root / "tables"), "-o", str(root / "model.joblib")]) == 0
    return root, truth


@pytest.fixture
def truth(pristine):
    return {name: labels.tolist() for name, labels in pristine[1].items()}


@pytest.fixture
def run(pristine, tmp_path, monkeypatch, capsys):
    """A function that runs a command in a copy of the lab's folder and checks its exit code."""
    monkeypatch.chdir(shutil.copytree(pristine[0], tmp_path / "lab"))

    def call(command, code=0):
        capsys.readouterr()
        found = main(command.split() if isinstance(command, str) else command)
        out, err = capsys.readouterr()
        assert found == code, err
        return SimpleNamespace(out=out, err=err)

    return call
