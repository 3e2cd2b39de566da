"""A gate stays unless the lab moves it, the instrument changed, or the user says otherwise."""

from copy import deepcopy

import numpy as np
import pytest
from scipy.stats import spearmanr
from sklearn.metrics import f1_score

from optimalflow_sklearn import CytometryMetaClusterer
from optimalflow_sklearn.gates import Axis, GateTree, Polygon, Rectangle

from .studies import SCALE, above, cut_of, fit, gate, lymphocytes, t_tree


def at_voltage(cells, volts):
    settings = {"$PnV": dict.fromkeys(cells, 400.0) | {"CD69": volts}}
    cells.attrs = {"instrument": settings, "detectors": {marker: marker for marker in cells}}
    return cells


@pytest.fixture(scope="module", params=[1, 4], ids=["one sample", "never moved"])
def trained(request):
    X = {i: at_voltage(lymphocytes(i), 400.0) for i in range(request.param)}
    return fit(X, t_tree())


@pytest.fixture
def model(trained):
    return deepcopy(trained)


@pytest.mark.parametrize(
    "response",
    [{"CD69": 1.5}, {"CD69": 4}, {"CD69": 20}, {"active": 0.95}, {"active": 0}, {"CD3": 0.01}],
)
def test_a_dose_a_stimulus_or_a_missing_stain_moves_no_gate(model, response):
    cells = at_voltage(lymphocytes(9, **response), 400.0)
    assert gate(model, cells).members.equals(t_tree().apply(cells))


def test_one_population_that_responds_on_most_stains_moves_no_gate():
    def pure(seed, **gains):
        cells = lymphocytes(seed, active=0, **gains)
        return cells[cells["CD3"] > 1000].assign(pSTAT=cells["CD19"] * 3)

    result = gate(fit([pure(0), pure(1)], t_tree()), pure(2, CD19=3, CD69=5))
    assert cut_of(result) == 900


def test_quadrants_stay_together_when_one_is_named():
    axes, inf = [Axis("CD3", SCALE), Axis("CD69", SCALE)], np.inf
    boxes = {"++": [[1000, 900], [inf, inf]], "+-": [[1000, -inf], [inf, 900]]}
    tree = GateTree({name: Rectangle(axes, box) for name, box in boxes.items()})
    found = gate(fit({"one": lymphocytes(0)}, tree, follow="++"), lymphocytes(1, CD69=3)).tree
    assert found["+-"].points[1][1] == found["++"].points[0][1] > 2000


def test_an_unclear_shift_is_noted(model):
    assert "looks shifted on 'CD69'" in " ".join(gate(model, lymphocytes(9, CD69=4)).notes)


def test_a_new_voltage_moves_its_own_marker_and_is_flagged(model):
    result = gate(model, at_voltage(lymphocytes(9, CD69=4), 480.0))
    assert (cut_of(result), cut_of(result, "T")) == (pytest.approx(3600, rel=0.1), 1000)
    assert "$PnV of CD69 is 480, and was 400" in result.warnings[0]


@pytest.mark.parametrize(("gain", "volts"), [(1, 480.0), (4, 350.0), (6, 404.0)])
def test_a_voltage_that_explains_no_shift_moves_nothing(model, gain, volts):
    result = gate(model, at_voltage(lymphocytes(9, CD69=gain), volts))
    assert cut_of(result) == 900
    assert "$PnV" in " ".join(result.notes + result.warnings)


@pytest.mark.parametrize("factor", [1 / 4, 16, 64])
def test_a_new_range_moves_every_gate_and_is_flagged(model, factor):
    cells = lymphocytes(9)
    result = gate(model, cells * factor)
    assert f1_score(t_tree().apply(cells), result.members, average="macro") > 0.99
    assert "moved together" in result.warnings[0]


@pytest.mark.parametrize("name", ["CD69", "cd69", "CD69+", "T/CD69+"])
def test_fixed_and_follow_need_no_new_fit(model, name):
    result = gate(model.set_params(fixed=[name]), lymphocytes(9) * 4)
    assert (cut_of(result), cut_of(result, "T")) == (900, pytest.approx(4000, rel=0.1))
    result = gate(model.set_params(fixed=None, follow=name), lymphocytes(9, CD69=4))
    assert (cut_of(result), cut_of(result, "T")) == (pytest.approx(3600, rel=0.15), 1000)


def test_a_gate_that_follows_is_not_fooled_by_proportions(model):
    result = gate(model.set_params(follow="CD69"), lymphocytes(9, active=0.8))
    assert cut_of(result) == pytest.approx(900, rel=0.2)


def test_a_gate_that_follows_fetches_a_population_that_moved_alone():
    def sample(seed, factor):
        cells = lymphocytes(seed)
        return cells.assign(CD69=cells["CD69"].where(cells["CD69"] < 900, cells["CD69"] * factor))

    tree = GateTree({"active": Rectangle([Axis("CD69", SCALE)], [[1500], [1e4]])})
    model = fit({"one": sample(0, 1)}, tree, follow="active")
    found = gate(model, sample(1, 6)).members
    assert f1_score(tree.apply(sample(1, 1)), found) > 0.9


def test_wrong_names_are_refused(model):
    with pytest.raises(ValueError, match=r"fixed names 'CD96'.*'CD69'"):
        gate(model.set_params(fixed="CD96"), lymphocytes(9))
    with pytest.raises(ValueError, match="cannot both stay and move"):
        gate(model.set_params(fixed="T", follow="T"), lymphocytes(9))


@pytest.fixture(scope="module")
def tailored():
    """The lab cuts through the active cells, and moves the cut with each sample's gain."""
    gains = np.geomspace(0.6, 1.7, 8)
    X = [lymphocytes(i, active=0.5, CD69=gain) for i, gain in enumerate(gains)]
    return fit(X, [t_tree(3000 * gain) for gain in gains])


def test_only_the_gates_that_the_lab_moves_follow(tailored):
    result = gate(tailored, lymphocytes(20, active=0.5, CD69=1.5, CD3=1.25))
    assert (cut_of(result), cut_of(result, "T")) == (pytest.approx(4500, rel=0.1), 1000)
    assert result.gate_agreement["T"] == 1 > result.gate_agreement["T/CD69+"]
    pinned = gate(deepcopy(tailored).set_params(fixed="CD69"), lymphocytes(20, CD69=1.5))
    assert cut_of(pinned) == pinned.tree["T/CD69+"].points[0][0] < 4400


def test_a_gate_that_the_lab_moves_does_not_silently_follow_a_response():
    gains = np.geomspace(0.8, 1.3, 6)
    X = [lymphocytes(i, active=0, CD69=gain) for i, gain in enumerate(gains)]
    result = gate(fit(X, [t_tree(450 * gain) for gain in gains]), lymphocytes(9, active=0, CD69=4))
    assert 360 < cut_of(result) < 585
    assert "looks shifted on 'CD69'" in " ".join(result.warnings)


def test_few_cells_move_a_gate_less(tailored):
    cells = lymphocytes(20, active=0.5, CD69=2.2)
    few = cells.drop(cells.index[cells["CD3"] > 1000][20:])
    usual = np.median([tree["T/CD69+"].points[0][0] for tree in tailored.training_trees_.values()])
    moves = [np.log(cut_of(gate(tailored, each)) / usual) for each in (few, cells)]
    assert 0 < moves[0] < 0.6 * moves[1]


def test_one_sample_gives_no_expected_agreement():
    result = gate(fit({"one": lymphocytes(0)}, t_tree()), lymphocytes(9))
    assert np.isnan(result.expected_agreement)
    assert result.gate_agreement.isna().all()
    assert "Too few samples" in result.notes[-1]


def test_expected_agreement_ranks_the_gates():
    rng = np.random.default_rng(0)
    cuts = {"CD3": (1000, 0.1), "CD19": (5e3, 0.15), "CD69": (5e3, 0.4)}

    def draw():
        sides = {m: at * rng.lognormal(0, jitter) for m, (at, jitter) in cuts.items()}
        return GateTree({m: Rectangle([Axis(m, SCALE)], [[c], [np.inf]]) for m, c in sides.items()})

    model = fit([lymphocytes(i) for i in range(8)], [draw() for _ in range(8)])
    expected, true = [], []
    for cells in map(lymphocytes, range(10, 18)):
        result = gate(model, cells)
        expected += result.gate_agreement.tolist()
        true += f1_score(draw().apply(cells), result.members, average=None).tolist()
    assert spearmanr(expected, true)[0] > 0.7
    assert np.mean(expected) == pytest.approx(np.mean(true), abs=0.08)


def test_a_held_out_sample_does_not_help_to_draw_its_own_gate():
    """Each sample looks unlike the others, and its cut has nothing to do with its looks."""
    shares, cuts = np.linspace(0.1, 0.9, 6), [2500, 6500, 3000, 7000, 2200, 6000]
    X = [lymphocytes(i, active=share) for i, share in enumerate(shares)]
    model = fit(X, list(map(t_tree, cuts)), templates=CytometryMetaClusterer(1))
    assert gate(model, lymphocytes(9, active=0.5)).gate_agreement["T/CD69+"] < 0.55


def test_samples_that_look_alike_count_for_more():
    shares, cuts = [0.05, 0.5, 0.95] * 3, [2500, 5000, 2500] * 3  # no shift explains the cuts
    X = [lymphocytes(i, active=share) for i, share in enumerate(shares)]
    model = fit(X, list(map(t_tree, cuts)), templates=CytometryMetaClusterer(1))
    low, high = (cut_of(gate(model, lymphocytes(9, active=share))) for share in shares[:2])
    assert low < 3000 < 4200 < high


def test_a_gate_of_another_shape_teaches_by_the_cells_that_it_holds():
    axes = [Axis("CD3", SCALE), Axis("CD69", SCALE)]
    box = Rectangle(axes, [[1000, 2500], [1e5, 1e5]])
    polygon = Polygon(axes, [[1000, 5000], [1e5, 5000], [1e5, 1e5], [1000, 1e5]])
    X = [lymphocytes(i, active=0.5, CD69=gain) for i, gain in enumerate([1, 1, 1, 2, 2])]
    y = [GateTree({"active": shape}) for shape in [box] * 3 + [polygon] * 2]
    found = gate(fit(X, y), lymphocytes(9, active=0.5, CD69=2)).tree["active"]
    assert found.points[0][1] == pytest.approx(5000, rel=0.15)


def test_a_side_that_only_closes_a_gate_gives_way():
    def closed(top):
        return GateTree({"T": Rectangle([Axis("CD3", SCALE)], [[1000], [top]])})

    model = fit([lymphocytes(i) for i in range(4)], [closed(3e4 + 500 * i) for i in range(4)])
    cells = lymphocytes(9)
    cells.loc[cells.index[cells["CD3"] > 1000][:150], "CD3"] = np.linspace(3.3e4, 5e4, 150)
    assert gate(model, cells).members["T"].sum() >= 0.99 * (cells["CD3"] > 1000).sum()


def test_a_fixed_gate_that_the_instrument_moved_is_less_sure():
    model = fit([lymphocytes(i, active=0.5) for i in range(4)], t_tree(4000))
    cells = lymphocytes(9, active=0.5)
    assert gate(model, cells).gate_agreement["T/CD69+"] == 1
    assert gate(model, cells * 8).gate_agreement["T/CD69+"] < 0.99


def test_a_response_is_not_taken_along_with_a_change_of_range():
    model = fit([lymphocytes(i) for i in range(3)], t_tree())
    cells = lymphocytes(9)
    cells.loc[cells["CD69"] > 900, "CD69"] *= 3
    result = gate(model, cells * 16)
    assert cut_of(result, "T") == pytest.approx(16_000, rel=0.1)
    assert cut_of(result) == pytest.approx(16 * 900, rel=0.15)


@pytest.mark.parametrize(("n_novel", "is_flagged"), [(150, False), (900, True)])
def test_cells_of_a_new_kind_flag_a_sample_only_if_they_are_many(n_novel, is_flagged):
    tree = GateTree({marker: above(marker, 1000) for marker in ("CD3", "CD19", "CD69")})
    model, cells = fit([lymphocytes(i) for i in range(4)], tree), lymphocytes(9, 3000)
    rng = np.random.default_rng(0)
    cells.loc[: n_novel - 1, ["CD3", "CD19"]] = 8e3 * rng.lognormal(0, 0.2, (n_novel, 2))
    result = gate(model, cells)
    assert "no known population" in " ".join(result.warnings if is_flagged else result.notes)


def test_a_new_voltage_does_not_explain_a_population_that_moved_alone():
    model = fit([at_voltage(lymphocytes(i, active=0.8), 400.0) for i in range(3)], t_tree())
    cells = lymphocytes(9, active=0.8)
    cells.loc[cells["CD69"] > 900, "CD69"] *= 4
    assert cut_of(gate(model, at_voltage(cells, 480.0))) == 900
