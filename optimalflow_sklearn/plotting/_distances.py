"""The distances between samples, and the tree that groups them."""

from collections.abc import Hashable, Sequence
from itertools import groupby
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import dendrogram, linkage
from scipy.spatial.distance import squareform
from sklearn.base import BaseEstimator

from .._data import short_names, thin
from ..gating import OptimalFlowClassifier
from ..templates import LINKAGES, CytometryMetaClusterer
from ._axes import get_axes, name_ticks
from ._models import split_model

_MAX_NAMES = 60
_OUTLINE = "#d55e00"


class SampleDistanceDisplay:
    """A heat map of the distances between samples, under their dendrogram.

    Parameters
    ----------
    distances : array-like of shape (n_samples, n_samples)
    names : sequence, default=None
        Of more than 60 samples, 60 are named.
    groups : array-like of shape (n_samples,), default=None
        Each sample's template, outlined and numbered on the diagonal; -1 for none.
    method : {"complete", "average", "single"}, default="complete"
        The linkage of the tree.

    Attributes
    ----------
    ax_, dendrogram_ax_, figure_, image_ : matplotlib Axes, Axes, Figure and AxesImage
    order_ : ndarray of shape (n_samples,)
        The samples' positions in `distances`, from left to right.

    Examples
    --------
    >>> from optimalflow_sklearn import CytometryMetaClusterer
    >>> from optimalflow_sklearn.datasets import make_cytometries
    >>> from optimalflow_sklearn.plotting import SampleDistanceDisplay
    >>> model = CytometryMetaClusterer().fit(*make_cytometries(random_state=0))
    >>> display = SampleDistanceDisplay.from_estimator(model)
    """

    def __init__(
        self,
        distances: ArrayLike,
        *,
        names: Sequence[Hashable] | None = None,
        groups: Sequence[int] | np.ndarray | None = None,
        method: str = "complete",
    ) -> None:
        self.distances = distances
        self.names = names
        self.groups = groups
        self.method = method

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, *, ax: Axes | None = None) -> Self:
        """Plot the training samples. For DBSCAN and HDBSCAN, the tree is single linkage.

        `estimator` is a fitted `CytometryMetaClusterer` or `OptimalFlowClassifier`, or a
        Pipeline that ends in one.
        """
        _, model = split_model(estimator, CytometryMetaClusterer, OptimalFlowClassifier)
        model = model if isinstance(model, CytometryMetaClusterer) else model.templates_
        method = model.clustering if model.clustering in LINKAGES else "single"
        return cls(
            model.distances_, names=list(model.samples_), groups=model.sample_labels_, method=method
        ).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the heat map on `ax`, with the tree above it and the scale to its right."""
        distances = np.asarray(self.distances, dtype=float)
        n = len(distances)
        if distances.shape != (n, n) or not np.allclose(distances, distances.T):
            raise ValueError("distances must be a symmetric square matrix, without NaN.")
        for name, values in {"names": self.names, "groups": self.groups}.items():
            if values is not None and len(values) != n:
                raise ValueError(f"{name} must have one entry for each of the {n} samples.")
        side = np.clip(3 + 0.14 * n, 5, 10)
        self.ax_ = ax = get_axes(ax, (side + 0.5, side + 0.6))
        self.figure_ = ax.figure
        self.dendrogram_ax_ = ax.inset_axes((0, 1.01, 1, 0.22))
        self.order_ = order = self._draw_tree(self.dendrogram_ax_, distances)
        self.image_ = ax.imshow(
            distances[np.ix_(order, order)], cmap="Blues_r", vmin=0, aspect="auto"
        )
        scale = ax.inset_axes((1.03, 0, 0.03, 1))
        self.figure_.colorbar(self.image_, cax=scale, label="Similarity distance")
        names = short_names(range(n) if self.names is None else self.names)
        ticks = thin(np.arange(n), _MAX_NAMES)
        shown = [names[i] for i in order[ticks]]
        name_ticks(ax.xaxis, shown, ticks, fontsize=8, rotation=90)
        name_ticks(ax.yaxis, shown, ticks, fontsize=8)
        if self.groups is not None:
            self._outline(np.asarray(self.groups)[order])
        return self

    def _draw_tree(self, ax: Axes, distances: np.ndarray) -> np.ndarray:
        ax.set(xlim=(-0.5, len(distances) - 0.5), xticks=[])
        ax.spines[["top", "right", "bottom"]].set_visible(False)
        ax.tick_params(labelsize=8)
        if len(distances) == 1:
            return np.arange(1)
        tree = dendrogram(linkage(squareform(distances, checks=False), self.method), no_plot=True)
        # SciPy puts the leaves at 5, 15, 25, ...
        x, y = (np.transpose(tree["icoord"]) - 5) / 10, np.transpose(tree["dcoord"])
        ax.plot(x, y, color="0.25", linewidth=1)
        ax.set_ylim(bottom=0)
        return np.array(tree["leaves"])

    def _outline(self, groups: np.ndarray) -> None:
        corner = -0.5
        box = {"facecolor": "white", "edgecolor": _OUTLINE, "boxstyle": "round,pad=0.15"}
        for group, members in groupby(groups):
            size = len(list(members))
            if group >= 0:
                square = Rectangle((corner, corner), size, size, fill=False, color=_OUTLINE, lw=1.5)
                self.ax_.add_patch(square)
                middle = corner + size / 2
                self.ax_.text(middle, middle, group, ha="center", va="center", size=8, bbox=box)
            corner += size
        self.ax_.set_xlabel("Samples, with each template's group outlined")
