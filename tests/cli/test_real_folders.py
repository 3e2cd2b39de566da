"""Files and folders as labs keep them, and output that a person can read."""

from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn.io import read_fcs, read_labels, write_fcs, write_labels

QUICK = "--method qda_template"


def cohort():
    return pd.read_csv("out/cohort.csv", index_col="sample")


def append(target, *sources):
    Path(target).parent.mkdir(exist_ok=True)
    Path(target).write_bytes(b"".join(Path(source).read_bytes() for source in sources))


@pytest.mark.parametrize("kind", ["csv", "fcs"])
def test_each_sample_of_a_file_is_gated(run, truth, kind):
    append("in/plate.fcs", "new/patient1.fcs", "new/patient2.fcs")
    tables = [read_fcs(f"new/patient{n}.fcs").assign(Tube=n) for n in (1, 2)]
    write_fcs("in/mixed.fcs", pd.concat(tables).sort_index(kind="stable"))
    run(f"gate model.joblib in -o out --sample-column tube --format {kind}")
    assert cohort().index.tolist() == ["mixed_1", "mixed_2", "plate_1", "plate_2"]
    for name, output in cohort()["output"].items():
        assert read_labels(f"out/{output}").tolist() == truth[f"patient{name[-1]}"]
        if kind == "fcs":
            markers = list(tables[0])[:-1]
            expected = tables[int(name[-1]) - 1][markers]
            np.testing.assert_array_equal(read_fcs(f"out/{output}")[markers], expected)
    if kind == "csv":
        assert pd.read_csv("out/mixed_2.gated.csv")["event"].tolist() == list(range(2, 801, 2))
        assert (
            "--sample-column 'tub'" in run("gate model.joblib in -o o --sample-column tub", 1).err
        )
        assert "plate_2" in run("inspect in/plate.fcs").out
        assert run("suggest in/plate.fcs -n 2").out.count("in/plate.fcs\t") == 2


@pytest.mark.parametrize("label_files", [["plate"], ["plate_1", "plate_2"]])
def test_side_files_label_the_file_or_each_of_its_samples(run, truth, label_files):
    append("in/plate.fcs", "new/patient1.fcs", "new/patient2.fcs")
    labels = np.split(np.concatenate(list(truth.values())), len(label_files))
    for name, own in zip(label_files, labels, strict=True):
        write_labels(f"in/{name}_labels.csv", own)
    run(f"train in --labels {{name}}_labels.csv -o m.joblib {QUICK}")
    model = joblib.load("m.joblib")
    assert model[-1].templates_.samples_.tolist() == ["plate_1", "plate_2"]
    assert model.predict(read_fcs("new/patient2.fcs")).tolist() == truth["patient2"]


@pytest.mark.parametrize("kind", ["csv", "fcs"])
def test_nan_events_are_left_unlabelled(run, truth, kind):
    for name, column in {"patient1": "CD8", "patient2": "unused"}.items():
        table = read_fcs(f"new/{name}.fcs").assign(unused=1.0, bright=100.0)
        table.loc[[3, 7], column] = [np.nan, np.inf]
        table.attrs["spillover"] = {
            "detectors": ["CD4", "CD8", "bright"],
            "values": np.eye(3) + 1e-4,
        }
        write_fcs(f"new/{name}.fcs", table)
    run(f"gate model.joblib new -o out --format {kind}")
    expected = [None if row in (3, 7) else label for row, label in enumerate(truth["patient1"])]
    assert read_labels(f"out/patient1.gated.{kind}").tolist() == expected
    assert read_labels(f"out/patient2.gated.{kind}").tolist() == truth["patient2"]
    assert "2 of 400 events have NaN or infinity in 'CD8'," in cohort().loc["patient1", "notes"]


def test_training_sets_nan_events_aside_and_says_so_once(run):
    for n, path in enumerate(sorted(Path("tables").iterdir()), 1):
        table = pd.read_csv(path)
        table.assign(CD4=table["CD4"].mask(table.index < n)).to_csv(path, index=False)
    err = run(f"train tables -o m.joblib {QUICK}").err
    assert err.count("NaN") == 1
    assert "2 more like this, for donor2, donor3" in err
    assert "1,194 labelled cells" in err
    assert run(f"train tables -o m.joblib {QUICK} --verbose").err.count("NaN") == 3


def test_tables_that_are_no_samples_are_skipped(run):
    Path("new/membership").mkdir()
    membership = pd.DataFrame({"CD4": [True, False], "CD8": [False, True]})
    membership.to_parquet("new/membership/a.parquet")
    membership.to_csv("new/membership/b.csv")
    pd.DataFrame({"name": ["patient1"], "age": [31.5]}).to_csv("new/sheet.csv", index=False)
    Path("new/LICENSE").write_text("MIT")
    read_fcs("new/patient1.fcs").to_csv("new/exported.csv")
    err = run("gate model.joblib new -o out").err
    assert cohort().index.tolist() == ["exported", "patient1", "patient2"]
    assert all(name in err for name in ("a.parquet", "b.csv", "sheet.csv", "LICENSE"))
    assert "no markers" in run("gate model.joblib new/membership/a.parquet -o out", 1).err


def test_no_model_is_saved_of_ungated_cells_alone(run):
    for path in Path("tables").iterdir():
        pd.read_csv(path).assign(Population="ungated").to_csv(path, index=False)
    assert "came out empty" in run("train tables -o m.joblib", 1).err
    assert not Path("m.joblib").exists()


def test_many_failures_of_one_kind_are_counted(run):
    for n in range(20):
        Path(f"new/empty{n}.fcs").touch()
    assert len(run("gate model.joblib new -o out", 1).err.splitlines()) == 3
    assert cohort()["notes"].str.contains("is empty").sum() == 20


def test_a_matched_name_is_noted_without_flagging_the_sample(run):
    read_fcs("new/patient1.fcs").rename(columns={"CD8": "CD8 FITC"}).to_csv("a.csv", index=False)
    assert "CD8 FITC" in run("gate model.joblib a.csv -o out").err
    assert cohort().loc["a", "status"] == "ok"
    assert "CD8 FITC" in cohort().loc["a", "notes"]


def test_remedies_are_options(run):
    Path("a.csv").write_text("a;b\n1,234;5\n")
    assert "--decimal ','" in run("inspect a.csv", 1).err


@pytest.mark.parametrize("source", ["2025_study_of_donors_{donor}_*", "{donor}/*", "in/sheet.csv"])
def test_a_donor_stays_in_one_fold(run, source):
    files = [f"{d}/2025_study_of_donors_{d}_{t}_stained.csv" for d in "AB" for t in ("bm", "ln")]
    Path("in").mkdir()
    for n, file in enumerate(files):
        append(f"in/{file}", f"tables/donor{n % 3 + 1}.csv")
    if source.endswith(".csv"):
        sheet = {"Patient": list("BBAA"), "age": 30, "FCS": [Path(f).name for f in files[::-1]]}
        pd.DataFrame(sheet).to_csv(source, index=False, sep=";")
    out = run(f"evaluate in --donors {source} -o scores {QUICK}").out
    scores = pd.read_csv("scores/scores_by_sample.csv")
    assert scores["donor"].tolist() == list("AABB")
    assert scores["fold"].tolist() in ([1, 1, 2, 2], [2, 2, 1, 1])
    assert "A_bm" in out
    assert "2025_study" not in out


def test_numbered_donors_are_not_taken_for_numbered_samples(run):
    for n in (1, 2, 3):
        Path(f"tables/donor{n}.csv").rename(f"tables/{n}.csv")
    Path("sheet.csv").write_text("donor,tube\n1,1\n1,2\n2,3\n3,4\n")
    run(f"evaluate tables --donors sheet.csv -o scores {QUICK}")
    assert pd.read_csv("scores/scores_by_sample.csv")["donor"].tolist() == [1, 1, 2]


def test_samples_without_a_donor_are_refused(run):
    assert "no donor for 3 samples" in run("evaluate tables --donors {donor}_*", 1).err
