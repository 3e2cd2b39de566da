import os
import shutil
from pathlib import Path

import joblib
import pandas as pd
import pytest

from optimalflow_sklearn.io import read_fcs, read_labels, write_fcs
from optimalflow_sklearn.study import _write_sample

GATE = "gate model.joblib new -o out"


def cohort(path="out/cohort.csv"):
    return pd.read_csv(path, index_col="sample")


@pytest.mark.parametrize("kind", ["csv", "parquet", "fcs"])
def test_labels_and_counts_are_the_true_ones(run, truth, kind):
    run(f"{GATE} --format {kind}")
    for name, labels in truth.items():
        assert read_labels(f"out/{name}.gated.{kind}").tolist() == labels
        assert cohort().loc[name, "B count"] == labels.count("B")
        assert cohort().loc[name, "B %"] == labels.count("B") / 4
        assert name in Path("out/report.html").read_text("utf-8")


def test_a_bad_file_stops_no_other(run):
    Path("new/cut.fcs").write_bytes(Path("new/patient1.fcs").read_bytes()[:900])
    write_fcs("new/scaled.fcs", read_fcs("new/patient1.fcs") * 1000)
    err = run(GATE, 1).err
    assert [line.split(":")[0] for line in err.splitlines()] == ["error", "warning"]
    assert cohort()["status"].tolist() == ["failed", "ok", "ok", "flagged"]
    assert pd.isna(cohort().loc["cut", "B count"])
    assert "cut.fcs" in cohort().loc["cut", "notes"]


def test_an_interrupted_run_resumes(run, monkeypatch):
    write = _write_sample.write_labels

    def interrupt_second(path, *columns):
        if "patient2" in path.name:
            raise KeyboardInterrupt
        write(path, *columns)

    with monkeypatch.context() as patch:
        patch.setattr(_write_sample, "write_labels", interrupt_second)
        assert run(GATE, 130).err.startswith("Interrupted")
    assert "2 of 2 samples (1 reused" in run(GATE).out


def test_only_unchanged_samples_are_reused(run, truth):
    run(GATE)
    assert "(2 reused" in run(GATE).out
    Path("out/patient1.gated.csv").unlink()
    assert "(1 reused" in run(GATE).out
    Path("out/patient1.gated.csv").write_text("label\n")
    assert "(1 reused" in run(GATE).out
    shutil.copy2("new/patient2.fcs", "new/patient1.fcs")
    assert "(1 reused" in run(GATE).out
    assert read_labels("out/patient1.gated.csv").tolist() == truth["patient2"]
    run("train tables -o model.joblib --method qda_template")
    assert "reused" not in run(GATE).out
    assert "reused" not in run(f"{GATE} --reject-below 0.5").out
    assert "unassigned count" in cohort()


def test_similar_names_do_not_collide(run, truth):
    Path("in/day2").mkdir(parents=True)
    shutil.copy("new/patient1.fcs", "in/tube.fcs")
    shutil.copy("new/patient2.fcs", "in/day2/tube.fcs")
    shutil.copy("new/patient1.fcs", "in/day2/TUBE.lmd")
    read_fcs("new/patient2.fcs").to_csv("in/tube.csv", index=False)
    run("gate model.joblib in -o out")
    outputs = cohort().set_index("file")["output"]
    assert outputs.str.casefold().nunique() == 4
    for file, output in outputs.items():
        expected = (
            "patient1"
            if Path(file).as_posix() in ("in/tube.fcs", "in/day2/TUBE.lmd")
            else "patient2"
        )
        assert read_labels(f"out/{output}").tolist() == truth[expected]


def test_a_later_run_keeps_the_output_of_a_namesake(run, truth):
    shutil.copy("new/patient2.fcs", "patient1.fcs")
    run("gate model.joblib new/patient1.fcs -o out")
    run("gate model.joblib patient1.fcs -o out")
    assert read_labels("out/patient1.gated.csv").tolist() == truth["patient1"]
    assert read_labels("out/patient1-2.gated.csv").tolist() == truth["patient2"]


def test_an_output_follows_a_moved_file_but_outlives_one_that_is_gone(run, truth):
    run("gate model.joblib new/patient1.fcs -o out")
    os.replace("new/patient1.fcs", "patient1.fcs")
    assert "(1 reused" in run("gate model.joblib patient1.fcs -o out").out
    os.remove("patient1.fcs")
    os.replace("new/patient2.fcs", "new/patient1.fcs")
    run("gate model.joblib new/patient1.fcs -o out")
    assert read_labels("out/patient1.gated.csv").tolist() == truth["patient1"]
    assert read_labels("out/patient1-2.gated.csv").tolist() == truth["patient2"]


def test_writing_among_the_inputs_harms_none_and_adds_no_sample(run):
    read_fcs("new/patient1.fcs").to_csv("new/cohort.csv", index=False)
    shutil.copy("new/patient2.fcs", "new/patient1.gated.fcs")
    shutil.copy("fcs/donor1_labels.csv", "new")
    Path("new/report.html").write_text("mine")
    Path("new/notes.txt").write_text("mine")
    os.symlink("patient2.fcs", "new/patient2.gated.fcs")
    os.symlink("new", "link")
    before = {path: path.read_bytes() for path in Path("new").iterdir()}
    assert "4 of 4" in run("gate model.joblib new -o link --format fcs").out
    assert "4 of 4 samples (4 reused" in run("gate model.joblib new -o new --format fcs").out
    everything = sorted(map(str, [*Path("new").glob("*.fcs"), *Path("new").glob("*.csv")]))
    assert "4 of 4" in run(["gate", "model.joblib", *everything, "-o", "new"]).out
    assert {path: path.read_bytes() for path in before} == before


def test_aliases_reach_a_trained_model(run, truth):
    read_fcs("new/patient1.fcs").rename(columns={"CD8": "CD8a"}).to_csv("a.csv", index=False)
    assert "--aliases" in run("gate model.joblib a.csv -o out", 1).err
    run("gate model.joblib a.csv -o out --aliases CD8a=CD8")
    assert read_labels("out/a.gated.csv").tolist() == truth["patient1"]


def test_names_stay_text(run):
    for path in Path("tables").iterdir():
        path.write_text(path.read_text().replace(",B\n", ",=1+1\n"))
    shutil.copy("new/patient1.fcs", "@tube.fcs")
    run("train tables -o model.joblib")
    run("gate model.joblib @tube.fcs -o out")
    assert cohort().loc["'@tube", "'=1+1 count"] > 0
    assert "=1+1" in set(read_labels("out/@tube.gated.csv"))


def test_it_follows_the_joblib_backend(run, truth):
    with joblib.parallel_config("threading"):
        run(f"{GATE} --jobs 2")
    assert {name: read_labels(f"out/{name}.gated.csv").tolist() for name in truth} == truth


def test_statistics_are_in_the_units_of_the_file(run, truth):
    run(GATE)
    table = read_fcs("new/patient2.fcs")
    groups = table.groupby(truth["patient2"])
    found = pd.read_csv("out/statistics.csv", index_col=["sample", "population"]).loc["patient2"]
    assert found["count"].to_dict() == groups.size().to_dict()
    assert found["percent_of_parent"].tolist() == (found["count"] / 4).tolist()
    medians = found[[f"median_{marker}" for marker in table]].to_numpy()
    assert medians == pytest.approx(groups.median().to_numpy(), rel=1e-6)


def test_what_the_model_knows_of_its_accuracy_is_shown(run):
    model = joblib.load("model.joblib")
    shown = run("inspect model.joblib").out
    assert all(sentence in shown for sentence in model[-1].explain())
    row = next(line for line in shown.splitlines() if line.startswith("  ungated"))
    assert row.endswith(f"{model[-1].held_out_f_['ungated']:.3f}")
    run(GATE)
    result = model[-1].gate(model[0].transform(read_fcs("new/patient1.fcs")))[0]
    assert cohort().loc["patient1", "expected agreement"] == round(result.expected_agreement, 4)
