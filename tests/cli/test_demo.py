from contextlib import chdir, redirect_stdout
from io import StringIO

import joblib
import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn.cli import main
from optimalflow_sklearn.datasets import make_blood_study
from optimalflow_sklearn.io import read_cells, read_fcs, read_gate_trees


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with chdir(folder), redirect_stdout(StringIO()) as out:
        assert main(["demo"]) == 0
    return folder / "optimalflow-demo", out.getvalue()


@pytest.fixture(scope="module")
def study():
    return make_blood_study(13, random_state=0)


@pytest.mark.parametrize("results", ["results", "tree-results"])
def test_only_the_faulty_sample_is_flagged(demo, results):
    cohort = pd.read_csv(demo[0] / results / "cohort.csv")
    assert cohort["status"].tolist() == ["ok"] * 3 + ["flagged"]
    assert all(marker in cohort["notes"].iloc[-1] for marker in ("CD3", "CD19"))


def test_it_says_that_it_is_simulated(demo):
    folder, out = demo
    assert "are simulated" in out
    for report in (folder / "results/report.html", folder / "tree-results/report.html"):
        assert "are simulated" in report.read_text("utf-8")
        assert str(report.relative_to(folder.parent)) in out.partition("Open the reports")[2]
    data = [*folder.rglob("*.fcs"), *folder.glob("*.wsp")]
    assert [path.name.startswith("simulated") for path in data] == [True] * 14


def test_files_need_their_compensation(demo, study):
    path, cells = demo[0] / "new/simulated_donor10.fcs", study.cells["donor10"]
    np.testing.assert_allclose(read_fcs(path), cells, rtol=1e-4, atol=0.1)
    spilt = read_fcs(path, compensation=False)["CD8"] - cells["CD8"]
    assert spilt[study.labels["donor10"] == "Naive CD4"].median() > 1000


def test_the_workspace_and_the_files_hold_the_gates(demo, study):
    samples = read_gate_trees(demo[0] / "simulated.wsp")
    assert len(samples) == 9
    expected = study.trees["donor09"].apply(study.cells["donor09"]).sum()
    np.testing.assert_allclose(samples[-1].load_gates()[1].sum()[expected.index], expected, atol=2)
    assert read_cells(samples[-1].path)["label"].tolist() == study.labels["donor09"].tolist()


def test_the_first_model_gives_each_cell_one_label(demo, study):
    written = pd.read_csv(demo[0] / "results/simulated_donor10.gated.csv")
    assert list(written) == ["label", "confidence"]
    assert np.mean(written["label"] == np.asarray(study.labels["donor10"])) > 0.9
    cells = read_cells(demo[0] / "new/simulated_donor10.fcs")
    assert joblib.load(demo[0] / "model.joblib").predict(cells).tolist() == list(written["label"])


def test_new_donors_get_gates_like_their_own(demo, study):
    for sample in read_gate_trees(demo[0] / "tree-results/gates.wsp")[:3]:
        donor = sample.name.removeprefix("simulated_")
        expected = study.trees[donor].apply(study.cells[donor]).sum()
        np.testing.assert_allclose(
            sample.load_gates()[1].sum()[expected.index], expected, rtol=0.05
        )
