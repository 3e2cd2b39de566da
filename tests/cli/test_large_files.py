"""Files that are read a run at a time give what they would if read whole."""

from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from optimalflow_sklearn import OptimalFlowClassifier
from optimalflow_sklearn._data import PAGE
from optimalflow_sklearn.io import write_fcs
from optimalflow_sklearn.preprocessing import Arcsinh, Logicle, Preprocessor
from optimalflow_sklearn.study import _large_file, _study, _task

from .conftest import simulate

OUTPUTS = ["patient1.gated.csv", "patient2.gated.csv", "statistics.csv", "cohort.csv"]


@pytest.fixture(params=["CellsOnDisk", "CellsInMemory"])
def store(request, monkeypatch):
    if request.param == "CellsOnDisk":
        monkeypatch.setattr(_large_file, "MOST_HELD_BYTES", 0)
    return request.param


@pytest.fixture
def compare(run, store, monkeypatch):
    """A function that gates a table both ways, and returns the samples that were read whole."""

    def call(table):
        write_fcs("new/patient1.fcs", table)
        expected = run("gate model.joblib new -o whole")
        names, read = [], _task.Task.read
        monkeypatch.setattr(_task.Task, "read", lambda t, p: names.append(t.name) or read(t, p))
        monkeypatch.setattr(_large_file, "_LARGE_VALUES", 0)
        monkeypatch.setattr(_large_file, "_RUN_VALUES", 1)
        monkeypatch.setattr(_study, "_LEAST_OVERLAP", 0)
        assert run("gate model.joblib new -o runs").err == expected.err
        for name in OUTPUTS:
            assert Path("runs", name).read_bytes() == Path("whole", name).read_bytes()
        return names

    return call


@pytest.fixture
def table():
    return simulate(np.random.default_rng(1), 2 * PAGE + 5)[0].astype("f4")


def test_channels_in_another_order_spelling_and_number(compare, table):
    table = table.iloc[:, ::-1].rename(columns={"CD4": "CD4 FITC"}).assign(Time=1.0, CD3=np.nan)
    assert compare(table) == []


@pytest.mark.parametrize(("transformer", "n_stored"), [(Arcsinh(2), 4), (Logicle(t=20), 8)])
def test_only_a_slow_scale_is_stored_beside_the_linear_values(
    compare, table, store, monkeypatch, transformer, n_stored
):
    X, y = simulate(np.random.default_rng(2))
    steps = Preprocessor(transformer=transformer), OptimalFlowClassifier(method="qda_template")
    joblib.dump(make_pipeline(*steps).fit([X], [y]), "model.joblib")
    shapes, kind = [], getattr(_large_file, store)
    monkeypatch.setattr(_large_file, store, lambda s, t: shapes.append(s) or kind(s, t))
    assert compare(table) == []
    assert (len(table), n_stored) in shapes


def test_an_event_that_is_not_finite_is_set_aside(compare, table):
    table.loc[PAGE + 9, "CD8"] = np.nan
    assert compare(table) == ["patient1"]
    assert pd.read_csv("runs/patient1.gated.csv")["label"].isna().sum() == 1


def test_a_matrix_is_applied_to_every_run_or_the_file_is_read_whole(compare, table):
    # Alone, the first events would pass for transformed ones, which are not compensated.
    table[PAGE:] *= 1000
    table.attrs["spillover"] = {"detectors": ["CD4", "CD8"], "values": [[1, 0.2], [0.1, 1]]}
    assert compare(table) == ["patient1"]


def test_compensated_runs_give_the_labels_and_medians_of_the_whole(compare, table):
    table[::100] *= 1000
    table.attrs["spillover"] = {"detectors": ["CD4", "CD8"], "values": [[1, 0.2], [0.1, 1]]}
    assert compare(table) == []
    found = pd.read_csv("runs/statistics.csv").set_index(["sample", "population"])
    cells = table[["CD4", "CD8"]] @ np.linalg.inv([[1, 0.2], [0.1, 1]])
    expected = cells[0].groupby(pd.read_csv("runs/patient1.gated.csv")["label"]).median()
    medians = found.loc["patient1", "median_CD4"][expected.index]
    np.testing.assert_allclose(medians, expected, rtol=1e-5)


@pytest.mark.parametrize("store", ["CellsOnDisk"], indirect=True)
def test_a_full_temporary_folder_costs_only_memory(compare, table, monkeypatch):
    def fail(*arguments):
        raise OSError("No space left on device")

    monkeypatch.setattr(_large_file.CellsOnDisk, "store", fail)
    assert sorted(compare(table)) == ["patient1", "patient2"]
