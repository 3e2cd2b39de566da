from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from optimalflow_sklearn import OptimalFlowClassifier
from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.io import SampleFile, read_labels, write_fcs
from optimalflow_sklearn.metrics import f_measure
from optimalflow_sklearn.model_selection import LeaveOneSampleOut
from optimalflow_sklearn.preprocessing import Preprocessor


@pytest.mark.parametrize(
    "source",
    [
        "fcs --labels {name}_labels.csv",
        "fcs --labels fcs/{name}_labels.csv",
        "fcs --workspace study.wsp",
        "fcs/donor1.fcs fcs/donor2.fcs --workspace study.wsp",
        "fcs --labels tables",
        "exports/donor1 exports/donor2 --population-files",
    ],
)
def test_every_source_of_labels(run, truth, source):
    run(f"train {source} -o new.joblib")
    (labels,) = joblib.load("new.joblib").predict([SampleFile("new/patient1.fcs")])
    assert labels.tolist() == truth["patient1"]


def test_a_model_is_compressed_if_its_name_asks_for_it(run):
    for name in ("plain.joblib", "packed.joblib.gz"):
        run(f"train tables --method qda_template -o {name}")
    assert Path("packed.joblib.gz").read_bytes().startswith(b"\x1f\x8b")
    plain, packed = (
        joblib.load(name).predict_proba([SampleFile("new/patient1.fcs")])[0]
        for name in ("plain.joblib", "packed.joblib.gz")
    )
    np.testing.assert_allclose(plain, packed)


def test_options_reach_the_model_and_are_shown(run):
    out = run(
        "train fcs --workspace study.wsp --populations B CD4 --exclude FSC-A --cofactor CD4=3 "
        "--aliases CD19=B220 --compensation none --templates 2 --reject-below 0.6 -o m.joblib"
    ).out
    preprocessor, classifier = joblib.load("m.joblib")
    assert list(preprocessor.get_feature_names_out()) == ["B220", "CD4", "CD8"]
    assert (preprocessor.compensation_, preprocessor.transformer_.cofactors_[1]) == (False, 3)
    assert list(classifier.classes_) == ["B", "CD4", "ungated"]
    assert (len(classifier.templates_.templates_), classifier.reject_below) == (2, 0.6)
    left_out = out.partition("Channels left out")[2].partition("\n\n")[0]
    assert [line.split()[0] for line in left_out.splitlines()[2:]] == ["Time", "FSC-A"]


def test_look_alike_labels_across_files_are_reported(run):
    path = Path("tables/donor2.csv")
    path.write_text(path.read_text().replace(",B\n", ",b\n"))
    assert "'B' (donor1, donor3) and 'b' (donor2)" in run("train tables -o m.joblib").err


@pytest.mark.parametrize("command", ["train tables -o m.joblib", "evaluate tables"])
def test_one_number_written_in_two_ways_is_refused(run, command):
    for path in Path("tables").iterdir():
        table = pd.read_csv(path)
        numbers = table["Population"].map({"B": 1, "CD4": 2, "CD8": 3, "ungated": 4})
        numbers = numbers.mask(table.index == 5) if path.stem == "donor2" else numbers
        table.assign(Population=numbers).to_csv(path, index=False)
    err = run(command, 1).err
    assert "'1' (donor1, donor3) and '1.0' (donor2)" in err
    assert "Int64" in err
    assert "case or spacing" not in err
    assert not Path("m.joblib").exists()
    table = pd.read_csv("tables/donor2.csv").astype({"Population": "Int64"})
    table.to_csv("tables/donor2.csv", index=False)
    run(command)


def test_every_unusable_sample_is_listed_and_no_model_saved(run):
    err = run("train tables new -o m.joblib", 1).err
    assert err.count("has no labels") == 2
    assert not Path("m.joblib").exists()


@pytest.mark.parametrize("target", ["tables/donor1.csv", "study.wsp", "link.joblib", "tables"])
def test_a_model_replaces_no_other_file(run, target):
    Path("link.joblib").symlink_to("tables/donor1.csv")
    assert "Will not write" in run(f"train tables -o {target}", 1).err


def test_evaluate_gives_the_scores_of_scikit_learn(run):
    X, y = make_cytometries(3, 400, 3, 4, random_state=0)
    Path("hard").mkdir()
    for name, table in X.assign(label=y).groupby("sample"):
        table.to_parquet(f"hard/{name}.parquet", index=False)
    run("evaluate hard -o hard")
    model = make_pipeline(
        Preprocessor(), OptimalFlowClassifier(random_state=0, check_samples=False)
    )
    expected = cross_val_score(model, X, y, cv=LeaveOneSampleOut())
    by_sample = pd.read_csv("hard/scores_by_sample.csv")
    assert expected.max() < 1
    np.testing.assert_allclose(by_sample["f_measure"], expected)
    by_population = pd.read_csv("hard/scores_by_population.csv", index_col="population")
    assert by_population["cells"].to_dict() == y.value_counts().to_dict()
    recall = np.average(by_population["recall"], weights=by_population["cells"])
    assert recall == pytest.approx(by_sample["accuracy"].mean())


def test_suggest_takes_one_of_each_group_despite_a_bad_file(run):
    X, _ = make_cytometries(4, 400, n_groups=2, random_state=0)
    Path("pool").mkdir()
    for name, table in X.groupby("sample"):
        write_fcs(f"pool/{name}.fcs", table)
    Path("pool/empty.fcs").touch()
    result = run("suggest pool --budget 2", 1)
    assert sorted(int(Path(line).stem[-1]) % 2 for line in result.out.splitlines()) == [0, 1]
    assert "empty.fcs" in result.err


def test_hipc_from_fcs_files_is_as_accurate_as_the_library(run, read_cohort):
    train, test = ["Stanford_p1_A", "Yale_p1_A", "Yale_p2_A"], ["Stanford_p3_A", "Yale_p3_A"]
    X, y = read_cohort("hipc_tcell", train + test)
    for folder, names in {"gated": train, "ungated": test}.items():
        Path(folder).mkdir()
        for name in names:
            write_fcs(f"{folder}/{name}.fcs", X.loc[name], y.loc[name] if name in train else None)
    run("train gated -o hipc.joblib")
    run("gate hipc.joblib ungated -o out")
    library = OptimalFlowClassifier(random_state=0).fit(X.loc[train], y.loc[train])
    for name, result in library.gate(X.loc[test]).items():
        score = f_measure(y.loc[name], read_labels(f"out/{name}.gated.csv"))
        assert score == pytest.approx(f_measure(y.loc[name], result.labels), abs=0.002)
        assert score > 0.85


def test_a_flowjo_workspace_gives_the_counts_that_flowjo_saved(run, shared):
    wsp = shared / "data/flowjo/simple_diamond_example_quad_gate.wsp"
    out = run(["train", "--workspace", str(wsp), "-o", "m.joblib"]).out
    assert all(str(n) in out for n in (49671, 50596, 50330, 49403))


def test_one_label_file_cannot_serve_the_wells_of_two_plates(run):
    for folder in ("day1", "day2", "labels"):
        Path(folder).mkdir()
    for day in ("day1", "day2"):
        Path(day, "plate.csv").write_text("CD3,sample\n1.5,A1\n2.5,A2\n")
    for well in ("A1", "A2"):
        Path(f"labels/plate_{well}.csv").write_text("label\nB\n")
    printed = run("train day1 day2 --labels labels -o m.joblib", 1)
    assert "plate_A1.csv would label several samples" in printed.err
