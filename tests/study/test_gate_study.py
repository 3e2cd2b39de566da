"""`gate_study` does in Python what the command does, for models of both kinds."""

import gc
import shutil
import weakref
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import gmean
from sklearn.pipeline import make_pipeline

from optimalflow_sklearn import GateTreeClassifier, GatingWarning, OptimalFlowClassifier, gate_study
from optimalflow_sklearn.cli import main
from optimalflow_sklearn.gates import GateTree
from optimalflow_sklearn.io import SampleFile, read_fcs, read_gate_trees, write_fcs
from optimalflow_sklearn.preprocessing import Preprocessor
from optimalflow_sklearn.study import _gate_sample

from ..gating.tree.studies import above, lymphocytes

TREE = GateTree(
    {
        ("Cells",): above("FSC-A", 3e4),
        ("Cells", "T"): above("CD3", 1000),
        ("Cells", "T", "CD69+"): above("CD69", 900),
    }
)


@pytest.fixture(scope="module")
def models():
    X = {f"d{i}": lymphocytes(i, 600) for i in range(3)}
    y = {name: np.where(cells["CD3"] > 1000, "T", "B") for name, cells in X.items()}
    flat = make_pipeline(Preprocessor(), OptimalFlowClassifier(random_state=0, check_samples=False))
    tree = GateTreeClassifier(random_state=0, check_samples=False)
    return {"flat": flat.fit(X, y), "tree": tree.fit(X, TREE)}


@pytest.fixture(params=["flat", "tree"])
def model(models, request):
    return models[request.param]


@pytest.fixture
def tables(tmp_path, monkeypatch):
    """Three samples, which are also FCS files in the folder "new"."""
    monkeypatch.chdir(tmp_path)
    Path("new").mkdir()
    for i in range(3):
        write_fcs(f"new/p{i}.fcs", lymphocytes(10 + i, 600))
    return {f"p{i}": pd.DataFrame(dict(read_fcs(f"new/p{i}.fcs").items())) for i in range(3)}


@pytest.fixture
def gated(monkeypatch):
    """The names of the samples as they are gated."""
    names, gate = [], _gate_sample.Gater.gate
    monkeypatch.setattr(_gate_sample.Gater, "gate", lambda g, t: names.append(t.name) or gate(g, t))
    return names


def per_cell(result):
    return np.asarray(result.members if hasattr(result, "members") else result.labels)


def test_every_form_of_x_gives_the_model_s_own_results(model, tables):
    files = sorted(Path("new").iterdir())
    stacked = pd.concat(tables, names=["sample"]).assign(note="text")
    forms = "new", files, iter(files), list(map(SampleFile, files)), tables, stacked
    first, *others = (gate_study(model, X) for X in forms)
    for name, expected in model.predict(tables).items():
        np.testing.assert_array_equal(per_cell(first.results[name]), expected)
    for study in others:
        pd.testing.assert_frame_equal(study.statistics, first.statistics)


def test_the_files_are_those_of_the_command(model, tables, gated):
    study = gate_study(model, "new", statistics="mean")
    study.write("ours")
    study.write_report("again.html")
    assert study.results["p1"].template == 0
    assert gated == list(tables)
    joblib.dump(model, "model.joblib")
    assert main(["gate", "model.joblib", "new", "-o", "theirs", "--statistics", "mean"]) == 0
    ours, theirs = (
        {p.name: p.read_bytes() for p in Path(folder).iterdir() if p.suffix in (".csv", ".wsp")}
        for folder in ("ours", "theirs")
    )
    assert ours == theirs
    assert len(ours) >= 6
    for name in ("statistics", "cohort", "statistics_wide"):
        assert list(pd.read_csv(f"ours/{name}.csv")) == list(getattr(study, name))


@pytest.mark.parametrize("are_files", [True, False])
def test_a_study_resumes_unless_the_sample_or_the_model_changed(model, tables, gated, are_files):
    X = "new" if are_files else tables
    first = gate_study(model, X, output="out")
    tables["p1"] = tables["p1"][:500]
    write_fcs("new/p1.fcs", tables["p1"])
    gated.clear()
    second = gate_study(model, X, output="out")
    assert gated == ["p1"]
    assert "2 reused" in repr(second)
    np.testing.assert_array_equal(per_cell(second.results["p0"]), per_cell(first.results["p0"]))
    assert "reused" not in repr(gate_study(model, X, output="out", statistics="mean"))
    joblib.dump(model, "model.joblib")
    other = joblib.load("model.joblib")
    (other[-1] if hasattr(other, "steps") else other).set_params(fixed="CD3")
    assert "reused" not in repr(gate_study(other, X, output="out", statistics="mean"))


def test_no_sample_s_cells_stay_in_memory(model, tables, monkeypatch):
    seen, gate = [], _gate_sample.Gater.gate

    def watch(gater, task):
        summary, cells = gate(gater, task)
        seen.append(weakref.ref(cells.result))
        return summary, cells

    monkeypatch.setattr(_gate_sample.Gater, "gate", watch)
    study = gate_study(model, "new")
    gc.collect()
    assert [each() for each in seen] == [None] * len(study.results)


def test_nan_events_keep_their_rows_and_a_bad_sample_stops_no_other(model, tables):
    tables["p0"].loc[3, "CD3"] = np.nan
    tables["p1"] = tables["p1"].drop(columns="CD3")
    with pytest.warns(GatingWarning) as caught:
        study = gate_study(model, tables)
    assert study.cohort["status"].tolist() == ["flagged", "failed", "ok"]
    assert "CD3" in study.failed["p1"]
    assert "p1" not in study.results
    assert not [each for each in caught if "--" in str(each.message)]
    found = per_cell(study.results["p0"])
    assert not np.any(found[3])
    np.testing.assert_array_equal(np.delete(found, 3, 0), model.predict(tables["p0"].dropna()))
    with pytest.warns(GatingWarning), pytest.raises(ValueError, match="No sample could be gated"):
        gate_study(model, {"p1": tables["p1"]})


def test_statistics_are_those_of_numpy_and_scipy(model, tables):
    cells = tables["p0"].assign(CD19=tables["p0"]["CD19"] - 80)
    study = gate_study(model, {"p0": cells}, statistics=["robust_cv", "geometric_mean", "mean"])
    found, result = study.statistics.set_index("population"), study.results["p0"]
    name = "Cells/T" if hasattr(result, "members") else "T"
    values = cells["CD19"][result.members[name] if "/" in name else result.labels == name]
    assert values.min() < 0 < values.median()
    low, high = np.percentile(values, [15.87, 84.13])
    expected = {
        "median": values.median(),
        "mean": values.mean(),
        "geometric_mean": gmean(values[values > 0]),
        "robust_cv": 100 * (high - low) / 2 / values.median(),
    }
    own = {kind: found.loc[name, f"{kind}_CD19"] for kind in expected}
    assert own == pytest.approx(expected, rel=1e-5)


def test_percent_of_an_ancestor(models, tables):
    found = gate_study(models["tree"], tables, percent_of="Cells").statistics.query(
        "sample == 'p1'"
    )
    counts = TREE.apply(tables["p1"]).sum().to_numpy()
    expected = [np.nan, *(100 * counts[1:] / counts[0])]
    np.testing.assert_allclose(found["percent_of_Cells"], expected, rtol=1e-6)


def test_a_sheet_s_columns_are_carried_into_every_table(model, tables):
    Path("new/plate.csv").write_text("dose;File;count\n007;P2.FCS;=1+1\n1,5;p0;\n9;other;\n")
    with pytest.warns(GatingWarning, match="lacks 1 sample: 'p1'"):
        study = gate_study(model, "new", sample_sheet="new/plate.csv", output="out")
    for table in (study.cohort, study.statistics, study.statistics_wide):
        doses = table.groupby("sample")["dose"].first().dropna().to_dict()
        assert (list(table)[:2], doses) == (["sample", "dose"], {"p0": "1,5", "p2": "007"})
    assert "count (sheet)" in study.statistics
    assert "'=1+1" in Path("out/statistics_wide.csv").read_text("utf-8")
    wide, long = study.statistics_wide.set_index("sample"), study.statistics
    for row in long.itertuples():
        assert wide.loc[row.sample, f"{row.population} | median_CD3"] == row.median_CD3


def test_tables_get_files_beside_their_workspace(models, tables, gated):
    study = gate_study(models["tree"], tables)
    study.write_workspace("gates.wsp")
    found = {
        each.name: each.load_gates()[1].sum().tolist() for each in read_gate_trees("gates.wsp")
    }
    assert found == {name: TREE.apply(cells).sum().tolist() for name, cells in tables.items()}
    assert gated == list(tables)


def test_names_stay_text_in_a_notebook(model, tables):
    shutil.move("new/p0.fcs", "new/<b>.fcs")
    page = gate_study(model, "new")._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    assert "Gated 3 of 3" in page


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("flat", {"statistics": "mode"}, "^statistics names 'mode'. Choose from"),
        ("flat", {"percent_of": "T"}, "no gates for percent_of"),
        ("flat", {"format": "xlsx"}, "format is 'xlsx'"),
        ("tree", {"percent_of": "CD69+"}, "no gate with others below it"),
        ("tree", {"sample_sheet": pd.DataFrame({"a": ["x"], "b": [1]})}, "names none of"),
        ("tree", {"sample_sheet": pd.DataFrame({"a": ["p0"] * 2, "b": [1, 2]})}, "different rows"),
    ],
)
def test_wrong_options_are_refused_before_the_work(models, tables, gated, kind, options, message):
    with pytest.raises(ValueError, match=message):
        gate_study(models[kind], tables, **options)
    assert not gated


def test_nan_in_an_unused_marker_is_left_out_of_its_statistics(models, tables):
    cells = tables["p0"].assign(CD19=tables["p0"]["CD19"].where(tables["p0"].index % 3 > 0))
    found = gate_study(models["tree"], {"p0": cells}, statistics="mean").statistics.iloc[0]
    values = cells["CD19"][cells["FSC-A"] >= 3e4]
    assert found["count"] == len(values)
    expected = values.median(), values.mean()
    assert (found["median_CD19"], found["mean_CD19"]) == pytest.approx(expected, rel=1e-5)


def test_each_gate_of_a_workspace_has_its_own_id_and_its_parent_s(models, tables):
    gate_study(models["tree"], "new").write_workspace("gates.wsp")
    gates = [
        {key.rpartition("}")[2]: value for key, value in each.attrib.items()}
        for each in ElementTree.parse("gates.wsp").iter("Gate")
    ]
    assert len({each["id"] for each in gates}) == len(gates) == 9
    for above_it, own in pairwise(gates):
        assert own.get("parent_id", above_it["id"]) == above_it["id"]


def test_only_labels_have_a_confidence(model, tables):
    is_tree = isinstance(model, GateTreeClassifier)
    assert ("mean confidence" in gate_study(model, tables).cohort) is not is_tree


def test_namesakes_are_told_apart_by_their_folders(models, tables):
    for day in ("day1", "day2"):
        Path("in", day).mkdir(parents=True)
        shutil.copy("new/p0.fcs", Path("in", day, "tube.fcs"))
    assert list(gate_study(models["tree"], "in").results) == ["day1/tube", "day2/tube"]


def test_a_sheet_is_joined_on_its_samples_though_donors_have_their_numbers(models, tables):
    X = dict(enumerate(tables.values(), 1))
    sheet = pd.DataFrame({"donor": [2, 3, 1], "Sample ID": [1, 2, 3], "arm": list("abc")})
    assert gate_study(models["tree"], X, sample_sheet=sheet).cohort["arm"].tolist() == list("abc")
    with pytest.raises(ValueError, match="'donor' and 'tube' both name the samples"):
        gate_study(models["tree"], X, sample_sheet=sheet.rename(columns={"Sample ID": "tube"}))


def test_each_workspace_has_its_own_events(models, tables):
    studies = [gate_study(models["tree"], {"tube": tables[name]}) for name in ("p0", "p1")]
    for day, study in zip(["day1", "day2", "new/again"], [*studies, studies[0]], strict=True):
        study.write_workspace(f"{day}.wsp")
    for day, name in {"day1": "p0", "day2": "p1", "new/again": "p0"}.items():
        (sample,) = read_gate_trees(f"{day}.wsp")
        assert sample.path.resolve() == Path(f"{day}.tube.events.fcs").resolve()
        np.testing.assert_allclose(sample.load_gates()[0]["CD3"], tables[name]["CD3"])


def test_a_sample_that_changed_after_gating_is_not_given_its_old_results(models, tables):
    gate_study(models["tree"], "new", output="out")
    study = gate_study(models["tree"], "new", output="out")
    shutil.copy("new/p1.fcs", "new/p0.fcs")
    for use in (lambda: study.write("other"), lambda: study.results["p0"]):
        with pytest.raises(ValueError, match="'p0' has changed since it was gated"):
            use()


def test_a_study_keeps_the_model_that_it_was_given(tables):
    model = GateTreeClassifier(random_state=0, check_samples=False).fit([tables["p0"]], TREE)
    gate_study(model, "new", output="out")
    study = gate_study(model, "new", output="out")
    model.fit([tables["p0"]], GateTree({"Other": above("CD19", 1000)}))
    assert list(study.results["p1"].tree) == list(TREE)


def test_paths_may_be_named_or_stand_among_other_samples(models, tables):
    forms = {"a": "new/p0.fcs"}, pd.Series({"a": "new/p0.fcs"}), ["new/p0.fcs", tables["p1"]]
    names = [list(gate_study(models["tree"], X).results) for X in forms]
    assert names == [["a"], ["a"], ["p0", 1]]


def test_a_table_without_values_is_said_to_have_none(models, tables):
    with pytest.warns(GatingWarning):
        study = gate_study(models["tree"], tables | {"p0": tables["p0"] * np.nan})
    assert "no event with a measured value" in study.failed["p0"]
