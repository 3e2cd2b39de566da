"""TClust's trimmed-likelihood curves."""

from collections.abc import Iterable
from itertools import cycle
from typing import Self

import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..cluster import TClust, trimmed_likelihood_curves
from ._axes import add_legend, get_axes, name_axes
from ._colors import palette


class TrimmedLikelihoodDisplay:
    """TClust's objective against the share trimmed, with a curve for each number of clusters.

    Parameters
    ----------
    curves : DataFrame of shape (n_alphas, n_cluster_numbers)
        As `cluster.trimmed_likelihood_curves` returns it.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
    lines_ : list of Line2D

    Examples
    --------
    >>> from optimalflow_sklearn import TClust
    >>> from optimalflow_sklearn.plotting import TrimmedLikelihoodDisplay
    >>> X = [[0.0], [1.0], [2.0], [10.0], [11.0], [12.0], [90.0]]
    >>> display = TrimmedLikelihoodDisplay.from_estimator(TClust(), X, [1, 2], [0, 0.1])
    """

    def __init__(self, curves: pd.DataFrame) -> None:
        self.curves = curves

    @classmethod
    def from_estimator(
        cls,
        estimator: TClust,
        X: ArrayLike,
        n_clusters: Iterable[int] = (1, 2, 3, 4),
        alphas: Iterable[float] = (0.0, 0.025, 0.05, 0.1, 0.15, 0.2),
        *,
        n_jobs: int | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Fit clones of `estimator` to `X` by `cluster.trimmed_likelihood_curves`, and plot."""
        curves = trimmed_likelihood_curves(
            X, n_clusters, alphas, estimator=estimator, n_jobs=n_jobs
        )
        return cls(curves).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        self.ax_ = get_axes(ax, (7, 4.5))
        self.figure_ = self.ax_.figure
        # Curves that coincide are the point of the plot, and hollow marks show through each other.
        self.lines_ = [
            self.ax_.plot(curve.index, curve.to_numpy(), marker=mark, color=c, fillstyle="none")[0]
            for (_, curve), mark, c in zip(self.curves.items(), cycle("os^vDx+"), cycle(palette()))
        ]
        name_axes(self.ax_, ["Share of cells trimmed (alpha)", "Trimmed log-likelihood"])
        names = [f"k = {k}" for k in self.curves.columns]
        add_legend(self.ax_, list(zip(names, self.lines_, strict=True)))
        return self
