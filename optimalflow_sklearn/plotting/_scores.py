"""Agreement with manual gates, population by population."""

from collections.abc import Hashable, Iterable
from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._data import Cohort, Groups, Labels, Samples
from ..gating import OptimalFlowClassifier
from ..metrics import population_report
from ._axes import Colors, choose_colors, get_axes, name_ticks
from ._models import model_colors, preprocess, split_model


class FMeasureDisplay:
    """Each population's F score as a bar, with precision and recall; the largest on top.

    Parameters
    ----------
    report : DataFrame
        As `metrics.population_report` returns it.
    colors : dict, default=None
        From label to colour; by default `population_colors(report.index)`.

    Attributes
    ----------
    ax_, figure_, bars_ : matplotlib Axes, Figure and BarContainer

    Examples
    --------
    >>> from optimalflow_sklearn.plotting import FMeasureDisplay
    >>> display = FMeasureDisplay.from_predictions(["B", "B", "T", "T"], ["B", "T", "T", "T"])
    >>> display.report["f_measure"].round(2).to_dict()
    {'B': 0.67, 'T': 0.8}
    """

    def __init__(self, report: pd.DataFrame, *, colors: Colors | None = None) -> None:
        self.report = report
        self.colors = colors

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Samples,
        y: Labels | None,
        *,
        groups: Groups | None = None,
        noise_labels: Iterable[Hashable] | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Gate each sample in `X`, and score all their cells together against `y`.

        `estimator` is a fitted `OptimalFlowClassifier` or a Pipeline that ends in one.
        `y` may be None for files that carry their own labels.
        """
        steps, model = split_model(estimator, OptimalFlowClassifier)
        true, predicted = [], []
        for source in Cohort(X, y, groups).sources():
            name, (table, labels) = source.name, source.load()
            cells = preprocess(steps, model, name, table)
            if labels is None or np.size(labels) != len(cells):
                raise ValueError(f"Sample {name!r} needs a label in y for each of its cells.")
            true.append(np.asarray(labels, dtype=object))
            predicted.append(model.predict({name: cells})[name])
        return cls.from_predictions(
            np.concatenate(true),
            np.concatenate(predicted),
            noise_labels=noise_labels,
            colors=model_colors(model),
            ax=ax,
        )

    @classmethod
    def from_predictions(
        cls,
        y_true: ArrayLike,
        y_pred: ArrayLike,
        *,
        noise_labels: Iterable[Hashable] | None = None,
        colors: Colors | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Score two gatings by `metrics.population_report`, and plot."""
        report = population_report(y_true, y_pred, noise_labels=noise_labels)
        return cls(report, colors=colors).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        report = self.report.sort_values("n_true", ascending=False, kind="stable")
        colors, rows = choose_colors(report.index, self.colors), np.arange(len(report))
        self.ax_ = ax = get_axes(ax, (8, 1.4 + 0.23 * len(report)))
        self.figure_ = ax.figure
        self.bars_ = ax.barh(rows, report["f_measure"], color=[colors[i] for i in report.index])
        # A ratio of no cells is 1 by convention, which would read as a success.
        for name, size, mark in (("precision", "n_predicted", "o"), ("recall", "n_true", ">")):
            values = report[name].where(report[size] > 0).to_numpy()
            ax.plot(values, rows, mark, color="k", mfc="w", mew=0.7, ms=5, label=name)
        for row, score in zip(rows.tolist(), report["f_measure"], strict=True):
            ax.text(1.03, row, f"{score:.2f}", va="center", fontsize=8)
        names = [
            f"{label} ({true:,.0f})" if true else f"{label} (0; {found:,.0f} predicted)"
            for label, true, found in report[["n_true", "n_predicted"]].itertuples()
        ]
        name_ticks(ax.yaxis, names, fontsize=8)
        ax.set(xlim=(0, 1.11), ylim=(len(report) - 0.4, -0.6), xticks=np.linspace(0, 1, 6))
        ax.set(xlabel="F score", ylabel="Population (true cells)")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, fontsize=8, frameon=False)
        return self
