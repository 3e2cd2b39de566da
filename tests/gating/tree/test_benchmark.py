"""The benchmark of trees runs, and counts what it says."""

import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[3]))  # benchmarks are not installed

from benchmarks import gate_trees
from benchmarks._gated import Gated
from optimalflow_sklearn.gates import BooleanGate, GateTree


def test_small_gates_are_not_counted_and_missing_ones_score_nothing():
    half = [True] * 50 + [False] * 50
    truth = pd.DataFrame({"T/a": half, "b": [False, *half[1:]], "c": half})
    found = pd.DataFrame({"B/a": [False] * 100, "Live/T/a": [True] * 100})
    assert gate_trees.f_measures(truth, found).to_dict() == pytest.approx({"T/a": 2 / 3, "c": 0})


def test_copies_come_from_the_same_panel_and_booleans_in_any_order(sample):
    cells, tree = sample(0)
    first = GateTree({("either",): BooleanGate("or", [("T",), ("B",)]), **tree})
    sources = [Gated(cells, first, "a"), Gated(cells.assign(CD27=1), tree, "b")]
    (found,) = gate_trees.copy_gates(sources, cells)
    assert found["either"].equals(found["T"] | found["B"])


def test_all_methods_gate_held_out_donors(sample, monkeypatch, capsys):
    study = {str(i): Gated(*sample(i, n_cells=600), batch=str(i // 2)) for i in range(4)}
    monkeypatch.setattr(gate_trees, "load", lambda *_: study)
    monkeypatch.setattr(gate_trees, "forest", partial(gate_trees.forest, 3))
    gate_trees.main([".", "--studies", "simulated"])
    own, fixed = (line.split("|") for line in capsys.readouterr().out.splitlines() if "sim" in line)
    (ours, copied, forests), (measured, gained, unmoved) = (
        map(float, own[4:7]),
        map(float, fixed[2:5]),
    )
    assert ours == copied == measured == 1
    assert forests > 0.9
    assert gained > unmoved
