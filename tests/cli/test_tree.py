"""Train on a tree of gates, gate new samples, correct them and train again."""

import csv
import re
import shutil
from dataclasses import replace
from html import unescape
from pathlib import Path
from xml.etree import ElementTree

import joblib
import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn._data import PAGE
from optimalflow_sklearn._runtime import _helpers
from optimalflow_sklearn.cli import main
from optimalflow_sklearn.gating.tree import _fitting
from optimalflow_sklearn.io import (
    read_fcs,
    read_gate_trees,
    read_gating_ml,
    write_fcs,
    write_workspace,
)
from optimalflow_sklearn.study import _checked, _large_file, _study, _task

from ..flowjo_builder import boolean, gate, needs_flowjo, write_events
from ..flowjo_builder import write_workspace as build_workspace
from ..io.workspaces.test_writing import flowkit_members

T, HELPER = "=T <b>&\"'", "CD4+/CD8-"
T_PATH, HELPER_PATH = T, rf"{T}/CD4+\/CD8-"
PATHS = ["B", T_PATH, HELPER_PATH, "not B"]
SPILL = "2,CD3,CD4,1,0.1,0,1"
GATE = "gate tree.joblib more -o out"


def simulate(rng, n_cells=600):
    """Return compensated values: B cells, and T cells along a continuum of CD4."""
    is_t = rng.random(n_cells) < 0.7
    columns = {
        "CD19": rng.normal(np.where(is_t, 200, 700), 40),
        "CD3": rng.normal(np.where(is_t, 700, 200), 40),
        "CD4": rng.uniform(100, 900, n_cells),
        "CD38": rng.normal(400, 90, n_cells),
    }
    return pd.DataFrame(columns).astype(np.float32)


def save(path, table):
    measured = table.assign(CD4=table["CD4"] + 0.1 * table["CD3"], Time=range(len(table)))
    write_events(path, measured, **{"$SPILLOVER": SPILL})


def true_members(table, cut=500):
    is_b, is_t = table["CD19"] >= 450, table["CD3"] >= 450
    return dict(zip(PATHS, [is_b, is_t, is_t & (table["CD4"] >= cut), ~is_b], strict=True))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root, rng = tmp_path_factory.mktemp("tree"), np.random.default_rng(0)
    names = {"gated": ["a_1", "a_2", "b_1"], "more": ["p1", "p2", "p3", "p4"]}
    for folder, own in names.items():
        (root / folder).mkdir()
        for name in own:
            save(root / folder / f"{name}.fcs", simulate(rng))
    helper = gate(HELPER, {"Comp-CD4": (500, None), "Comp-CD3": (0, None)})
    gates = [gate("B", {"CD19": (450, None)}), gate(T, {"Comp-CD3": (450, None)}, helper)]
    gates.append(boolean("not B", "Not", "B"))
    build_workspace(root / "tree.wsp", {f"{name}.fcs": gates for name in names["gated"]})
    train = ["train", root / "gated", "--workspace", root / "tree.wsp", "--tree"]
    assert main([*map(str, train), "-o", str(root / "tree.joblib")]) == 0
    return root


@pytest.fixture
def run(run, study):
    shutil.copytree(study, ".", dirs_exist_ok=True)
    return run


def read_csv(path, **options):
    """Read a table without the apostrophes that keep a spreadsheet from running its text."""
    table = pd.read_csv(path, **options).rename(columns=lambda name: name.removeprefix("'"))
    return table.replace("^'=", "=", regex=True)


def counts():
    return read_csv("out/statistics.csv").set_index(["sample", "population"])["count"]


def test_memberships_and_statistics_are_the_true_ones(run):
    run(GATE)
    table, statistics = read_fcs("more/p2.fcs"), read_csv("out/statistics.csv")
    truth = true_members(table)
    assert read_csv("out/p2.gated.csv").astype(bool).equals(pd.DataFrame(truth))
    first = ["sample", "population", "count", "percent_of_parent", "percent_of_total"]
    assert list(statistics) == first + [f"median_{marker}" for marker in table]
    own = statistics[statistics["sample"] == "p2"].set_index("population")
    for path, inside in truth.items():
        parent = truth[T_PATH].sum() if path == HELPER_PATH else 600
        sizes = [inside.sum(), 100 * inside.sum() / parent, inside.sum() / 6]
        expected = [*sizes, *table[inside].median()]
        assert own.loc[path].iloc[1:].tolist() == pytest.approx(expected, rel=1e-6)


def test_names_stay_text(run):
    shutil.copy("more/p1.fcs", "more/=<i>&.fcs")
    run(f"{GATE} --gating-ml")
    for name in ("statistics.csv", "cohort.csv", "p1.gated.csv"):
        rows = csv.reader(Path("out", name).read_text("utf-8-sig").splitlines())
        assert not [cell for row in rows for cell in row if cell.startswith("=")]
    page = Path("out/report.html").read_text("utf-8")
    assert T in unescape(page)
    assert T not in page
    assert "=<i>" not in page
    names = {node.get("name") for node in ElementTree.parse("out/gates.wsp").iter()}
    assert {T, HELPER, "=<i>&.fcs"} <= names
    measured = read_fcs("more/p1.fcs", compensation=False)
    found = read_gating_ml("out/p1.gates.xml").apply(measured).sum()
    assert found.to_dict() == counts()["p1"].to_dict()


def test_every_kind_of_sample_is_in_the_workspace(run):
    """Also a table, the parts of a concatenated file, and other names for the channels."""
    tables = [read_fcs(f"more/p{n}.fcs") for n in (1, 2, 3)]
    tables[0].rename(columns={"CD3": "CD3e"}).to_csv("more/table.csv", index=False)
    joined = pd.concat([t.assign(SampleID=n) for n, t in enumerate(tables[1:], 1)])
    write_fcs("more/joined.fcs", joined)
    Path("more/cut.fcs").write_bytes(Path("more/p1.fcs").read_bytes()[:900])
    assert "7 of 8" in run(f"{GATE} --aliases CD3e=CD3", 1).out
    samples = read_gate_trees("out/gates.wsp")
    found = {(s.name, p): n for s in samples for p, n in s.load_gates()[1].sum().items()}
    assert found == counts().to_dict()
    assert counts()["table"].equals(counts()["p1"])
    assert counts()["joined_2"].equals(counts()["p3"])
    assert read_csv("out/joined_2.gated.csv")["event"].tolist() == list(range(601, 1201))
    assert read_csv("out/statistics.csv")["median_CD3"].notna().all()


@needs_flowjo
def test_flowkit_finds_our_counts(run):
    run("gate tree.joblib more/p1.fcs -o out")
    (members,) = flowkit_members(Path("out/gates.wsp"), "Gated by optimalflow")
    assert {path: inside.sum() for path, inside in members.items()} == counts()["p1"].to_dict()


@pytest.mark.parametrize("kind", ["csv", "parquet", "fcs"])
def test_nan_events_keep_their_rows(run, kind):
    table = read_fcs("more/p1.fcs")
    table.loc[3, "CD19"] = np.nan
    write_fcs("gap.fcs", table)
    assert "1 flagged" in run(f"gate tree.joblib gap.fcs -o out --format {kind}").out
    expected = pd.DataFrame(true_members(table)).astype(float)
    expected.loc[3] = 0 if kind == "fcs" else np.nan
    if kind == "fcs":
        found = read_fcs("out/gap.gated.fcs", all_channels=True).filter(like="In gate")
        assert list(read_fcs("out/gap.gated.fcs")) == list(table)
    else:
        found = (pd.read_parquet if kind == "parquet" else read_csv)(f"out/gap.gated.{kind}")
    np.testing.assert_array_equal(found.astype(float), expected)
    assert counts().tolist() == expected.sum().tolist()


def test_a_run_resumes_and_spares_an_edited_workspace(run):
    with joblib.parallel_config("threading"):
        run(f"{GATE} --jobs 2")
    before = {name: Path("out", name).read_bytes() for name in ("gates.wsp", "statistics.csv")}
    Path("out/p3.gated.csv").unlink()
    assert "(3 reused" in run(GATE).out
    assert {name: Path("out", name).read_bytes() for name in before} == before
    Path("out/gates.wsp").write_bytes(edited := before["gates.wsp"] + b"\n")
    assert "gates-2.wsp" in run(GATE).out
    assert Path("out/gates.wsp").read_bytes() == edited
    assert Path("out/gates-2.wsp").read_bytes() == before["gates.wsp"]


def test_corrected_gates_improve_the_model(run):
    shutil.move("more/p4.fcs", "unseen.fcs")
    wanted = true_members(read_fcs("unseen.fcs"), cut=700)[HELPER_PATH]

    def n_wrong(model):
        run(f"gate {model} unseen.fcs -o check")
        return (read_csv("check/unseen.gated.csv")[HELPER_PATH] != wanted).sum()

    run(GATE)
    workspace = Path("out/gates.wsp")
    lab, mark, new = workspace.read_text("utf-8").partition("OPTIMALFLOW_GATES")
    assert new.count('gating:min="500"') == 3
    workspace.write_text(lab + mark + new.replace('gating:min="500"', 'gating:min="700"'), "utf-8")
    both = "--workspace tree.wsp --workspace out/gates.wsp"
    assert "on 6 samples" in run(f"train gated {both} --tree -o better.joblib").err
    assert n_wrong("better.joblib") == 0 < n_wrong("tree.joblib")


def test_a_gate_on_a_marker_of_some_samples_is_learnt(run):
    samples = read_gate_trees("tree.wsp", "gated")
    trees = {s.path: s.tree for s in samples[:2]}
    write_fcs("gated/c_1.fcs", read_fcs("more/p1.fcs").drop(columns="CD19"))
    trees["gated/c_1.fcs"] = samples[0].tree.select([(T, HELPER)])
    write_workspace("mixed.wsp", trees)
    assert "Left out" not in run("train gated --workspace mixed.wsp --tree -o tree.joblib").err
    read_fcs("more/p2.fcs").rename(columns={"CD19": "B220"}).to_csv("p2.csv", index=False)
    run("gate tree.joblib p2.csv gated/c_1.fcs -o out --aliases B220=CD19")
    assert counts()["p2", "B"] == true_members(read_fcs("more/p2.fcs"))["B"].sum()
    assert list(counts()["c_1"].index) == [T_PATH, HELPER_PATH]
    table = read_fcs("more/p2.fcs")
    assert joblib.load("tree.joblib").predict(table).sum().to_dict() == counts()["p2"].to_dict()


def test_a_missing_marker_gets_no_other_marker_s_medians(run):
    """Without CD19 the clean-up gate stands open on CD38, which no other gate uses."""
    subsets = [gate(name, {"Comp-CD3": (450 + n, None)}) for n, name in enumerate("TUV")]
    clean = gate("Clean", {"CD19": (0, None), "CD38": (0, None)}, *subsets)
    lacking = read_fcs("more/p1.fcs").drop(columns="CD19")
    write_events("gated/c_1.fcs", lacking[1:].assign(CD8=lacking["CD4"], CD27=lacking["CD38"]))
    write_events("lacking.fcs", lacking)
    trees = {"a_1.fcs": [clean], "a_2.fcs": [clean], "c_1.fcs": [gate("T", {"CD3": (450, None)})]}
    build_workspace("mixed.wsp", trees)
    run("train gated --workspace mixed.wsp --tree -o tree.joblib")
    run("gate tree.joblib lacking.fcs -o out")
    medians = read_csv("out/statistics.csv").set_index("population").filter(like="median_")
    expected = lacking.median().add_prefix("median_").to_dict()
    assert medians.loc["Clean"].to_dict() == pytest.approx(expected, rel=1e-6)
    sizes = read_csv("out/statistics.csv")[["count", "percent_of_parent", "percent_of_total"]]
    assert sizes.isna().to_numpy().tolist() == [[True] * 3] + [[False] * 3] * 3
    row = read_csv("out/cohort.csv").iloc[0]
    assert row[["Clean count", "Clean %", "Clean/T count"]].isna().tolist() == [True, True, False]
    page = Path("out/report.html").read_text("utf-8")
    assert "not drawn" in page
    assert ">100.0" not in page.split('<h2 id="gates">')[1]


def test_populations_choose_a_branch_and_inspect_shows_it(run):
    out = run("train gated --workspace tree.wsp --tree --populations CD4+/CD8- -o t.joblib").out
    model = joblib.load("t.joblib")[-1]
    assert list(model.classes_) == [T_PATH, HELPER_PATH]
    assert run("inspect t.joblib").out in out
    assert all(text in out for text in [T, HELPER, *model.explain()])


def test_evaluate_scores_each_gate_with_donors_together(run):
    """Donor b's helper gate is drawn elsewhere, which a model of donor a cannot know."""
    a1, a2, b = read_gate_trees("tree.wsp", "gated")
    helper = b.tree[T, HELPER]
    moved = type(helper)(helper.axes, [[700, 0], [np.inf, np.inf]])
    trees = {a1.path: a1.tree, a2.path: a2.tree, b.path: b.tree.with_gates({(T, HELPER): moved})}
    write_workspace("moved.wsp", trees)
    run("evaluate gated --workspace moved.wsp --tree --donors {donor}_* -o scores")
    folds = read_csv("scores/scores_by_sample.csv").groupby("donor")["fold"].nunique()
    assert folds.tolist() == [1, 1]
    scores = read_csv("scores/scores_by_both.csv").set_index(["sample", "population"]).loc["b_1"]
    table = read_fcs(b.path)
    true, found = (true_members(table, cut)[HELPER_PATH].sum() for cut in (700, 500))
    assert scores["f_measure"].tolist() == pytest.approx([1, 1, 2 * true / (true + found), 1])
    error = 100 * (found - true) / true_members(table)[T_PATH].sum()
    assert scores["percent_error"].tolist() == pytest.approx([0, 0, error, 0])


@pytest.mark.parametrize(
    ("command", "code", "remedy"),
    [
        ("train tables --tree -o t.joblib", 2, "needs a --workspace"),
        ("train gated --workspace tree.wsp --tree --cofactor 5 -o t.joblib", 2, "--cofactor"),
        (f"{GATE} --reject-below 0.5", 1, "Drop --reject-below"),
        ("gate model.joblib new -o out --gating-ml", 1, "with --tree"),
        ("gate model.joblib new -o out --controls sheet.csv", 1, "with --tree"),
        ("train tables --controls sheet.csv -o t.joblib", 2, "needs --tree"),
        (f"{GATE} --fixed CD99", 1, "--fixed names 'CD99'"),
        (f"{GATE} --fixed B --follow B", 1, "only one of --fixed and --follow"),
        ("gate model.joblib new -o out --follow CD99", 1, "follow names 'CD99'"),
    ],
)
def test_options_that_do_not_apply_are_refused(run, command, code, remedy):
    assert remedy in run(command, code).err


def test_a_given_matrix_is_that_of_the_gates_and_the_medians(run):
    Path("matrix.csv").write_text("CD3,CD4\n1,0.2\n0,1\n")
    read_fcs("more/p1.fcs", compensation=False).to_csv("table.csv", index=False)
    run("train gated --workspace tree.wsp --tree --compensation matrix.csv -o tree.joblib")
    run("gate tree.joblib more/p1.fcs table.csv -o out")
    table = read_fcs("more/p1.fcs", compensation="matrix.csv")
    medians = read_csv("out/statistics.csv").query("population == 'B'")["median_CD4"]
    expected = table["CD4"][true_members(table)["B"]].median()
    assert medians.tolist() == pytest.approx([expected] * 2, rel=1e-5)
    for sample in read_gate_trees("out/gates.wsp"):
        assert sample.load_gates()[1].sum().to_dict() == counts()[sample.name].to_dict()


def test_a_workspace_that_comes_back_counts_with_chosen_files_or_a_group(run):
    run(GATE)
    both = "--workspace tree.wsp --workspace out/gates.wsp --tree -o t.joblib"
    told = run(f"train gated/a_1.fcs gated/a_2.fcs {both}").err
    assert "on 6 samples" in told
    assert "teach nothing" in told
    shutil.copy("tree.wsp", "again.wsp")
    twice = "--workspace tree.wsp --workspace again.wsp --tree -o t.joblib"
    assert "No gates are taken from" in run(f"train gated {twice}").err


def test_fixed_and_follow_are_given_at_gate(run):
    table = read_fcs("more/p1.fcs")
    write_fcs("dosed.fcs", table.assign(CD19=table["CD19"] * 2.5))
    n_true = true_members(table)["B"].sum()
    run("train gated --workspace tree.wsp --tree --follow CD19 -o tree.joblib")
    run("gate tree.joblib dosed.fcs -o out")
    assert counts()["dosed", "B"] == n_true
    assert "reused" not in run("gate tree.joblib dosed.fcs -o out --fixed CD19").out
    assert counts()["dosed", "B"] == (read_fcs("dosed.fcs")["CD19"] >= 450).sum() > n_true


def test_controls_place_a_gate_and_stand_beside_their_samples(run):
    def gate_at(percentile):
        rows = ["sample;control;gate;marker;percentile", f"p1.fcs;P2;{HELPER};CD4;{percentile}"]
        Path("more/controls.csv").write_text("\n".join(rows))
        run(f"{GATE} --controls more/controls.csv")
        return counts()["p1", HELPER_PATH]

    sample, control = (read_fcs(f"more/{name}.fcs").query("CD3 >= 450") for name in ("p1", "p2"))
    for at in (90, 75):
        assert gate_at(at) == (sample["CD4"] > np.percentile(control["CD4"], at)).sum()
    page = Path("out/report.html").read_text("utf-8")
    section = page.split('<h2 id="controls">')[1].split("<h2")[0]
    assert re.findall("<span>(.*?)</span><div", section) == ["p2", "p1"]


def test_two_panels_that_share_only_scatter(run):
    rng, trees = np.random.default_rng(0), {}
    Path("mixed").mkdir()
    for name, marker in {"t": "CD3", "b": "CD19", "new_b": "CD19", "other": "CD4"}.items():
        table = simulate(rng).rename(columns={"CD38": "FSC-A"})[["FSC-A", marker]]
        write_events(f"mixed/{name}.fcs", table)
        if len(name) == 1:
            trees[f"{name}.fcs"] = [gate("Positive", {marker: (450, None)})]
    build_workspace("mixed.wsp", trees)
    assert "Gates of template 1" in run("train mixed --workspace mixed.wsp --tree -o t.joblib").out
    told = run("gate t.joblib mixed/new_b.fcs mixed/other.fcs -o out", 1)
    assert "Gated like template 1: new_b" in told.out
    assert "fits no panel. The nearest" in told.err
    assert counts()["new_b", "Positive"] == (read_fcs("mixed/new_b.fcs")["CD19"] >= 450).sum()


def test_the_least_sure_gates_come_first(run):
    trees = {
        s.path: s.tree.with_gates({(T, HELPER): replace(s.tree[T, HELPER], points=box)})
        for s, cut in zip(read_gate_trees("tree.wsp", "gated"), (350, 500, 750), strict=True)
        for box in [[[cut, 0], [np.inf, np.inf]]]
    }
    write_workspace("moved.wsp", trees)
    run("train gated --workspace moved.wsp --tree -o tree.joblib")
    run(GATE)
    ranked = read_csv("out/agreement.csv")
    assert ranked["population"][:4].tolist() == [HELPER_PATH] * 4
    assert ranked["expected_agreement"].is_monotonic_increasing
    assert (ranked["expected_agreement"][4:] == 1).all()


def test_a_sample_that_lacks_a_shared_marker_is_told_the_nearest_panel(run):
    write_fcs("odd.fcs", read_fcs("more/p1.fcs").drop(columns="CD3"))
    told = run("gate tree.joblib odd.fcs -o out", 1).err
    assert "The nearest panel is that of 'a_1', against which it lacks 'CD3'" in told


def test_training_with_another_process_gives_the_same_gates(run, monkeypatch):
    run(GATE)
    jobs, sent, submit = [], [], _helpers._Helpers.submit

    def share(function, items, first):
        jobs.extend(items := list(items))
        return _helpers.share_if_started(function, items, first)

    monkeypatch.setattr(_fitting, "share_if_started", share)
    monkeypatch.setattr(_helpers._Helpers, "submit", lambda *a: sent.append(a) or submit(*a))
    with _helpers.start_helpers(1):
        _helpers._started[0].ready[0].result()
        run("train gated --workspace tree.wsp --tree -o shared.joblib")
    run("gate shared.joblib more -o shared")
    assert len(jobs) == 4  # three plots, and the checks
    assert sent
    for name in ("statistics.csv", "agreement.csv"):
        assert Path("shared", name).read_bytes() == Path("out", name).read_bytes()


def test_scoring_reads_a_small_study_once_for_all_folds(run, monkeypatch):
    reads, read = [], _checked.CheckedSample.read
    monkeypatch.setattr(_checked.CheckedSample, "read", lambda s: reads.append(s.name) or read(s))
    scores = run("evaluate gated --workspace tree.wsp --tree").out
    assert len(reads) == 3
    monkeypatch.setattr(_checked, "_KEPT_BYTES", 0)
    assert run("evaluate gated --workspace tree.wsp --tree").out == scores


@pytest.mark.parametrize("options", ["--format fcs --statistics mean", "--compensation matrix.csv"])
def test_a_file_that_is_left_on_disk_gives_what_it_would_in_memory(run, monkeypatch, options):
    if "--compensation" in options:
        Path("matrix.csv").write_text("CD3,CD4\n1,0.12\n0,1\n")
        run(f"train gated --workspace tree.wsp --tree -o tree.joblib {options}")
        options = ""
    table = simulate(np.random.default_rng(1), 2 * PAGE + 5)
    save("more/p1.fcs", table)
    save("more/p2.fcs", table.assign(CD19=table["CD19"].mask(table.index == PAGE + 9)))
    expected = run(f"gate tree.joblib more -o whole {options}")
    read_whole, read = [], _task.Task.read
    monkeypatch.setattr(_task.Task, "read", lambda t, p: read_whole.append(t.name) or read(t, p))
    monkeypatch.setattr(_large_file, "_HUGE_VALUES", 0)
    monkeypatch.setattr(_large_file, "_RUN_VALUES", 1)
    monkeypatch.setattr(_study, "_LEAST_OVERLAP", 0)
    assert run(f"gate tree.joblib more -o runs {options}").err == expected.err
    assert read_whole == ["p2"]
    paths = [*Path("whole").glob("*.[cf][sc][vs]"), Path("whole/gates.wsp")]
    assert len(paths) > 6
    for path in paths:
        assert Path("runs", path.name).read_bytes() == path.read_bytes(), path
