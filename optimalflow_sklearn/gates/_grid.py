"""Settle most cells of a polygon by looking them up, since scales and edges are slow.

A value's first 16 bits in single precision say which band of its axis it is in. Two bands make a
box, and a box that no edge comes near is wholly inside the polygon or wholly outside.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flowutils.gating import points_in_polygon

from ._scales import Scale

OUTSIDE, INSIDE, NEAR_EDGE = 0, 1, 2
_BANDS = 96  # across the polygon
_KEYS = 2**16
_ROUNDING = 1e-6, 1e-8  # of a value and of a position: more than either is ever off by


class _Bands(NamedTuple):
    """The band of each key, and the positions between which each band lies."""

    of_key: np.ndarray
    lows: np.ndarray
    highs: np.ndarray


class Grid:
    """The boxes around a polygon, whose corners are positions on two scales."""

    def __init__(self, scales: Sequence[Scale], corners: np.ndarray) -> None:
        across, up = map(_divide, scales, corners.T)
        x, y = (np.append(each.highs[0], each.lows[1:]) for each in (across, up))
        points = np.column_stack([np.repeat(x, len(y)), np.tile(y, len(x))])
        inside = points_in_polygon(corners, points).reshape(len(x), len(y))
        self._boxes = np.where(_touched(corners, across, up), NEAR_EDGE, inside).astype(np.uint8)
        self._across, self._up = across.of_key * np.uint16(len(y)), up.of_key

    def look_up(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return `OUTSIDE`, `INSIDE` or `NEAR_EDGE` for each cell, given in data units."""
        boxes = self._across.take(first_bits(x), mode="wrap")  # which skips the check of bounds
        boxes += self._up.take(first_bits(y), mode="wrap")
        return self._boxes.take(boxes, mode="wrap")


def first_bits(values: np.ndarray) -> np.ndarray:
    """Return each value's key: its first 16 bits in single precision."""
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32, copy=False).view(np.uint32) >> 16


def _divide(scale: Scale, corners: np.ndarray) -> _Bands:
    """Cut an axis about evenly across the corners. The first and last band go on for ever."""
    # Negative values' keys run backwards, so they are ranked first: from -32768, with -0 at -1.
    half, (low, high) = _KEYS // 2, scale.limits
    keys = first_bits(scale.inverse(np.linspace(corners.min(), corners.max(), _BANDS))).astype(int)
    ranks = np.where(keys < half, keys, half - 1 - keys)
    ranks = np.unique(np.append(ranks, ranks.max() + 1).clip(-0x7F00, 0x7F00))  # all finite
    cuts = np.sign(ranks) * (np.abs(ranks).astype(np.uint32) << 16).view(np.float32).astype(float)
    sizes = np.diff(ranks, prepend=-half, append=half)
    ranked = np.repeat(np.arange(len(sizes), dtype=np.uint16), sizes)
    slack = _ROUNDING[0] * np.abs(cuts) + np.finfo(np.float32).tiny
    lows, highs = scale.forward(np.clip([cuts - slack, cuts + slack], low, high))
    return _Bands(
        np.concatenate([ranked[half:], ranked[half - 1 :: -1]]),
        np.append(-np.inf, lows - _ROUNDING[1] * (1 + np.abs(lows))),
        np.append(highs + _ROUNDING[1] * (1 + np.abs(highs)), np.inf),
    )


def _touched(corners: np.ndarray, across: _Bands, up: _Bands) -> np.ndarray:
    """Tell which boxes an edge meets, by where it enters and leaves each row of them."""
    starts, ends = corners, np.roll(corners, -1, axis=0)
    bottom, top = np.sort([starts[:, 1], ends[:, 1]], axis=0)[..., None]
    edges, rows = np.nonzero((bottom <= up.highs) & (top >= up.lows))
    (x, y), (width, height) = starts[edges].T, (ends - starts)[edges].T
    with np.errstate(all="ignore"):
        parts = np.where(height, ([up.lows[rows], up.highs[rows]] - y) / height, [[0], [1]])
    left, right = np.sort(x + parts.clip(0, 1) * width, axis=0)
    steps = np.zeros((len(across.lows) + 1, len(up.lows)), int)
    np.add.at(steps, (across.highs.searchsorted(left), rows), 1)
    np.add.at(steps, (across.lows.searchsorted(right, "right"), rows), -1)
    return steps.cumsum(axis=0)[:-1] > 0
