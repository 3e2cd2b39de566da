"""Each sample gets its own gates, and the memberships are those gates applied to it."""

import pickle
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.metrics import f1_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from optimalflow_sklearn import GateTreeClassifier, GatingWarning
from optimalflow_sklearn.gates import Axis, GateTree, Rectangle
from optimalflow_sklearn.io import read_gate_trees, write_fcs, write_workspace
from optimalflow_sklearn.model_selection import SampleKFold
from optimalflow_sklearn.preprocessing import Preprocessor

pytestmark = pytest.mark.filterwarnings("ignore:Sample .*:optimalflow_sklearn.GatingWarning")


def points(tree):
    return {path: getattr(gate, "points", gate) for path, gate in tree.items()}


def mean_f(truth, found):
    return f1_score(truth, found, average="macro")


def test_gates_that_never_moved_come_back_unchanged(fixed, sample):
    cells, tree = sample(10)
    (result,) = fixed.model.gate(cells).values()
    assert points(result.tree) == points(tree) == points(fixed.model.tree_)
    assert (result.warnings, result.notes, result.expected_agreement) == ([], [], 1)
    assert fixed.model.explain()[0].startswith("You never moved")


@pytest.mark.parametrize("gains", [[3, 1 / 3, 2, 0.5], [1 / 3, 3, 1 / 3, 3]])
def test_fixed_gates_follow_new_gains_on_several_markers(fixed, sample, gains):
    cells, tree = sample(11, gains)
    (result,) = fixed.model.gate(cells).values()
    assert mean_f(tree.apply(cells), result.members) > 0.99
    assert result.tree["T/CD4"].points[0][0] == pytest.approx(1200 * gains[2], rel=0.2)
    assert "populations moved together" in result.warnings[0]
    assert result.shifts["CD4"] * np.log(gains[2]) > 0


def test_align_none_moves_no_fixed_gate(fixed, sample):
    model = clone(fixed.model).set_params(align=None).fit(fixed.X, fixed.y)
    assert points(model.gate(sample(11, 3.0)[0])[0].tree) == points(fixed.y[0])


def test_moving_gates_follow_the_cells(moving, sample):
    cells, tree = sample(12, [0.4, 2, 0.45, 2.2])
    (result,) = moving.model.gate(cells).values()
    truth = tree.apply(cells)
    errors = [1 - mean_f(truth, each) for each in (result.members, moving.model.tree_.apply(cells))]
    assert errors[0] < min(0.02, errors[1] / 2)
    assert result.expected_agreement == pytest.approx(1 - errors[0], abs=0.03)
    assert {p: type(g) for p, g in result.tree.items()} == {p: type(g) for p, g in tree.items()}
    pd.testing.assert_frame_equal(result.members, result.tree.apply(cells))
    assert "the way that the populations have shifted" in " ".join(moving.model.explain())


def test_shared_edges_move_together_across_plots(moving, sample):
    tree = moving.model.gate(sample(13, [1, 1, 1.8, 0.6])[0])[0].tree
    (cut, _), (_, top) = tree["T/CD4"].points
    assert tree["T", "CD4-/CD8-"].points[1] == (cut, top)
    assert tree["T/CD8"].points == ((top, -np.inf), (np.inf, cut))
    assert tree["T/bright"].points[0] == (cut,)
    assert cut > moving.model.tree_["T/CD4"].points[0][0]
    assert top < moving.model.tree_["T/CD4"].points[1][1]


def test_a_result_depends_on_the_sample_alone(moving, sample):
    model = pickle.loads(pickle.dumps(moving.model)).set_params(max_cells=500, n_jobs=2)
    cells = sample(14, 1.3)[0]
    shuffled = cells.sample(frac=1, random_state=0).iloc[:, ::-1]
    stacked = pd.concat({"a": moving.X[0], "b": shuffled}, names=["sample"])
    found = model.predict(stacked)
    assert list(found) == list(model.classes_)
    assert (found.dtypes == np.dtype(bool)).all()
    pd.testing.assert_frame_equal(found.loc["b"].sort_index(), model.predict(cells))


def test_a_large_sample_is_gated_in_blocks(fixed, sample):
    cells = sample(19, n_cells=110_000)[0].astype({"CD3": np.float32})
    result = fixed.model.gate(cells)[0]
    pd.testing.assert_frame_equal(result.members, result.tree.apply(cells))


def test_a_saved_model_is_plain_data_without_cells(moving):
    saved = pickle.dumps(moving.model)
    assert b"gating.tree._" not in saved
    values = moving.X[0]["CD3"].to_numpy()[:50]
    assert not any(each.tobytes() in saved for each in values)


def test_gates_come_in_the_samples_own_names(fixed, sample):
    cells = sample(15)[0].rename(columns={"CD4": "cd 4"})
    matrix = {"detectors": ["B1", "B2"], "values": [[1, 0.1], [0, 1]]}
    detectors = dict(zip(cells, ["V1", "V2", "B1", "B2"], strict=True))
    cells.attrs = {"detectors": detectors, "compensated": True, "applied_spillover": matrix}
    tree = fixed.model.gate(cells)[0].tree
    assert [(a.marker, a.detector) for a in tree["T/CD4"].axes] == [("cd 4", "B1"), ("CD8", "B2")]
    assert tree.spillover == matrix


def test_a_series_of_trees_is_matched_by_name(fixed, sample):
    (a, tree_a), (b, tree_b) = sample(17), sample(18, 5.0)
    found = fixed.model.true_members({"a": a, "b": b}, pd.Series({"b": tree_b, "a": tree_a}))
    assert found["a"].sum().to_dict() == tree_a.apply(a).sum().to_dict()
    assert found["b"].sum().to_dict() == tree_b.apply(b).sum().to_dict()


def test_score_takes_trees_or_memberships(moving, sample):
    cells, tree = sample(16)
    other = tree.with_gates({"T/bright": replace(tree["T/bright"], points=[[6e3], [np.inf]])})
    truth, weights = other.apply(cells), np.arange(len(cells))
    found = moving.model.predict(cells)
    assert moving.model.score(cells, other) == pytest.approx(mean_f(truth, found))
    assert moving.model.score({"a": cells}, {"a": truth}) == pytest.approx(mean_f(truth, found))
    assert moving.model.score(cells, truth, weights) == pytest.approx(
        f1_score(truth, found, average="macro", sample_weight=weights)
    )


@pytest.mark.parametrize("is_stacked", [False, True])
def test_grid_search(moving, is_stacked):
    X, y = moving.X[:4], moving.y[:4]
    if is_stacked:
        X = pd.concat(dict(enumerate(X)), names=["sample"])
        y = pd.Series(dict(enumerate(y)))[X.index.get_level_values("sample")]
    pipeline = make_pipeline(Preprocessor(transformer="passthrough"), clone(moving.model))
    grid = {"gatetreeclassifier__fixed": [list(moving.X[0]), None]}
    search = GridSearchCV(pipeline, grid, cv=SampleKFold(2), refit=False, error_score="raise")
    pinned, free = search.fit(X, y).cv_results_["mean_test_score"]
    assert free > max(pinned, 0.95)


def test_a_corrected_workspace_improves_the_model(fixed, sample, tmp_path):
    def workspace(name, samples):
        for file, (cells, _) in samples.items():
            write_fcs(tmp_path / file, cells)
        write_workspace(tmp_path / name, {tmp_path / f: tree for f, (_, tree) in samples.items()})
        return tmp_path / name

    def corrected(tree):
        return tree.with_gates({"T/bright": replace(tree["T/bright"], points=[[9e3], [np.inf]])})

    model = make_pipeline(Preprocessor(transformer="passthrough"), clone(fixed.model))
    first = workspace("first.wsp", {f"{i}.fcs": sample(i) for i in range(3)})
    new, later, truth = sample(20)[0], sample(22)[0], corrected(fixed.y[0])
    before = model.fit(read_gate_trees(first)).score(later, truth)
    edited = workspace("edited.wsp", {"new.fcs": (new, corrected(model[-1].gate(new)[0].tree))})
    samples = read_gate_trees([first, edited])
    assert model.fit(samples).score(later, truth) > before
    assert model.score(samples[-1:]) == 1
    tree = model[-1].gate(later)[0].tree
    assert tree["T/CD4"].points == fixed.y[0]["T/CD4"].points
    assert tree["T/bright"].points[0][0] == 9e3
    with pytest.raises(ValueError, match="passthrough"):
        make_pipeline(Preprocessor(), GateTreeClassifier()).fit(samples)


def test_dask_gives_the_same_gates(moving, sample):
    distributed = pytest.importorskip("distributed")
    X, options = [sample(17, 1.4)[0]], {"host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1, processes=False, protocol="tcp", **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        joblib.parallel_config("dask", client=client),
    ):
        found = moving.model.gate(X)
    assert points(found[0].tree) == points(moving.model.gate(X)[0].tree)


def test_one_unnamed_array_on_a_linear_axis():
    rng = np.random.default_rng(0)
    X, new = (rng.normal(rng.choice([0, 6], (400, 1))) for _ in range(2))
    tree = GateTree({"high": Rectangle([Axis("x0")], [[3], [np.inf]])})
    with pytest.warns(UserWarning, match="names no samples"):
        model = GateTreeClassifier(random_state=0).fit(X, tree)
    assert model.predict(new)["high"].tolist() == (new[:, 0] >= 3).tolist()
    assert model.gate(new + 2)[0].tree["high"].points[0][0] == 3


def test_exchanged_markers_are_flagged(fixed, sample):
    cells = sample(18)[0].rename(columns={"CD3": "CD8", "CD8": "CD3"})
    with pytest.warns(GatingWarning):
        fixed.model.predict(cells)


def test_bad_input_is_explained(fixed):
    model, cells = GateTreeClassifier(), fixed.X[0]
    with pytest.raises(ValueError, match="no GateTree"):
        model.fit(fixed.X)
    with pytest.raises(ValueError, match="one GateTree for all"):
        model.fit(fixed.X, [np.zeros(len(cells))] * 3)
    with pytest.raises(ValueError, match="No gate holds a cell"):
        model.fit([np.arcsinh(each) for each in fixed.X], fixed.y)
    with pytest.raises(ValueError, match=r"lacks the marker\(s\) 'CD8'"):
        fixed.model.predict(cells.drop(columns="CD8"))
    with pytest.raises(ValueError, match="NaN or infinity in marker 'CD4'"):
        fixed.model.predict(cells.assign(CD4=cells["CD4"].shift()))
    with pytest.raises(ValueError, match="other values than True and False"):
        fixed.model.score(cells, fixed.y[0].apply(cells).astype(str))
    assert fixed.model.gate(cells[:3])[0].warnings[0].startswith("Its 3 cell(s) are too few")
