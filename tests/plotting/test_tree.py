import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from optimalflow_sklearn.gates import (
    Axis,
    BiexScale,
    BooleanGate,
    GateTree,
    LogicleScale,
    Polygon,
    Rectangle,
)
from optimalflow_sklearn.plotting import GateTreeDisplay

CD3, CD4 = Axis("CD3", BiexScale()), Axis("CD4", BiexScale())
CELLS = pd.DataFrame({"CD3": [10.0] * 2 + [1e4] * 8, "CD4": [10.0] * 8 + [1e3] * 2})
TREE = GateTree(
    {
        ("$T$",): Rectangle([CD3], [[1e3], [np.inf]]),
        ("$T$", "CD4"): Rectangle([CD3, CD4], [[1e3, 100], [1e5, 1e4]]),
        ("$T$", "DN"): Rectangle([CD4, CD3], [[-10, 1e3], [100, 1e5]]),
        ("other",): BooleanGate("not", [("$T$",)]),
    }
)


def draw(tree=TREE, table=CELLS, **options):
    return GateTreeDisplay.from_tree(tree, table, ax=Figure().subplots(1, 2), **options)


def test_siblings_share_a_plot_and_show_their_percent_of_the_parent():
    first, second = draw().axes_
    assert [text.get_text() for text in first.texts] == ["$T$\n80.0%"]
    assert [text.get_text() for text in second.texts] == ["CD4\n25.0%", "DN\n75.0%"]
    assert (second.get_title("left"), second.get_xlabel()) == ("$T$", "CD3")


def test_cells_ticks_and_gates_are_on_one_scale():
    display = draw()
    ax, (helper, negative) = display.axes_[1], display.plots[1].gates
    ticks = {label.get_text(): label.get_position()[0] for label in ax.get_xticklabels()}
    density = display.plots[1].density
    rows, columns = np.nonzero(~np.isnan(density))
    assert (columns + 0.5) / len(density) == pytest.approx([ticks["10⁴"]] * 2, abs=0.01)
    assert (rows[1] + 0.5) / len(density) == pytest.approx(ticks["10³"], abs=0.01)
    for gate in (helper, negative):  # the second was drawn with its axes exchanged
        assert np.unique(gate.outline[:, 0]) == pytest.approx([ticks["10³"], ticks["10⁵"]])


def test_training_gates_keep_their_values_on_another_scale():
    axes = [Axis("cd 3", LogicleScale()), Axis("CD4", LogicleScale())]
    other = TREE.with_gates({"$T$/CD4": Polygon(axes, [[1e3, 100], [1e5, 100], [1e5, 1e4]])})
    (outline,) = draw(training=[other, other]).plots[1].gates[0].training
    assert BiexScale().inverse(outline.max(axis=0)) == pytest.approx([1e5, 1e4], rel=1e-6)


def test_an_empty_parent_and_too_few_axes():
    assert draw(table=CELLS[:2]).axes_[1].texts[0].get_text() == "CD4"
    with pytest.raises(ValueError, match="take 2 plots"):
        GateTreeDisplay.from_tree(TREE, CELLS, ax=Figure().subplots())


def test_a_rectangle_is_true_on_an_axis_that_the_cells_overflow():
    tree = GateTree({"large": Rectangle([Axis("FSC-A")], [[1.5e6], [np.inf]], inside=False)})
    display = draw(tree, pd.DataFrame({"FSC-A": np.linspace(1e6, 3e6, 8)}))
    (plot,), (text,) = display.plots, display.axes_[0].texts
    left, right = np.unique(plot.gates[0].outline[:, 0])
    assert plot.axes[0].scale.inverse(left) == pytest.approx(1.5e6)
    assert right > 1
    assert text.get_text() == "large\n25.0% outside"
