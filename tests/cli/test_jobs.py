"""How many processes a command starts, and how often it reads a file."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from optimalflow_sklearn import _runtime
from optimalflow_sklearn.cli import main
from optimalflow_sklearn.cli._main import _own_process
from optimalflow_sklearn.cli._parser import parse
from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.io import write_fcs
from optimalflow_sklearn.study import _checked, _run

from .conftest import simulate


@pytest.mark.parametrize(
    ("given", "n_items", "pays", "expected"),
    [(None, 5, True, 4), (None, 3, True, 3), (None, 5, False, 1), (1, 5, True, 1)],
)
def test_every_core_is_used_where_it_pays(monkeypatch, given, n_items, pays, expected):
    monkeypatch.setattr(_run, "cpu_count", lambda: 4)
    assert _run.Run(given).choose_jobs(n_items, pays) == expected


def test_a_small_cohort_is_read_once_and_scores_the_same(tmp_path, monkeypatch, capsys):
    X, y = make_cytometries(3, 300, 3, 3, n_groups=1, disease=False, random_state=0)
    for name, table in X.assign(label=y).groupby("sample"):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    reads, read = [], _checked.CheckedSample.read
    monkeypatch.setattr(_checked.CheckedSample, "read", lambda s: reads.append(s.name) or read(s))
    command = ["evaluate", str(tmp_path), "--method", "qda_template"]
    assert main(command) == 0
    assert len(reads) == 3
    scores = capsys.readouterr().out
    monkeypatch.setattr(_checked, "_KEPT_BYTES", 0)
    assert main(command) == 0
    assert len(reads) > 6
    assert capsys.readouterr().out == scores


def test_memory_is_reserved_only_for_files_that_have_no_results_yet(run, monkeypatch):
    asked = []
    monkeypatch.setattr(_runtime, "reserve_memory", lambda *sizes: asked.append(sizes))
    monkeypatch.setattr(_runtime, "digest_ahead", len)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    command = "gate model.joblib new -o resumed"
    for _ in range(2):
        with _own_process(parse(command.split())):
            run(command)
        assert len(asked) == 1


def test_the_command_shares_a_plate_loads_no_plots_and_changes_no_result(run):
    for number in range(3, 9):
        write_fcs(f"new/patient{number}.fcs", simulate(np.random.default_rng(number), 300)[0])
    run("gate model.joblib new -o alone --jobs 1")
    code = (
        "import sys; from optimalflow_sklearn.cli import main; "
        "from optimalflow_sklearn._runtime import _helpers; _helpers.cpu_count = lambda: 2; "
        "assert main() == 0; assert not {'matplotlib', 'hdbscan', 'scipy.signal'} & {*sys.modules}"
    )
    arguments = ["gate", "model.joblib", "new", "-o", "shared"]
    subprocess.run([sys.executable, "-c", code, *arguments], check=True)
    for path in Path("alone").glob("*.csv"):
        assert Path("shared", path.name).read_bytes() == path.read_bytes()
    assert len(list(Path("shared").glob("*.gated.csv"))) == 8
