"""Samples and templates as ellipses."""

from collections.abc import Sequence
from typing import Self, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d import Axes3D
from numpy.typing import ArrayLike
from scipy.stats import chi2
from sklearn.base import BaseEstimator

from .._data import Panel
from ..gating import OptimalFlowClassifier
from ..gaussian import Mixture
from ..templates import CytometryMetaClusterer
from ._axes import (
    Colors,
    add_legend,
    choose_colors,
    get_axes,
    name_axes,
    population_entries,
    size_with_legend,
)
from ._colors import is_noise
from ._models import model_colors, split_model
from ._views import find_columns, informative_pairs

_Markers = Sequence[str | int] | None


class MixtureDisplay:
    """The ellipses, or in 3D ellipsoids, that hold 95% of each population's Gaussian.

    Parameters
    ----------
    mixture : Mixture
        A sample or a template.
    members : sequence of Mixture, default=()
        Drawn faintly behind it: the samples of a template, say.
    markers : sequence of 2 or 3 names or positions, default=None
        By default, the two that best part the populations.
    marker_names : sequence of str, default=None
        The names of all the mixture's markers.
    colors : dict, default=None
        From label to colour; by default `population_colors` of the labels drawn.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from optimalflow_sklearn.datasets import make_cytometries
    >>> from optimalflow_sklearn.plotting import MixtureDisplay
    >>> X, y = make_cytometries(n_samples=1, random_state=0)
    >>> display = MixtureDisplay.from_predictions(X, y, markers=[0, 1, 2])
    """

    def __init__(
        self,
        mixture: Mixture,
        *,
        members: Sequence[Mixture] = (),
        markers: _Markers = None,
        marker_names: Sequence[str] | None = None,
        colors: Colors | None = None,
    ) -> None:
        self.mixture = mixture
        self.members = members
        self.markers = markers
        self.marker_names = marker_names
        self.colors = colors

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        template: int = 0,
        *,
        markers: _Markers = None,
        ax: Axes | None = None,
    ) -> Self:
        """Plot a template over the samples that it was built from.

        `estimator` is a fitted `CytometryMetaClusterer` or `OptimalFlowClassifier`, or a
        Pipeline that ends in one. `template` is an index into its templates.
        """
        _, model = split_model(estimator, CytometryMetaClusterer, OptimalFlowClassifier)
        groups = model if isinstance(model, CytometryMetaClusterer) else model.templates_
        if template not in range(len(groups.templates_)):
            raise ValueError(
                f"template must be from 0 to {len(groups.templates_) - 1}, got {template!r}."
            )
        return cls(
            groups.templates_[template],
            members=[groups.mixtures_[i] for i in groups._members(template)],
            markers=informative_pairs(groups.templates_, 1)[0] if markers is None else markers,
            marker_names=Panel.of_estimator(model).markers,
            colors=model_colors(model),
        ).plot(ax)

    @classmethod
    def from_predictions(
        cls,
        X: ArrayLike,
        y: ArrayLike,
        *,
        markers: _Markers = None,
        colors: Colors | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Plot the populations `y` of the cells `X`, of shape (n_cells, n_markers)."""
        mixture, names = Mixture.from_cells(X, y), Panel.of_table(cls, X).markers
        return cls(mixture, markers=markers, marker_names=names, colors=colors).plot(ax)

    def plot(self, ax: Axes | None = None, *, legend: bool = True) -> Self:
        """Draw on `ax`, which for three markers needs `projection="3d"`."""
        n_markers = self.mixture.means.shape[1]
        names = [f"x{i}" for i in range(n_markers)]
        names = names if self.marker_names is None else list(self.marker_names)
        if len(names) != n_markers:
            raise ValueError(f"marker_names must name {n_markers} markers, got {len(names)}.")
        markers = informative_pairs([self.mixture], 1)[0] if self.markers is None else self.markers
        columns = find_columns(markers, names, sizes=(2, 3))
        is_3d = len(columns) == 3
        if ax is not None and is_3d != (ax.name == "3d"):
            raise ValueError('Three markers need axes with projection="3d", and two plain axes.')
        labels = [label for each in (self.mixture, *self.members) for label in each.labels]
        colors = choose_colors(labels, self.colors)
        entries = population_entries(colors)
        if len(self.members):
            entries.append(("Template", Line2D([], [], color="0.2", linewidth=1.6)))
            entries.append(("Its samples", Line2D([], [], color="0.6", linewidth=0.6)))

        size = size_with_legend([name for name, _ in entries] if legend else [])
        size = (size[0] + 1, size[1] + 0.5) if is_3d else size
        self.ax_ = get_axes(ax, size, projection="3d" if is_3d else None)
        self.figure_ = self.ax_.figure
        for member in self.members:
            self._draw(member, columns, colors, faint=True)
        self._draw(self.mixture, columns, colors, faint=False)
        name_axes(self.ax_, [names[column] for column in columns])
        if is_3d:
            cast(Axes3D, self.ax_).set_box_aspect(None, zoom=0.88)  # or names are cut off
            self.ax_.locator_params(nbins=4)
            self.ax_.tick_params(labelsize=8)
        if legend:
            add_legend(self.ax_, entries, x=1.08 if is_3d else 1.01)
        return self

    def _draw(self, mixture: Mixture, columns: list[int], colors: Colors, faint: bool) -> None:
        for k in np.argsort(-mixture.weights)[: np.count_nonzero(mixture.weights)]:
            covariance = mixture.covariances[k][np.ix_(columns, columns)]
            points = _outline(mixture.means[k, columns], covariance)
            color = colors[mixture.labels[k]]
            # Noise spreads wide, and would hide the populations.
            is_behind = is_noise(mixture.labels[k])
            strength = (0.3 if faint else 1) * (0.4 if is_behind else 1)
            if len(columns) == 2:
                width, layer = 0.4 + 1.2 * strength, 1 if is_behind else 2
                self.ax_.plot(*points, color=color, alpha=strength, linewidth=width, zorder=layer)
            else:
                ax, alpha = cast(Axes3D, self.ax_), 0.5 * strength**2.5
                ax.plot_surface(*points, color=color, alpha=alpha, linewidth=0, shade=False)


def _outline(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the boundary of the 95% region: shape (2, n_points) or (3, n_rows, n_columns)."""
    if len(mean) == 2:
        angle = np.linspace(0, 2 * np.pi, 65)
        sphere = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    else:
        u, v = np.meshgrid(np.linspace(0, 2 * np.pi, 21), np.linspace(0, np.pi, 11))
        sphere = np.stack([np.cos(u) * np.sin(v), np.sin(u) * np.sin(v), np.cos(v)], axis=-1)
    variances, axes = np.linalg.eigh(covariance)
    radii = np.sqrt(chi2.ppf(0.95, len(mean)) * variances.clip(0))
    return np.moveaxis(mean + (sphere * radii) @ axes.T, -1, 0)
