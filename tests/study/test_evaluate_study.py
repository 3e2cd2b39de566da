"""Reading gated samples and scoring a model on them, from Python."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from optimalflow_sklearn import GateTreeClassifier, GatingWarning, OptimalFlowClassifier
from optimalflow_sklearn.cli import main
from optimalflow_sklearn.io import write_fcs, write_workspace
from optimalflow_sklearn.preprocessing import Preprocessor
from optimalflow_sklearn.study import evaluate_study, read_study

from ..gating.tree.studies import lymphocytes, t_tree

CUTS = {"a_1": 900, "a_2": 900, "b_1": 3000}


@pytest.fixture(autouse=True)
def _lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fcs").mkdir()
    for seed, name in enumerate(CUTS):
        write_fcs(f"fcs/{name}.fcs", lymphocytes(seed, 700, active=0.5))
    write_workspace("study.wsp", {f"fcs/{name}.fcs": t_tree(cut) for name, cut in CUTS.items()})


@pytest.mark.parametrize("is_tree", [False, True])
def test_the_scores_are_those_of_the_command(is_tree):
    flat = make_pipeline(Preprocessor(), OptimalFlowClassifier(random_state=0))
    model = GateTreeClassifier(random_state=0) if is_tree else flat
    samples = read_study("fcs", workspace="study.wsp", tree=is_tree)
    donors = pd.DataFrame({"sample": list(CUTS), "Donor": list("aab")})
    scores = evaluate_study(model, samples, donors=donors)
    assert scores.by_sample["fold"].nunique() == 2
    assert scores.by_sample["f_measure"].max() < 0.99  # each donor has the other's cut
    command = (
        "evaluate fcs --workspace study.wsp --donors {donor}_* -o theirs" + " --tree" * is_tree
    )
    assert main(command.split()) == 0
    for path in scores.write("ours"):
        assert path.read_bytes() == Path("theirs", path.name).read_bytes()
    assert "a_1" in scores._repr_html_()


def test_faults_are_told_in_python_s_words():
    with pytest.warns(GatingWarning, match="with labels or workspace"):  # noqa: SIM117
        with pytest.raises(ValueError, match="3 of 3 samples cannot be used"):
            read_study("fcs")
    with pytest.raises(ValueError, match="Name a workspace"):
        read_study("fcs", tree=True)
    samples = read_study(workspace="study.wsp")
    with pytest.raises(TypeError, match="tree=True"):
        evaluate_study(GateTreeClassifier(), samples)
    with pytest.raises(ValueError, match="Lower folds"):
        evaluate_study(OptimalFlowClassifier(), samples, folds=4)


def test_nan_events_are_set_aside_in_training():
    cells = lymphocytes(0, 700).assign(label="T")
    cells.loc[5, "CD3"] = np.nan
    cells.to_csv("gap.csv", index=False)
    with pytest.warns(GatingWarning, match="1 of 700 events"):
        (sample,) = read_study("gap.csv")
    assert sample.counts == {"T": len(sample.load()[0])} == {"T": 699}
