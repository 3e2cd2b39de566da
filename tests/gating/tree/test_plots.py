"""The warp of a plot, and the edges of its gates."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from optimalflow_sklearn.gates import Axis, LinearScale, Rectangle
from optimalflow_sklearn.gating.tree._edges import Cuts, cut_profile, find_open_sides, widen
from optimalflow_sklearn.gating.tree._examples import Examples
from optimalflow_sklearn.gating.tree._plots import Plot, Tailoring
from optimalflow_sklearn.gating.tree._warp import PlotDensity, displace, histogram

CENTRES = np.array([[0.25, 0.3], [0.6, 0.3], [0.25, 0.7]])
AXES = [Axis(name, LinearScale(0, 1)) for name in "xy"]


def blobs(seed, shares=(0.4, 0.3, 0.3), width=0.03):
    rng = np.random.default_rng(seed)
    return rng.normal(CENTRES[rng.choice(3, 3000, p=shares)], width)


def gate(*boxes):
    shapes = {i: Rectangle(AXES[: len(box[0])], box) for i, box in enumerate(boxes)}
    return Examples.of_shapes(shapes[0].axes, shapes, len(boxes))


@pytest.fixture(scope="module")
def density():
    return PlotDensity.of_samples([blobs(0), blobs(1)], np.zeros((2, 2)), seed=0)


def test_the_gradient_is_that_of_the_cost(density):
    counts, at = histogram(blobs(2), 64) / 100, np.random.default_rng(0).normal(0, 0.2, 24)
    numeric = approx_fprime(at, lambda x: density._cost(x, counts)[0])
    np.testing.assert_allclose(density._cost(at, counts)[1], numeric, atol=1e-3)


@pytest.mark.parametrize("shift", [(0, 0), (0.08, -0.05)])
def test_a_warp_finds_a_shift_whatever_the_proportions(density, shift):
    warp = density.register(blobs(3, (0.1, 0.8, 0.1)) + shift)
    steps = displace(warp, CENTRES + shift)
    moved = CENTRES + shift + steps
    np.testing.assert_allclose(moved, CENTRES, atol=0.01 + 0.2 * shift[0])
    np.testing.assert_allclose(displace(warp, moved, back=True), -steps, atol=1e-9)


def test_an_edge_slides_to_the_valley_that_the_lab_cuts():
    gates, still = {"g": gate([[0.425], [np.inf]])}, {"g": np.zeros((2, 1))}
    profiles = [cut_profile(gates, still, blobs(i, width=0.06)[:, :1]) for i in range(4)]
    shifted = cut_profile(gates, still, blobs(5, width=0.06)[:, :1] + 0.04)
    assert Cuts.of_profiles(profiles).slide(shifted, valley_range=0.05) == pytest.approx(
        [0.04], abs=0.015
    )


def test_only_an_open_side_gives_way_to_cells():
    gates = {"g": gate([[0.35, 0.1], [0.72, 0.6]], [[0.37, 0.1], [0.74, 0.6]])}
    sides = list(find_open_sides(gates, {0: blobs(0), 1: blobs(1)}))
    assert sides == [("g", 0, 1)]  # the left one parts two populations, and the others never moved
    mean, cells = {"g": gates["g"].mean()}, blobs(2)
    assert (widen(gates, mean, sides, cells)["g"] == mean["g"]).all()
    is_bright = cells[:, 0] > 0.45
    cells[is_bright, 0] += 0.15
    found = gates["g"].holds(widen(gates, mean, sides, cells)["g"], cells)
    assert found[is_bright].mean() > 0.99


def test_a_plot_of_format_2_still_seeks_its_valley(density):
    gates = {"g": gate([[0.42], [np.inf]], [[0.43], [np.inf]])}
    still = {"g": gates["g"].mean()}
    profiles = [cut_profile(gates, still, blobs(i, width=0.06)[:, :1]) for i in range(4)]
    learnt = {"histograms": np.zeros((2, 144)), "cuts": Cuts.of_profiles(profiles)}
    plot = Plot(
        (),
        AXES[:1],
        gates,
        density,
        tailoring=Tailoring(valley_range=0.05),
        error_rates={"g": 1},
        **learnt,
    )
    found = plot.draw(blobs(5, width=0.06)[:, :1] + 0.04, np.zeros(2, bool))
    assert found["g"][0, 0] - still["g"][0, 0] == pytest.approx(0.04, abs=0.015)


def test_a_gate_is_far_only_beyond_half_the_range_of_the_lab_s_own():
    drawn = gate([[0.4], [np.inf]], [[0.5], [np.inf]], [[0.6], [np.inf]])
    assert [drawn.is_far(np.array([[step], [0]])) for step in (0.1, 0.2, 0.25)] == [0, 0, 1]


def test_a_steep_warp_is_undone_exactly():
    warp = np.array([0.3 * np.linspace(0, 1, 65) ** 2] * 2)
    moved = CENTRES + displace(warp, CENTRES)
    np.testing.assert_allclose(moved + displace(warp, moved, back=True), CENTRES, atol=1e-9)
