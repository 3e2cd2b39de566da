"""The benchmark of trees runs, and counts what it says."""

import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[3]))  # benchmarks are not installed

from benchmarks import gate_trees


def test_small_gates_are_not_counted_and_candidates_are_averaged():
    truth = pd.DataFrame({"a": [True] * 50 + [False] * 50, "b": [True] * 49 + [False] * 51})
    assert gate_trees.f_measures(truth, [truth, truth | True]) == pytest.approx([(1 + 2 / 3) / 2])


def test_all_methods_gate_held_out_donors(sample, monkeypatch, capsys):
    study = {str(i): gate_trees.Gated(*sample(i, n_cells=600), donor=str(i // 2)) for i in range(4)}
    monkeypatch.setattr(gate_trees, "load", lambda *_: study)
    monkeypatch.setattr(gate_trees, "forest", partial(gate_trees.forest, 3))
    gate_trees.main([".", "--studies", "simulated"])
    rows = [line.split("|")[2:-1] for line in capsys.readouterr().out.splitlines() if "sim" in line]
    (_, ours, copied, forests), (measured, gained, unmoved) = ([*map(float, r)] for r in rows)
    assert ours == copied == measured == 1
    assert forests > 0.9
    assert gained > unmoved
