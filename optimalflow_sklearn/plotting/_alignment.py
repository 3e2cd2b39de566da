"""Samples before and after alignment."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter1d
from sklearn.base import BaseEstimator

from .._data import (
    Cohort,
    Groups,
    Panel,
    Samples,
    Table,
    as_table,
    choose_rows,
    short_names,
)
from ..gating import TemplateAligner
from ._axes import add_legend, get_axes, name_ticks
from ._colors import palette
from ._models import preprocess, split_model
from ._views import find_columns

_MAX_CELLS = 20_000
_MAX_NAMED = 20
_BINS = 160


class AlignmentDisplay:
    """Each sample's distribution of each marker: before alignment, and beside it after.

    Every marker has a row, on a scale of its own that is the same before and after.

    Parameters
    ----------
    before, after : dict
        From a sample's name to its table of shape (n_cells, n_markers). The legend names the
        samples if there are at most 20.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
    axes_ : ndarray of Axes, of shape (n_markers, 2)
        The panels, which lie within `ax_`.

    Examples
    --------
    >>> from optimalflow_sklearn import TemplateAligner
    >>> from optimalflow_sklearn.datasets import make_cytometries
    >>> from optimalflow_sklearn.plotting import AlignmentDisplay
    >>> X, y = make_cytometries(n_samples=3, random_state=0)
    >>> aligner = TemplateAligner().fit(X, y)
    >>> AlignmentDisplay.from_estimator(aligner, X, markers=["M1", "M2"]).axes_.shape
    (2, 2)
    """

    def __init__(self, before: Mapping[Hashable, Table], after: Mapping[Hashable, Table]) -> None:
        self.before = before
        self.after = after

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Samples,
        *,
        groups: Groups | None = None,
        markers: Sequence[str | int] | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Align the samples in `X`, and plot `markers` (names or positions; by default all).

        `estimator` is a fitted `TemplateAligner` or a Pipeline that ends in one.
        """
        steps, aligner = split_model(estimator, TemplateAligner)
        names = Panel.of_estimator(aligner).markers
        wanted = names if markers is None else markers
        columns = find_columns(wanted, names, sizes=None)
        before, after = {}, {}
        for source in Cohort(X, groups=groups).sources():
            name = source.name
            cells = preprocess(steps, aligner, name, source.load()[0])
            kept = np.ix_(choose_rows(np.asarray(cells), _MAX_CELLS), np.array(columns))
            before[name], after[name] = (
                pd.DataFrame(np.asarray(table)[kept], columns=[names[i] for i in columns])
                for table in (cells, aligner.transform(cells))
            )
        return cls(before, after).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the panels within `ax`, or in a new figure."""
        if not self.before or set(self.before) != set(self.after):
            raise ValueError("before and after must hold the same samples, and at least one.")
        panel = Panel.of_table(self, as_table(next(iter(self.before.values()))))
        stages = [
            [panel.select(tables[name], name) for name in self.before]
            for tables in (self.before, self.after)
        ]
        n = panel.size
        self.ax_ = ax = get_axes(ax, (9.5, max(1 + 0.8 * n, 3.5)))
        self.figure_ = ax.figure
        ax.set(xlim=(-0.5, 1.5), ylim=(n - 0.5, -0.5), frame_on=False)
        ax.tick_params(length=0, labeltop=True, labelbottom=False)
        name_ticks(ax.xaxis, ["Before alignment", "After alignment"], fontsize=11)
        name_ticks(ax.yaxis, panel.markers, fontsize=9)
        self.axes_ = np.empty((n, 2), dtype=object)
        for row in range(n):
            ends = [np.quantile(c[:, row], [0.002, 0.998]) for stage in stages for c in stage]
            edges = np.histogram_bin_edges(ends, _BINS)
            for side, stage in enumerate(stages):
                box = (side - 0.48, row - 0.45, 0.96, 0.68)
                self.axes_[row, side] = inner = ax.inset_axes(box, transform=ax.transData)
                lines = _draw_densities(inner, [cells[:, row] for cells in stage], edges)
        if len(self.before) <= _MAX_NAMED:
            add_legend(ax, list(zip(short_names(self.before), lines, strict=True)))
        return self


def _draw_densities(ax: Axes, samples: list[np.ndarray], edges: np.ndarray) -> list:
    counts = [np.histogram(values, edges)[0] / len(values) for values in samples]
    densities = gaussian_filter1d(counts, 2, axis=1) / (edges[1] - edges[0])
    ax.set_prop_cycle(color=palette())
    lines = ax.plot((edges[1:] + edges[:-1]) / 2, densities.T, linewidth=1, alpha=0.85)
    ax.set(xlim=edges[[0, -1]], ylim=(0, None), yticks=[])
    ax.locator_params(axis="x", nbins=5)
    ax.tick_params(labelsize=7, length=2, pad=1)
    ax.spines[["top", "right", "left"]].set_visible(False)
    return lines
