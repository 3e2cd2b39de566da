"""Open the model of a tree that was saved in format 2, which averaged a study into one tree."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..._saving import saved
from ...gates import Axis, GatePath, GateTree
from ...gaussian import Mixture
from ...templates import CytometryMetaClusterer
from ._choice import Template
from ._frame import Frame
from ._model import GatedSample, TreeTemplates
from ._panels import LEVELS, TrainingPanel
from ._strategy import Strategy


@saved
@dataclass(frozen=True)
class Hierarchy:
    """Format 2's path for each training gate, and the gates that may stand open."""

    paths: dict[GatePath, GatePath]
    clean_ups: tuple[GatePath, ...]


def from_format_2(
    old: Any, clusterer: CytometryMetaClusterer, trees: Mapping[Hashable, GateTree]
) -> TreeTemplates:
    """Return one strategy, whose every template has the one tree."""
    axes, everyone = old.frame.axes, np.arange(len(old.totals))
    frame = Frame(axes, old.frame.atlas, old.frame.ranges, old.frame.batch.align)
    markers = {axis: marker for marker, own in old.spellings.items() for axis in own}

    def rename(axis: Axis) -> Axis:
        return replace(axis, marker=markers.get(axis, axis.marker), detector=None)

    samples = [
        GatedSample(
            name,
            0,
            int(size),
            dict(zip(frame.markers, sums, strict=True)),
            GateTree(dict(tree.with_axes(rename))),
            {},
        )
        for (name, tree), (size, *sums) in zip(trees.items(), old.totals.tolist(), strict=True)
    ]
    channels = tuple(
        Axis(marker, detector=old.spellings[marker][-1].detector) for marker in frame.markers
    )
    quantiles = np.array([_quantiles(mixture, axes) for mixture in clusterer.mixtures_])
    panel = TrainingPanel.of_quantiles(
        channels, everyone, quantiles, old.totals[:, 0], ({},) * len(samples)
    )
    strategy = Strategy(
        0, everyone, old.plots, old.ties, old.spellings, frame, old.hierarchy.clean_ups
    )
    templates = [Template(0, everyone, old.tree)] * len(clusterer.templates_)
    return TreeTemplates(samples, [panel], [np.inf], [strategy], templates, axes, is_pooled=True)


def _quantiles(mixture: Mixture, axes: tuple[Axis, ...]) -> list[np.ndarray]:
    """The format kept no quantiles of the markers, so take those of the populations' Gaussians."""
    widths = np.sqrt(np.diagonal(mixture.covariances, axis1=1, axis2=2)) + 1e-6
    found = []
    for axis, means, own in zip(axes, mixture.means.T, widths.T, strict=True):
        grid = np.linspace(np.min(means - 4 * own), np.max(means + 4 * own), 2_000)
        below = ndtr((grid[:, None] - means) / own) @ mixture.weights
        found.append(axis.scale.inverse(np.interp(LEVELS, below, grid)))
    return found
