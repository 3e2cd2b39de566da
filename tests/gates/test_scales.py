import numpy as np
import pytest

from optimalflow_sklearn.gates import (
    ArcsinhScale,
    BiexScale,
    HyperlogScale,
    LinearScale,
    LogicleScale,
    LogScale,
)
from optimalflow_sklearn.gates._curve import Curve
from optimalflow_sklearn.plotting._bins import count_bins

SCALES = [
    LinearScale(-500, 9000),
    LogScale(3, 5),
    BiexScale(),
    BiexScale(82897, -79.4, 3.8, 0.5),
    BiexScale(width=-1),
    LogicleScale(w=1, a=0.3),
    ArcsinhScale(a=1),
    HyperlogScale(w=1),
]


@pytest.mark.parametrize("scale", SCALES, ids=repr)
def test_scales_rise_and_invert_past_the_plots_ends(scale):
    positions = np.linspace(-0.4, 1.4, 91)
    values = scale.inverse(positions)
    assert (np.diff(values) > 0).all()
    np.testing.assert_allclose(scale.forward(values), positions, atol=1e-9)
    np.testing.assert_array_equal(scale.forward([-np.inf, np.nan]), [-np.inf, np.nan])
    ticks = scale.forward(scale.ticks())
    assert len(ticks) >= 3
    assert np.diff(ticks).min() > 0.05
    assert -1e-5 < ticks[0] < ticks[-1] < 1 + 1e-5


@pytest.mark.parametrize(("width", "positive", "negative"), [(-10, 4.42, 0), (-1000, 4.1, 1)])
def test_biex_equals_flowkits(width, positive, negative):
    oracle = pytest.importorskip("flowkit").transforms.WSPBiexTransform(negative, width, positive)
    positions = np.linspace(0, 1, 200)
    ours = BiexScale(262144, width, positive, negative).inverse(positions)
    np.testing.assert_allclose(ours, oracle.inverse(positions * 4096), rtol=1e-6, atol=1e-6)


def test_arcsinh_is_the_logicle_without_a_linear_part():
    values = [-300, 0, 20, 1e5]
    expected = LogicleScale(1e4, 0, 4, 1).forward(values)
    np.testing.assert_allclose(ArcsinhScale(1e4, 4, 1).forward(values), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [(LinearScale, (1, 1)), (LogScale, (0,)), (BiexScale, (1e5, 10)), (LogicleScale, (np.nan,))],
)
def test_impossible_scales_are_refused(kind, parameters):
    with pytest.raises(ValueError, match="out of range"):
        kind(*parameters)


@pytest.mark.parametrize("width", [-0.5, 0.5])
def test_a_biexponential_width_is_at_most_minus_one(width):
    with pytest.raises(ValueError, match="BiexScale"):
        BiexScale(width=width)


def test_a_logicle_of_no_width_has_zero_in_its_place():
    scale = LogicleScale(w=0, m=4, a=1)
    np.testing.assert_allclose(scale.forward([-1e-10, 0, 262144]), [0.2, 0.2, 1])
    np.testing.assert_allclose(scale.inverse(scale.forward([-30, 500])), [-30, 500])


@pytest.mark.parametrize("scale", SCALES, ids=repr)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_cells_are_counted_in_the_bins_of_their_positions(scale, dtype):
    rng = np.random.default_rng(0)
    at = rng.integers(-5, 305, (2, 4000))
    x, y = scale.inverse((at + rng.uniform(0.02, 0.98, at.shape)) / 300).astype(dtype)
    x[:3], at[0, :2] = [-np.inf, np.inf, np.nan], [0, 299]
    expected = np.zeros((300, 300), int)
    np.add.at(expected, tuple(np.delete(at, 2, axis=1).clip(0, 299)[::-1]), 1)
    np.testing.assert_array_equal(count_bins([scale] * 2, [x, y], 300), expected)
    np.testing.assert_array_equal(count_bins([scale], [x], 300), expected.sum(axis=0))


@pytest.mark.parametrize("decades", [0.01, 4, 30])
def test_a_curve_interpolates_as_numpy_does(decades):
    positions = np.linspace(-0.3, 1, 2000)
    values, rng = np.sinh(positions * decades * np.log(10)), np.random.default_rng(0)
    between = values[1:] - rng.random(1999) * np.diff(values)
    cells = np.concatenate(
        [values, between, np.nextafter(values, -np.inf), [0, -0.0, 1e300, -1e300]]
    )
    found = Curve(values, positions)(cells)
    np.testing.assert_allclose(found, np.interp(cells, values, positions), atol=1e-14, rtol=0)
