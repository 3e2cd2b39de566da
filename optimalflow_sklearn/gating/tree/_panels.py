"""The panels of the training samples, and how like them a new sample is stained and reads."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._panel import Channel, Columns, channels_of, same_marker
from ..._runtime import list_some
from ...gates import Axis, detector_key
from ._blocks import choose_cells

LEVELS = (np.arange(200) + 0.5) / 200
_CELLS = 10_000  # enough for the quantiles of one marker
_BINS = 24
_TRACE = 1e-9


@dataclass(frozen=True)
class Profile:
    """A sample's channels, each on its own.

    Attributes
    ----------
    quantiles : ndarray of shape (n_channels, n_levels)
    n_cells : int
        The number of cells that those were taken from.
    settings : dict
        The instrument's, as `io.read_fcs` records them.
    """

    channels: tuple[Channel, ...]
    quantiles: np.ndarray
    n_cells: int
    settings: dict[str, Any]

    @classmethod
    def of_table(cls, table: pd.DataFrame) -> Self:
        measured = {
            channel: values
            for channel, values in zip(channels_of(table), Columns(table), strict=True)
            if values.dtype.kind in "fiu" and not (channel.bookkeeping or channel.is_counter)
        }
        channels = tuple(sorted(measured, key=lambda channel: channel.column))
        cells = choose_cells([measured[channel] for channel in channels], _CELLS)[1]
        cells = np.sort(np.where(np.isfinite(cells.T), cells.T, 0))  # where no gate is drawn
        steps, ranks = np.modf(LEVELS * (cells.shape[1] - 1))
        low, high = (
            cells.take(ranks.astype(int) + n, 1, mode="clip").astype(float) for n in (0, 1)
        )
        quantiles = low + steps * (high - low)
        return cls(channels, quantiles, cells.shape[1], table.attrs.get("instrument", {}))


@dataclass(frozen=True)
class PanelMatch:
    """A sample's channels against a panel's.

    Attributes
    ----------
    positions : dict
        The sample's position of each of the panel's channels that it has.
    lacking, added : list of str
        The markers that only the panel has, and only the sample.
    restained : dict
        How each column differs that has a marker of the panel on another detector, with another
        antibody, or with no name.
    moved : list of str
        Those of these columns that are on another detector.
    """

    positions: dict[int, int]
    lacking: list[str]
    added: list[str]
    restained: dict[str, str]
    moved: list[str]

    @classmethod
    def of_channels(cls, panel: Sequence[Axis], channels: Sequence[Channel]) -> Self:
        own = [Channel.parse(axis.marker, axis.detector) for axis in panel]
        # Some files name no marker at all, and most tables no detector.
        is_named = all(any(channel.marker for channel in each) for each in (own, channels))
        positions: dict[int, int] = {}
        restained, moved = {}, []
        for at, (axis, ours) in enumerate(zip(panel, own, strict=True)):
            if (found := axis._among(channels)) is None:
                continue
            positions[at] = channels.index(found)
            if is_named and detector_key(found.detector) != detector_key(ours.detector):
                restained[found.column] = f"has {found.name!r} on {found.detector!r}"
                moved.append(found.column)
            elif is_named and not same_marker(found, ours):
                restained[found.column] = f"has {found.name!r} for {ours.name!r}"
        lacking = [axis.marker for at, axis in enumerate(panel) if at not in positions]
        added = [c.column for at, c in enumerate(channels) if at not in positions.values()]
        return cls(positions, lacking, added, restained, moved)

    @property
    def n_differences(self) -> int:
        return len(self.lacking) + len(self.added) + len(self.restained)

    def describe(self) -> str:
        """Say what differs, to follow "it"."""
        told = [f"lacks {list_some(self.lacking)}"] * bool(self.lacking)
        told += [f"adds {list_some(self.added)}"] * bool(self.added)
        return list_some([*told, *self.restained.values()], quoted=False)

    def tell_nearest(self, like: Hashable) -> str:
        differs = self.describe() or "differs in nothing else"
        return f"The nearest panel is that of {like!r}, against which it {differs}."


@dataclass(frozen=True)
class TrainingPanel:
    """The training samples that have the same markers on the same detectors.

    Attributes
    ----------
    samples : ndarray of shape (n_samples,)
        Their positions among all training samples.
    quantiles : ndarray of shape (n_samples, n_channels, n_levels)
    edges, roots : ndarray of shape (n_channels, n_bins - 1) and (n_samples, n_channels, n_bins)
        Bins that the samples fill evenly, and the roots of each one's shares in them.
    """

    channels: tuple[Axis, ...]
    samples: np.ndarray
    quantiles: np.ndarray
    sizes: np.ndarray
    settings: tuple[dict[str, Any], ...]
    edges: np.ndarray
    roots: np.ndarray

    @classmethod
    def of_profiles(cls, profiles: dict[int, Profile]) -> Self:
        channels = _as_axes(next(iter(profiles.values())))
        matches = (PanelMatch.of_channels(channels, each.channels) for each in profiles.values())
        pairs = zip(profiles.values(), matches, strict=True)
        quantiles = np.array([each.quantiles[list(m.positions.values())] for each, m in pairs])
        sizes = np.array([each.n_cells for each in profiles.values()])
        settings = tuple(each.settings for each in profiles.values())
        return cls.of_quantiles(channels, np.array(list(profiles)), quantiles, sizes, settings)

    @classmethod
    def of_quantiles(
        cls,
        channels: tuple[Axis, ...],
        samples: np.ndarray,
        quantiles: np.ndarray,
        sizes: np.ndarray,
        settings: tuple[dict[str, Any], ...],
    ) -> Self:
        edges = np.quantile(np.hstack(list(quantiles)), np.arange(1, _BINS) / _BINS, axis=1).T
        roots = np.array([_roots(each, edges) for each in quantiles], np.float32)
        return cls(channels, samples, quantiles.astype(np.float32), sizes, settings, edges, roots)

    def select(self, chosen: np.ndarray) -> Self:
        parts = {n: getattr(self, n)[chosen] for n in ("samples", "quantiles", "sizes", "roots")}
        return replace(self, settings=tuple(compress(self.settings, chosen)), **parts)

    def match(self, profile: Profile) -> PanelMatch:
        return PanelMatch.of_channels(self.channels, profile.channels)

    def distances_to(self, profile: Profile, match: PanelMatch, power: float = 2) -> np.ndarray:
        """Return how unlike each training sample a sample reads, from 0 to 1.

        With a `power` of 2, one odd marker shows among many. With a low one it counts little.
        """
        ours, theirs = list(match.positions), list(match.positions.values())
        roots = _roots(profile.quantiles[theirs], self.edges[ours])
        return self._distances(self.roots[:, ours], roots, profile.n_cells, power)

    def distances(self) -> np.ndarray:
        """Return the same between the training samples."""
        pairs = zip(self.roots, self.sizes, strict=True)
        return np.array([self._distances(self.roots, *each, 2) for each in pairs])

    def _distances(
        self, ours: np.ndarray, theirs: np.ndarray, n_cells: int, power: float
    ) -> np.ndarray:
        """The squared Hellinger distance of each marker, less what chance gives so few cells.

        A stimulus changes how many cells are positive, and not the batch, so that share is free.
        """
        if not len(theirs):
            return np.ones(len(ours))
        chance = (_BINS - 1) / 8 * (1 / self.sizes + 1 / n_cells)
        overlap = np.maximum(_best_overlap(ours, theirs), _best_overlap(theirs, ours))
        return np.mean((1 - overlap - chance[:, None]).clip(0) ** power, axis=1) ** (1 / power)


def group_by_panel(profiles: Sequence[Profile]) -> list[TrainingPanel]:
    groups: dict[tuple[Axis, ...], dict[int, Profile]] = {}
    for i, each in enumerate(profiles):
        same = (p for p in groups if not PanelMatch.of_channels(p, each.channels).n_differences)
        groups.setdefault(next(same, _as_axes(each)), {})[i] = each
    return list(map(TrainingPanel.of_profiles, groups.values()))


def shares_below(quantiles: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the share of a marker's cells up to each of some values."""
    return np.interp(edges, quantiles, np.arange(len(quantiles)) / (len(quantiles) - 1))


def _best_overlap(roots: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return Bhattacharyya's overlap, once the cells above any one cut are weighed at will."""
    shared, shares = (np.cumsum(each, axis=-1, dtype=float) for each in (roots * others, roots**2))
    below = shared**2 / (shares + _TRACE)
    above = (shared[..., -1:] - shared) ** 2 / (shares[..., -1:] - shares + _TRACE)
    return np.sqrt((below + above).max(axis=-1))


def _roots(quantiles: np.ndarray, edges: np.ndarray) -> np.ndarray:
    below = np.reshape(list(map(shares_below, quantiles, edges)), edges.shape)
    return np.sqrt(np.diff(below, prepend=0, append=1).clip(0))


def _as_axes(profile: Profile) -> tuple[Axis, ...]:
    return tuple(Axis(channel.column, detector=channel.detector) for channel in profile.channels)
