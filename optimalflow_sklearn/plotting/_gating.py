"""Cells on two markers, coloured by population."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._data import Cohort, Panel, SampleHandle, Samples, Table, as_table, encode_labels
from ..gating import OptimalFlowClassifier
from ..gaussian import Mixture
from ._axes import (
    Colors,
    add_legend,
    choose_colors,
    dot,
    get_axes,
    name_axes,
    population_entries,
    size_with_legend,
)
from ._colors import NOVEL, is_noise
from ._models import model_colors, preprocess, split_model
from ._views import find_columns, informative_pairs, revealing_pair, rows_to_draw

_UNLABELLED = "#dcdcdc"


class GatingDisplay:
    """A sample's cells on two markers, coloured by population.

    Parameters
    ----------
    cells : array-like of shape (n_cells, 2)
    labels : array-like of shape (n_cells,)
        Cells labelled None or NaN are pale grey.
    markers : pair of str, default=("x0", "x1")
        The names of the axes.
    novel : array-like of bool, of shape (n_cells,), default=None
        Cells to draw in black.
    colors : dict, default=None
        From label to colour; by default `population_colors(labels)`.

    Attributes
    ----------
    ax_, figure_, scatter_ : matplotlib Axes, Figure and PathCollection

    Examples
    --------
    >>> from optimalflow_sklearn.datasets import make_cytometries
    >>> from optimalflow_sklearn.plotting import GatingDisplay
    >>> X, y = make_cytometries(n_samples=1, random_state=0)
    >>> display = GatingDisplay.from_predictions(X, y)
    """

    def __init__(
        self,
        cells: ArrayLike,
        labels: ArrayLike,
        *,
        markers: Sequence[str] = ("x0", "x1"),
        novel: ArrayLike | None = None,
        colors: Colors | None = None,
    ) -> None:
        self.cells = cells
        self.labels = labels
        self.markers = markers
        self.novel = novel
        self.colors = colors

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Samples | SampleHandle,
        *,
        markers: Sequence[str | int] | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Gate one sample and plot it, as preprocessed, with any novel cells in black.

        `estimator` is a fitted `OptimalFlowClassifier` or a Pipeline that ends in one.
        `markers` are two names or positions; by default, those that best show the novel
        cells or, if there are none, best part the populations.
        """
        steps, model = split_model(estimator, OptimalFlowClassifier)
        source, *others = Cohort([X] if isinstance(X, SampleHandle) else X).sources()
        name, names = source.name, Panel.of_estimator(model).markers
        if others:
            raise ValueError(
                f"X holds {len(others) + 1} samples, and this display shows one. "
                f"Pass one, as X.loc[{name!r}] does."
            )
        cells = preprocess(steps, model, name, source.load()[0])
        result = model.gate({name: cells})[name]
        if markers is None and result.novel.any():
            markers = revealing_pair(np.asarray(cells), result.novel)
        elif markers is None:
            markers = informative_pairs(model.templates_.templates_, 1)[0]
        columns = find_columns(markers, names)
        return cls(
            np.asarray(cells)[:, columns],
            result.labels,
            markers=[names[column] for column in columns],
            novel=result.novel,
            colors=model_colors(model),
        ).plot(ax)

    @classmethod
    def from_predictions(
        cls,
        X: Table,
        y: ArrayLike,
        *,
        markers: Sequence[str | int] | None = None,
        colors: Colors | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Plot the cells `X`, of shape (n_cells, n_markers), under any labels `y`."""
        panel = Panel.of_table(cls, as_table(X))
        cells = panel.select(X)
        if markers is None:
            markers = informative_pairs([Mixture.from_cells(cells, y, min_cells=1)], 1)[0]
        columns = find_columns(markers, panel.markers)
        names = [panel.markers[column] for column in columns]
        return cls(cells[:, columns], y, markers=names, colors=colors).plot(ax)

    def plot(
        self, ax: Axes | None = None, *, max_cells: int | None = 20_000, legend: bool = True
    ) -> Self:
        """Draw about `max_cells` cells (None: all), and at least 15 of each population."""
        cells = np.asarray(self.cells, dtype=float)
        codes, labels = encode_labels(self.labels)
        if cells.shape != (len(codes), 2) or not len(codes):
            raise ValueError(
                f"cells must have shape ({len(codes)}, 2): one row for each label, and two "
                f"markers. Got {cells.shape}."
            )
        colors = choose_colors(labels, self.colors)
        entries = population_entries(colors)
        # Two more codes follow the populations': novel cells, then unlabelled ones.
        table = to_rgba_array([*(colors[label] for label in labels), NOVEL, _UNLABELLED])
        codes = np.where(codes < 0, len(labels) + 1, codes)
        if self.novel is not None and np.any(self.novel):
            codes[np.asarray(self.novel, dtype=bool)] = len(labels)
            entries.append(("Fit no known population", dot(NOVEL)))
        counts = np.bincount(codes, minlength=len(table))
        # Noise at the back, then rarer populations over commoner ones, and novel cells on top.
        layers = np.array([*(0 if is_noise(label) else 1 for label in labels), 2, 0])
        depths = np.argsort(np.lexsort((-counts, layers)))
        rows = rows_to_draw(cells, depths[codes], max_cells)

        self.ax_ = get_axes(ax, size_with_legend([name for name, _ in entries] if legend else []))
        self.figure_ = self.ax_.figure
        area = self.ax_.bbox.width * self.ax_.bbox.height * (72 / self.figure_.dpi) ** 2
        size = np.clip(0.25 * area / len(rows), 1.5, 12)
        x, y = cells[rows].T
        self.scatter_ = self.ax_.scatter(
            x, y, s=size, c=table[codes[rows]], linewidths=0, rasterized=True
        )
        name_axes(self.ax_, self.markers)
        if legend and entries:
            add_legend(self.ax_, entries)
        return self
