"""The benchmarks run end to end on generated files, and their own measures are right."""

import re
import shutil
import sys
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest
from sklearn.naive_bayes import GaussianNB

from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.metrics import learning_distance

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))  # the benchmarks are not installed with the package

from benchmarks import (  # noqa: E402
    _data,
    _report,
    _scores,
    ablation,
    accuracy,
    checks,
    left_out,
    suggest,
    trees,
)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Four healthy samples and a diseased one, under the names that the protocols expect."""
    root = tmp_path_factory.mktemp("data")
    X, y = make_cytometries(5, 400, 4, 3, n_groups=5, batch_shift=0.1, random_state=0)
    tables = [table for _, table in X.assign(label=y).groupby(level="sample")]
    (root / _data.EUROFLOW).mkdir()
    (root / _data.EUROFLOW / "noise_labels.txt").write_text("Debris\n")
    for name, table in zip(["c01", "c03", "c04", "c17", "c24"], tables, strict=True):
        table.to_parquet(root / _data.EUROFLOW / f"{name}.parquet")
    (root / checks.QUIRK).parent.mkdir()
    tables[3].rename(columns={"M1": "M2", "M2": "M1"}).to_parquet(root / checks.QUIRK)
    return root


@pytest.mark.parametrize(
    ("script", "options", "tables"),
    [
        (
            accuracy,
            "--protocols euroflow_lymphoma --models transport aligner_lda flowmeans refine=False",
            {"pooled", "methods", "trust"},
        ),
        (checks, "--cohorts euroflow_sim", {"alarms", "novel"}),
        (trees, "--cohorts euroflow_sim", {"trees"}),
        (suggest, "--cohorts euroflow_sim --budgets 1 --draws 2", {"suggest"}),
    ],
)
def test_a_script_updates_its_own_tables_only(data, tmp_path, capsys, script, options, tables):
    page = Path(shutil.copy(ROOT / "docs/accuracy.md", tmp_path))
    before = page.read_text("utf-8")
    script.main([str(data), *options.split(), "--update", str(page)])
    after = page.read_text("utf-8")
    printed = dict(re.findall(r"## (\w+)\n\n(.*?)\n\n", capsys.readouterr().out, re.DOTALL))
    assert set(printed) == tables
    for name, table in printed.items():
        assert f"<!-- {name} -->\n\n{table}\n\n<!-- /{name} -->" in after
    own = re.compile(rf"<!-- ({'|'.join(tables)}) -->.*?<!-- /\1 -->", re.DOTALL)
    assert own.sub("", after) == own.sub("", before)


def test_a_page_without_the_markers_is_left_alone(tmp_path):
    page, text = tmp_path / "page.md", "<!-- a -->\n<!-- /a -->\n"
    page.write_text(text)
    with pytest.raises(SystemExit, match="<!-- b -->"):
        _report.publish(dict.fromkeys("ab", pd.DataFrame({"F": [1.0]})), page)
    assert page.read_text() == text


def test_a_log_gives_back_what_an_earlier_run_measured(tmp_path):
    assert _report.Log(tmp_path / "log").measure("a", sum, [1, 2]) == 3
    again = _report.Log(tmp_path / "log")
    assert (again.measure("a", sum, [5]), again.measure("b", sum, [5])) == (3, 5)


def test_scores_of_a_worked_example(monkeypatch):
    monkeypatch.setattr(_scores, "_COUNTED_CELLS", 2)
    study = _data.Study({"s": None}, {"s": pd.Series(["B", "B", "T", "dust"])}, ["dirt", "dust"])
    gated = np.array(["B", "T", "T", "dirt"]), np.array([0.9, 0.9, 0.6, 0.2]), 0.8, True
    expected = {
        "F": 3 / 4,
        "macro F": 7 / 9,
        "count error": np.log2(3 / 2),
        "calibration error": 1.4 / 4,
    }
    expected |= {"expected agreement": 0.8, "flagged": 1}
    assert _scores.score_sample(lambda cells: gated, study, "s") == pytest.approx(expected)


def test_the_headline_takes_each_row_s_best_baseline_and_marks_the_least_lead():
    def row(*f):
        return {m: {"F": each} for m, each in zip(["transport", *accuracy.POOLED], f, strict=True)}

    figures = dict.fromkeys(_data.PROTOCOLS, row(0.9, 0.8, 0.7, 0.6))
    table = accuracy.headline(figures | {"mouse": row(0.9, 0.5, 0.6, 0.95)})
    assert table.iloc[0].tolist() == [0.9, 0.8, "lda"]
    (weakest,) = table.filter(like="least lead", axis=0).to_numpy().tolist()
    assert weakest == [0.9, 0.95, "boosting"]


def test_a_left_out_cohort_has_no_part_in_the_choice():
    f = pd.DataFrame({"as released": [0.9, 0.9, 0.5], "other": [0.8, 0.8, 1.0]}, list("abc"))
    assert left_out.leave_out(f).loc["c"].tolist() == ["as released", 0.5, 0.5]
    assert left_out.leave_out(f).loc["a"].tolist() == ["other", 0.8, 0.9]


def test_learning_distances_are_those_of_the_package(data, monkeypatch):
    monkeypatch.setattr(trees, "forest", lambda n_trees: GaussianNB())  # blind to row order
    study = _data.load(data, _data.EUROFLOW).select(["c01", "c24"])
    pair = [part[name] for name in study.names for part in (study.cells, study.labels)]
    found = trees.learning_distances(study)
    for name, median in {"F": False, "median F": True}.items():
        expected = learning_distance(*pair, median=median, classifier=GaussianNB())
        assert found[name] == pytest.approx([expected])


def test_pooled_lda_has_its_known_score(shared):
    scores = _scores.average(accuracy.evaluate(shared / "data", "hipc_one", "pooled_lda"))
    found = [scores[key] for key in ("F", "macro F", "worst F")]
    assert found == pytest.approx([0.938, 0.879, 0.912], abs=5e-4)


def test_every_mechanism_to_switch_off_is_still_in_the_package():
    for off in [*ablation.FLAT.values(), *ablation.TREE.values()]:
        if off.name:
            name = f"optimalflow_sklearn.gating.{off.name}"
            before = resolve_name(name)
            with off.apply():
                assert resolve_name(name) is not before


def test_a_mechanism_is_told_by_its_mean_change_and_its_worst_protocol():
    figures = {"nothing": [0.9, 0.8], "useful": [0.91, 0.77], "idle": [0.9, 0.8]}
    scores = {m: {"a": {"F": a}, "b": {"F": b}} for m, (a, b) in figures.items()}
    assert ablation.tabulate(scores, ["F"]).to_numpy().tolist() == [
        ["-0.0100", "-0.030, b"],
        ["+0.0000", ""],
    ]
