from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy.spatial.distance import pdist
from scipy.stats import chi2
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from optimalflow_sklearn import Mixture, OptimalFlowClassifier, TemplateAligner, plotting
from optimalflow_sklearn.metrics import population_report
from optimalflow_sklearn.plotting._colors import _oklab
from optimalflow_sklearn.plotting._views import informative_pairs, revealing_pair

FORMULA, HIDDEN = r"$\nonsense{$", "_hidden"


def axes(**options):
    return Figure().add_subplot(**options)


def texts(display):
    display.figure_.savefig(BytesIO(), format="png", dpi=30)  # a bad formula fails here
    return {text.get_text() for text in display.figure_.findobj(Text)}


def legend_colors(display):
    legend = display.ax_.get_legend()
    keys = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {text.get_text(): to_hex(key.get_color()) for text, key in keys}


@pytest.fixture(scope="module")
def model(cohort):
    steps = FunctionTransformer(np.negative), OptimalFlowClassifier(random_state=0)
    return make_pipeline(*steps).fit(cohort.X, cohort.y)


# Viénot, Brettel and Mollon (1999), on linear RGB: another model than the palette is built on.
@pytest.mark.parametrize(
    "vision",
    [
        [[0.11238, 0.88762, 0], [0.11238, 0.88762, 0], [0.00401, -0.00401, 1]],
        [[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]],
    ],
    ids=["protanopia", "deuteranopia"],
)
@pytest.mark.parametrize(("n_populations", "gap"), [(8, 0.08), (16, 0.06), (30, 0.03)])
def test_colour_blind_readers_tell_populations_apart(vision, n_populations, gap):
    colors = plotting.population_colors([*range(n_populations), "ungated"])
    rgb = to_rgba_array([*colors.values(), "black", "white"])[:, :3]
    assert pdist(_oklab(rgb, vision)).min() > gap  # about 0.02 can just be seen


def test_long_sample_names_are_shown_by_what_differs():
    names = [f"2024_T_cell_panel_{donor}_live.fcs" for donor in ("D1", "D2")]
    tables = dict.fromkeys(names, np.arange(9.0)[:, None])
    for display in (
        plotting.SampleDistanceDisplay(1 - np.eye(2), names=names),
        plotting.AlignmentDisplay(tables, tables),
        plotting.TransportPlanDisplay(pd.DataFrame(np.eye(2)), names=names),
    ):
        shown = texts(display.plot(axes()))
        assert shown >= {"D1", "D2"}
        assert shown.isdisjoint(names)


def test_thirty_colours_are_far_apart_and_noise_is_grey():
    colors = plotting.population_colors([*range(30), -1])
    rgb = np.array([list(bytes.fromhex(color[1:])) for color in colors.values()]) / 255
    assert pdist(_oklab(rgb)).min() > 0.07
    assert [label for label, c in zip(colors, rgb, strict=True) if np.ptp(c) == 0] == [-1]
    plain = plotting.population_colors(["T", "ungated", "B"])
    assert plain.items() < plotting.population_colors(["B", "T", "unassigned", "ungated"]).items()


def test_gates_that_exclude_noise_are_not_grey():
    real = ["Non-debris", "no_doublets", "Doublet exclusion", "Not debris/T", "Debris out/B"]
    colors = plotting.population_colors([*real, "debris_RBC", "Cells/Doublets"])
    assert {name for name, color in colors.items() if color[1:] != color[5:] * 3} == set(real)


def test_colours_hold_when_a_sample_lacks_a_population(model, cohort):
    colors = plotting.population_colors(model[-1].classes_)
    X, y = cohort.X_new.loc["sample06"], cohort.y_new.loc["sample06"]
    kept = (y != "Population 1").to_numpy()
    for display in (
        plotting.GatingDisplay.from_estimator(model, X[kept], ax=axes()),
        plotting.GatingDisplay.from_predictions(X[kept], y[kept], colors=colors, ax=axes()),
        plotting.MixtureDisplay.from_estimator(model, 1, ax=axes()),
    ):
        shown = legend_colors(display)
        assert all(shown[name] == colors[name] for name in ("Population 2", "Population 3"))


def test_a_new_label_takes_no_given_colour():
    colors = plotting.population_colors(["B", "T"])
    display = plotting.GatingDisplay(np.eye(2), ["A", "T"], colors=colors).plot(axes())
    assert legend_colors(display)["A"] not in colors.values()


def test_each_dot_has_its_cells_colour_and_rare_cells_are_kept():
    labels = np.array(["a"] * 5000 + ["b"] * 5 + [None] * 5, dtype=object)
    cells = np.column_stack([np.arange(5010), np.zeros(5010)])
    display = plotting.GatingDisplay(
        cells, labels, novel=cells[:, 0] < 3, colors={"a": "#ff0000", "b": "#0000ff"}
    ).plot(axes(), max_cells=100)
    rows = np.asarray(display.scatter_.get_offsets())[:, 0].astype(int)
    expected = np.repeat(["#000000", "#ff0000", "#0000ff", "#dcdcdc"], [3, 4997, 5, 5])
    assert list(map(to_hex, display.scatter_.get_facecolors())) == list(expected[rows])
    assert {0, 1, 2, *range(5000, 5005)} <= set(rows)
    assert len(rows) < 120


def test_a_pipeline_is_plotted_as_preprocessed(model, cohort):
    X = cohort.X_new.loc["sample06"]
    display = plotting.GatingDisplay.from_estimator(model, X, markers=["M3", 0], ax=axes())
    np.testing.assert_array_equal(display.cells, -X[["M3", "M1"]])
    np.testing.assert_array_equal(display.labels, model.predict(X))
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("M3", "M1")


def test_an_ellipse_bounds_95_percent():
    covariance = np.array([[4, 0, 1.5], [0, 1, 0], [1.5, 0, 1]])
    mixture = Mixture([1], [[1, 2, 3]], [covariance])
    (line,) = plotting.MixtureDisplay(mixture, markers=[2, 0]).plot(axes()).ax_.lines
    points = line.get_xydata() - [3, 1]
    squared = np.sum(points @ np.linalg.inv([[1, 1.5], [1.5, 4]]) * points, axis=1)
    np.testing.assert_allclose(chi2.cdf(squared, 2), 0.95)
    solid = plotting.MixtureDisplay(mixture, markers=[0, 1, 2]).plot(axes(projection="3d"))
    assert solid.ax_.xy_dataLim.y1 == pytest.approx(2 + np.sqrt(chi2.ppf(0.95, 3)))


def test_chosen_markers_are_those_that_differ():
    means = np.zeros((3, 5))
    means[1, 1] = means[2, 4] = 6
    assert informative_pairs([Mixture([1, 1, 1], means, [np.eye(5)] * 3)], 2)[0] == (1, 4)
    cells = np.random.default_rng(0).normal(size=(2000, 5))
    cells[:200, [2, 3]] += 3
    assert revealing_pair(cells, np.arange(2000) < 200) == (2, 3)


def test_the_heat_map_is_named_in_the_order_of_the_tree(model):
    display = plotting.SampleDistanceDisplay.from_estimator(model, ax=axes())
    groups = model[-1].templates_
    order = [list(groups.samples_).index(t.get_text()) for t in display.ax_.get_yticklabels()]
    np.testing.assert_array_equal(display.image_.get_array(), groups.distances_[order][:, order])
    assert len(display.ax_.patches) == len(groups.templates_)


def test_scores_are_those_of_the_predictions(model, cohort):
    display = plotting.FMeasureDisplay.from_estimator(model, cohort.X_new, cohort.y_new, ax=axes())
    expected = population_report(cohort.y_new, model.predict(cohort.X_new))["f_measure"]
    for tick, bar in zip(display.ax_.get_yticklabels(), display.bars_, strict=True):
        assert bar.get_width() == expected[tick.get_text().split(" (")[0]]


def test_alignment_shows_a_shift_being_removed(cohort):
    aligner, X = TemplateAligner().fit(cohort.X, cohort.y), cohort.X_new.loc["sample06"]
    display = plotting.AlignmentDisplay.from_estimator(
        aligner, {"a": X, "b": X + 1}, markers=["M2"], ax=axes()
    )
    before, after = (
        [np.average(line.get_xdata(), weights=line.get_ydata()) for line in ax.lines]
        for ax in display.axes_[0]
    )
    assert np.diff([before, after]).ravel() == pytest.approx([1, 0], abs=0.1)


def test_names_are_shown_as_written():
    names = [FORMULA, HIDDEN]
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=names)
    y, tables = names * 20, dict.fromkeys(names, X)
    mixture = Mixture.from_cells(X, y)
    for display in (
        plotting.GatingDisplay.from_predictions(X, y, ax=axes()),
        plotting.MixtureDisplay.from_predictions(X, y, ax=axes()),
        plotting.AlignmentDisplay(tables, tables).plot(axes()),
    ):
        assert set(names) <= texts(display)
        assert list(legend_colors(display)) == names
    plan = plotting.TransportPlanDisplay.from_mixtures(mixture, mixture, names=names, ax=axes())
    assert set(names) <= texts(plan)
    assert set(names) <= texts(
        plotting.SampleDistanceDisplay(1 - np.eye(2), names=names).plot(axes())
    )
    assert f"{FORMULA} (20)" in texts(plotting.FMeasureDisplay.from_predictions(y, y, ax=axes()))


def test_bad_input_names_the_remedy(model, cohort):
    with pytest.raises(ValueError, match="2 samples, and this display shows one"):
        plotting.GatingDisplay.from_estimator(model, cohort.X_new)
    with pytest.raises(ValueError, match=r"no marker 'CD4'.*M1"):
        plotting.MixtureDisplay.from_estimator(model, markers=["M1", "CD4"])
    with pytest.raises(ValueError, match="template must be from 0"):
        plotting.MixtureDisplay.from_estimator(model, 9)
    with pytest.raises(ValueError, match="3d"):
        plotting.MixtureDisplay.from_estimator(model, markers=[0, 1, 2], ax=axes())
    with pytest.raises(TypeError, match="TemplateAligner"):
        plotting.AlignmentDisplay.from_estimator(model, cohort.X_new)
