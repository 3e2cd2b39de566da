import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from optimalflow_sklearn import OptimalFlowClassifier
from optimalflow_sklearn.preprocessing import Arcsinh, Logicle, Preprocessor


@parametrize_with_checks([Arcsinh(), Arcsinh(5), Logicle(), Preprocessor()])
def test_estimator_checks(estimator, check):
    check(estimator)


def simulate(kind, seed=0):
    """Three markers, each bright in a share of the cells, and scatter."""
    rng = np.random.default_rng(seed)
    bright = rng.random((3000, 3)) < [0.2, 0.5, 0.6]
    signal = bright * rng.lognormal(0, 0.5, bright.shape)
    values = rng.poisson(1 + 300 * signal) if kind == "mass" else rng.normal(2e4 * signal, 80)
    table = pd.DataFrame(values, columns=["CD3", "CD4", "CD8"], dtype=float)
    return table if kind == "mass" else table.assign(**{"FSC-A": rng.normal(9e4, 2e4, 3000)})


def test_mass_counts_get_cofactor_five():
    table = simulate("mass")
    assert_allclose(Arcsinh().fit_transform(table), np.arcsinh(table / 5))


@pytest.mark.parametrize("unit", [0.01, 1, 64])
def test_fluorescence_defaults_do_not_depend_on_units(unit):
    table = simulate("fluorescence")
    arcsinh = Arcsinh().fit(table * unit)
    result = arcsinh.transform(table * unit)
    assert arcsinh.kind_ == "fluorescence"
    assert ((arcsinh.cofactors_[:3] > 80 * unit) & (arcsinh.cofactors_[:3] < 400 * unit)).all()
    assert result.std().max() < 3 * result.std().min()
    assert np.corrcoef(result["FSC-A"], table["FSC-A"])[0, 1] == pytest.approx(1)


@pytest.mark.parametrize("top", [1, 256, 4096, 10_000])
@pytest.mark.parametrize("kind", ["mass", "fluorescence"])
def test_transformed_data_stays_as_it_is(kind, top):
    first = Arcsinh() if kind == "mass" else Logicle()
    table = first.fit_transform(simulate(kind)).iloc[:, :3]
    table *= top / table.max().max()
    assert_array_equal(Arcsinh().fit_transform(table), table)


def test_linear_scatter_is_scaled_to_transformed_markers():
    table = simulate("fluorescence")
    table.iloc[:, :3] = np.arcsinh(table.iloc[:, :3] / 150)
    result = Arcsinh().fit_transform(table)
    assert_array_equal(result.iloc[:, :3], table.iloc[:, :3])
    assert result["FSC-A"].std() < result["CD4"].std() < 3 * result["FSC-A"].std()


def test_decision_is_made_in_fit():
    assert_allclose(Arcsinh().fit(simulate("mass").values).transform([[5, 5, 5]]), np.arcsinh(1))


def test_given_cofactors():
    table = simulate("fluorescence")
    assert_allclose(Arcsinh(150).fit_transform(table), np.arcsinh(table / 150))
    assert_allclose(Arcsinh([1, 2, 3, 4]).fit_transform(table), np.arcsinh(table / [1, 2, 3, 4]))
    result = Arcsinh({"cd 3": 7, "CD4": None}).fit_transform(table)
    assert_allclose(result["CD3"], np.arcsinh(table["CD3"] / 7))
    assert_array_equal(result["CD4"], table["CD4"])
    assert_array_equal(result["CD8"], Arcsinh().fit_transform(table)["CD8"])


@pytest.mark.parametrize(
    ("transformer", "message"),
    [
        *((Arcsinh(bad), "cofactor") for bad in (0, -1, np.nan, None, "5", [1], {"CD9": 5})),
        (Arcsinh(kind="flow"), "kind"),
        (Logicle(w=3), "w=3"),
    ],
)
def test_bad_parameters(transformer, message):
    with pytest.raises(ValueError, match=message):
        transformer.fit(simulate("mass"))


def test_logicle_inverts_the_published_biexponential():
    t, w, m = 1e4, 0.7, 4.0
    p = brentq(lambda p: 2 * p * np.log10(p) / (p + 1) - w, 1, 100)
    above = np.linspace(0, m - w, 9)

    def curve(y):
        return 10**y - p**2 * 10 ** (-y / p) + p**2 - 1

    values = t * curve(above) / curve(m - w)
    assert_allclose(Logicle(t, w, m).fit_transform(values[:, None])[:, 0], (above + w) / m, 1e-6)


@pytest.mark.parametrize("w", [0, 1e-12, 1e-6])
@pytest.mark.parametrize("a", [0, 1])
def test_logicle_without_width_is_right_near_zero(w, a):
    t, m = 262144, 4.5
    values = np.array([-100, -1e-9, 0, 1e-300, 1e-12, 1e-9, 1e-3, 50, t])

    def biexponential(y):  # the published one, in which p is 1 if there is no width
        return 10**y - 10**-y

    decades = [
        brentq(lambda y, x=x: t * biexponential(y) / biexponential(m) - x, -9, 9) for x in values
    ]
    logicle = Logicle(t, w, m, a)
    result = logicle.fit_transform(values[:, None])
    assert_allclose(result[:, 0], (np.array(decades) + a) / (m + a), atol=1e-10 + w)
    assert_allclose(logicle.inverse_transform(result)[:, 0], values, 1e-6, 1e-9)


@pytest.mark.parametrize("transformer", [Arcsinh(), Logicle(), Logicle(w=0)])
@pytest.mark.parametrize("dtype", ["float32", "float64", "int32"])
def test_blocks_give_what_the_transformer_gives_at_once(transformer, dtype, monkeypatch):
    monkeypatch.setattr("optimalflow_sklearn.preprocessing._blocks._BLOCK_VALUES", 700)
    table = simulate("fluorescence").astype(dtype)
    preprocessor = Preprocessor(transformer=transformer).fit(table)
    result = preprocessor.transform(table.iloc[:, ::-1])
    pd.testing.assert_frame_equal(result, preprocessor.transformer_.transform(table), rtol=1e-6)
    with pytest.raises(ValueError, match="'CD4', in 1 of 3000"):
        preprocessor.transform(table.assign(CD4=np.append(np.ones(2999), np.inf)))


@pytest.mark.parametrize("transformer", [Arcsinh(), Logicle()])
def test_round_trip_keeps_form(transformer):
    table = simulate("fluorescence").astype("float32").set_axis(np.arange(3000)[::-1])
    result = transformer.fit_transform({"a": table})
    assert list(transformer.get_feature_names_out()) == list(table)
    pd.testing.assert_frame_equal(transformer.inverse_transform(result)["a"], table, atol=0.01)


def test_pipeline_gates_linear_data():
    X = pd.concat({seed: simulate("fluorescence", seed) for seed in range(3)}, names=["sample"])
    y = 2 * (X["CD3"] > 1000) + (X["CD4"] > 1000)
    model = make_pipeline(Arcsinh(), OptimalFlowClassifier(random_state=0))
    assert model.fit(X.loc[[0, 1]], y.loc[[0, 1]]).score(X.loc[[2]], y.loc[[2]]) > 0.99


@pytest.mark.parametrize("cohort", ["hipc_tcell", "euroflow_sim", "cytof_multicenter"])
def test_public_cohorts(cohort, shared):
    for path in sorted((shared / "data" / cohort).glob("*.parquet"))[::6]:
        table = pd.read_parquet(path).drop(columns="label")
        expected = np.arcsinh(table / 5) if cohort == "cytof_multicenter" else table
        assert_allclose(Arcsinh().fit_transform(table), expected, rtol=1e-6)
