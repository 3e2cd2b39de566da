"""Each training sample's version of a gate, as corresponding points of one shape."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import permutations, product
from typing import Self

import numpy as np

from ..._saving import saved
from ...gates import Axis, Ellipse, LinearScale, Polygon, Rectangle, Shape

_STEPS = (0.08, 0.04, 0.02, 0.01, 0.005, 0.0025)  # of the plot, by which a fit moves a point
_MOVES_A_STEP = 4
_MOST_POINTS = 40  # a freehand outline with more is moved only as a whole
_UNIT_SCALE = LinearScale(0.0, 1.0)


@saved
@dataclass(frozen=True)
class Examples:
    """A gate in all training samples.

    Attributes
    ----------
    shape : Shape
        The most typical one.
    offsets : ndarray of shape (n_samples, n_points, n_axes)
        From its positions to each sample's. NaN for a sample that lacks the gate.
    """

    shape: Shape
    offsets: np.ndarray

    @classmethod
    def of_shapes(cls, axes: Sequence[Axis], shapes: dict[int, Shape], n_samples: int) -> Self:
        """Collect shapes of one kind and size, whichever point each was begun at."""
        moved = {i: _on_axes(shape, axes) for i, shape in shapes.items()}
        centres = np.array([_finite(each.positions).mean(axis=0) for each in moved.values()])
        middle = np.abs(centres - np.median(centres, axis=0)).sum(axis=1).argmin()
        typical = list(moved.values())[middle]
        target = _finite(typical.positions)
        offsets = np.full((n_samples, *target.shape), np.nan)
        for i, shape in moved.items():
            gaps = (_finite(each) - target for each in _orderings(shape))
            offsets[i] = min(gaps, key=lambda gap: np.square(gap).sum())
        return cls(typical, offsets)

    @property
    def is_drawn(self) -> np.ndarray:
        """Which training samples have the gate."""
        return ~np.isnan(self.offsets[:, 0, 0])

    def mean(self, weights: np.ndarray) -> np.ndarray:
        """Return the offset of the barycenter: exactly zero for a point that never moved."""
        weights = weights[self.is_drawn] + 1e-100
        return np.tensordot(weights / weights.sum(), self.offsets[self.is_drawn], 1)

    def fit(self, cells: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Return the offset at which the shape best holds `members`, of cells at these positions.

        It starts from the barycenter, and a point moves only if that puts more cells right.
        """
        positions, best = self.shape.positions, self.mean(np.ones(len(self.offsets)))

        def errors(offset: np.ndarray) -> float:
            with suppress(ValueError):  # an ellipse may collapse on the way
                return np.count_nonzero(holds(self.shape, positions + offset, cells) != members)
            return np.inf

        least, moves = errors(best), list(_moves(self.shape))
        for step, _ in product(_STEPS, range(_MOVES_A_STEP)):
            for move, sign in product(moves, (step, -step)):
                if least and (found := errors(best + sign * move)) < least:
                    least, best = found, best + sign * move
        return best


def holds(shape: Shape, positions: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Tell which cells a shape takes once moved to `positions`. Cells are positions as well."""
    axes = tuple(Axis(axis.marker, _UNIT_SCALE) for axis in shape.axes)
    return type(shape)(axes, positions, shape.inside).contains(list(cells.T))


def place(axis: Axis, values: np.ndarray) -> np.ndarray:
    """Return where cells are drawn. Those piled on an edge lie just within it."""
    low, high = axis.scale.forward(axis.scale.limits)
    return np.clip(axis.scale.forward(values), low + 1e-9, high - 1e-9)


def _finite(positions: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(positions), 0, positions)


def _on_axes(shape: Shape, axes: Sequence[Axis]) -> Shape:
    moved = replace(shape, axes=tuple(axes))
    if not isinstance(shape, Rectangle):
        return moved
    # A side that took in the cells piled on its own plot's edge must still reach the edge.
    low, high = np.array([axis.scale.limits for axis in axes]).T
    points = np.array(shape.points)
    reaching = np.array([np.minimum(points[0], low), np.maximum(points[1], high)])
    is_open = np.isinf(shape.bounds) & np.isfinite(reaching)
    return replace(moved, points=np.where(is_open, reaching, points).tolist())


def _orderings(shape: Shape) -> Iterator[np.ndarray]:
    """Yield the positions in every order that draws the same shape."""
    positions = shape.positions
    if isinstance(shape, Polygon):
        for way, start in product((positions, positions[::-1]), range(len(positions))):
            yield np.roll(way, start, axis=0)
    elif isinstance(shape, Ellipse) and len(shape.axes) == 2:
        centre, radii = shape.frame
        yield positions
        for order, signs in product(permutations(radii), product((1, -1), repeat=2)):
            yield np.vstack([centre, centre + np.array(order) * np.array(signs)[:, None]])
    else:
        yield positions


def _moves(shape: Shape) -> Iterator[np.ndarray]:
    """Yield a step of the whole shape along each axis, then of each coordinate."""
    is_finite = np.isfinite(shape.points)
    for axis in np.eye(len(shape.axes)):
        yield axis * is_finite
    if len(is_finite) <= _MOST_POINTS:
        for place in np.flatnonzero(is_finite):
            yield (np.arange(is_finite.size) == place).reshape(is_finite.shape)
