"""The optimal transport plan between the populations of two samples."""

from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._data import short_names
from ..gaussian import Mixture
from ..transport import transport_plan
from ._axes import PLAIN, Colors, choose_colors, get_axes

_GAP = 0.004
_LEAST_ROOM = 0.6  # for a name, as a share of an even split


class TransportPlanDisplay:
    """Bands from one sample's populations to another's, as wide as the mass that is moved.

    Parameters
    ----------
    plan : DataFrame of shape (n_populations_a, n_populations_b)
        The mass moved; its index and columns are the populations.
    names : pair of str, default=("a", "b")
        The two samples.
    colors : dict, default=None
        From label to colour; by default `population_colors` of both samples' labels.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from optimalflow_sklearn import Mixture
    >>> from optimalflow_sklearn.plotting import TransportPlanDisplay
    >>> a = Mixture([1, 1], [[0.0], [9.0]], [[[1.0]], [[1.0]]], ["B", "T"])
    >>> b = Mixture([1, 1], [[8.0], [1.0]], [[[1.0]], [[1.0]]], ["CD3+", "CD19+"])
    >>> TransportPlanDisplay.from_mixtures(a, b).plan.loc["B"].to_dict()
    {'CD3+': 0.0, 'CD19+': 0.5}
    """

    def __init__(
        self,
        plan: pd.DataFrame,
        *,
        names: Sequence[Hashable] = ("a", "b"),
        colors: Colors | None = None,
    ) -> None:
        self.plan = plan
        self.names = names
        self.colors = colors

    @classmethod
    def from_mixtures(
        cls,
        a: Mixture,
        b: Mixture,
        *,
        equal_weights: bool = True,
        names: Sequence[Hashable] = ("a", "b"),
        colors: Colors | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Plot the plan behind `similarity_distance(a, b, equal_weights)`."""
        if not (isinstance(a, Mixture) and isinstance(b, Mixture)):
            raise TypeError("a and b must be Mixtures. Make them with Mixture.from_cells(X, y).")
        plan = pd.DataFrame(transport_plan(a, b, equal_weights), a.labels, b.labels)
        return cls(plan, names=names, colors=colors).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or in a new figure."""
        plan = pd.DataFrame(self.plan)
        values = plan.to_numpy(dtype=float)
        if not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
            raise ValueError("plan must hold finite, non-negative masses that are not all zero.")
        colors = choose_colors([*plan.index, *plan.columns], self.colors)
        plan = plan.iloc[_untangle(values)] / values.sum()
        mass = plan.to_numpy()
        self.ax_ = ax = get_axes(ax, (9, max(4, 1 + 0.27 * max(mass.shape))))
        self.figure_ = ax.figure
        left = self._draw_side(0, plan.index, mass.sum(axis=1), colors)
        right = self._draw_side(1, plan.columns, mass.sum(axis=0), colors)
        starts = left[:, None] + mass.cumsum(axis=1) - mass
        ends = right + mass.cumsum(axis=0) - mass
        x = np.linspace(0, 1, 40)
        for i, j in np.argwhere(mass > 1e-12):
            top = starts[i, j] + (ends[i, j] - starts[i, j]) * x**2 * (3 - 2 * x)
            color = colors[plan.index[i]]
            ax.fill_between(x, top, top + mass[i, j], color=color, alpha=0.5, linewidth=0.3)
        ax.margins(x=0, y=0.01)
        ax.yaxis.set_inverted(True)
        ax.set_axis_off()
        return self

    def _draw_side(
        self, side: int, labels: pd.Index, masses: np.ndarray, colors: Colors
    ) -> np.ndarray:
        """Draw one sample's populations, and return where each starts."""
        room = np.maximum(masses, _LEAST_ROOM / len(masses)) + _GAP
        middles = room.cumsum() - room / 2 - room.sum() / 2
        outward, ha = (1, "left") if side else (-1, "right")
        shades = [colors[label] for label in labels]
        self.ax_.barh(middles, 0.03 * outward, masses, side, color=shades)
        x = side + 0.045 * outward
        for label, middle in zip(labels, middles, strict=True):
            self.ax_.text(x, middle, str(label), ha=ha, va="center", size=8, **PLAIN)
        name, above = short_names(self.names)[side], self.ax_.get_xaxis_transform()
        self.ax_.text(x, 1.01, name, ha=ha, transform=above, weight="bold", **PLAIN)
        return middles - masses / 2


def _untangle(mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Order rows and columns so that few bands cross: each near the mean of its partners."""
    rows, columns = np.flatnonzero(mass.any(axis=1)), np.flatnonzero(mass.any(axis=0))
    for _ in range(20):
        part = mass[np.ix_(rows, columns)]
        columns = columns[np.argsort(np.arange(len(rows)) @ part / part.sum(axis=0), stable=True)]
        part = mass[np.ix_(rows, columns)]
        rows = rows[np.argsort(part @ np.arange(len(columns)) / part.sum(axis=1), stable=True)]
    return rows, columns
