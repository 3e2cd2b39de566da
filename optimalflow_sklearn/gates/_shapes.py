"""The shapes of gates. Each is a few points on its axes, so that all move in the same way."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Self

import numpy as np
from flowutils.gating import points_in_polygon
from numpy.typing import ArrayLike

from ._axis import Axis
from ._grid import INSIDE, NEAR_EDGE, Grid
from ._scales import LinearScale, Scale

# FlowJo does not save the curve of a curly quadrant. This is CytoML's: 0.001 d^2 on 255 channels.
_CURL = 0.255
_CURVE_POINTS = 128  # of an outline: within 0.03% of an ellipse's radius
_HAIR = 1e-9  # of a plot: above rounding error, and below anything drawn
_ON_EDGE = np.array([1e-13, 6.18e-14])  # of a position, in a direction that no drawn edge has
_UNIT_AXIS = Axis("position", LinearScale(0.0, 1.0))
_LARGEST_SINGLE = 1e38
_LEAST_FOR_GRID = 16_000  # cells: fewer do not repay making one
_FAR = 2.0  # the position at which an outline closes an open side: a plot's length outside it


@dataclass(frozen=True, init=False)
class Shape(ABC):
    """A region of a plot.

    Parameters
    ----------
    axes : sequence of Axis
    points : array-like of shape (n_points, n_axes)
        In data units. Each kind of shape says what its points are.
    inside : bool, default=True
        False for a gate that takes the cells outside the shape.
    """

    axes: tuple[Axis, ...] = field(hash=False)  # slow, and the points tell shapes apart
    points: tuple[tuple[float, ...], ...]
    inside: bool

    def __init__(self, axes: Sequence[Axis], points: ArrayLike, inside: bool = True) -> None:
        values = np.array(points, dtype=float)
        if values.ndim != 2 or not values.shape[1] == len(axes) > 0 or np.isnan(values).any():
            raise ValueError("A shape's points need one number for each of its axes.")
        rows = tuple(map(tuple, values.tolist()))
        vars(self).update(axes=tuple(axes), points=rows, inside=inside)
        self._check(values)

    @classmethod
    def from_positions(
        cls, axes: Sequence[Axis], positions: ArrayLike, inside: bool = True
    ) -> Self:
        """Return the shape whose points lie at these positions on the axes' scales."""
        columns = zip(axes, np.asarray(positions, float).T, strict=True)
        points = np.column_stack([axis.scale.inverse(column) for axis, column in columns])
        return cls(axes, points, inside)

    @property
    def positions(self) -> np.ndarray:
        """The points on the axes' scales, of shape (n_points, n_axes). Open sides are infinite."""
        return _place_points(self, False).copy()

    def moved_to(self, positions: ArrayLike) -> Self:
        """Return the shape with new `positions`. A coordinate that stays keeps its exact value."""
        moved = self.from_positions(self.axes, positions).points
        points = np.where(np.asarray(positions) == self.positions, self.points, moved)
        return replace(self, points=points.tolist())

    def contains(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        """Tell which cells the gate takes, given their values on each axis, in data units."""
        found = self._encloses(columns)
        return found if self.inside else ~(found | np.isnan(columns).any(axis=0))

    def _holds_at(self, positions: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Like `contains` for the shape at other `positions`, given the cells' finite positions."""
        shape = type(self)([_UNIT_AXIS] * len(self.axes), positions, self.inside)
        return shape.contains(list(cells.T))

    @abstractmethod
    def outline(self) -> np.ndarray:
        """Return the corners of a polygon that draws a shape of two axes, as positions."""

    @abstractmethod
    def _check(self, points: np.ndarray) -> None: ...

    @abstractmethod
    def _encloses(self, columns: Sequence[np.ndarray]) -> np.ndarray: ...

    def _place(self, columns: Sequence[np.ndarray], pile: bool = True) -> np.ndarray:
        pairs = ((a.scale, np.asarray(v, float)) for a, v in zip(self.axes, columns, strict=True))
        return np.column_stack([s.forward(np.clip(v, *s.limits) if pile else v) for s, v in pairs])

    def _open(self, box: ArrayLike) -> np.ndarray:
        """Open the sides of a box that reach past where cells pile up."""
        (low, high), limits = np.asarray(box), np.array([a.scale.limits for a in self.axes]).T
        return np.where([low <= limits[0], high >= limits[1]], [[-np.inf], [np.inf]], [low, high])

    def _near(self, columns: Sequence[np.ndarray], box: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells within a box, and their positions: scales are slow, so place few."""
        found = np.ones(len(columns[0]), bool)
        for values, low, high in zip(columns, *self._open(box), strict=True):
            found &= (values >= low) & (values <= high)
        rows = np.flatnonzero(found)
        return found, self._place([values.take(rows) for values in columns])


@lru_cache(maxsize=1024)
def _place_points(shape: Shape, pile: bool) -> np.ndarray:
    return shape._place(list(np.transpose(shape.points)), pile)


class Rectangle(Shape):
    """A range, rectangle or quadrant. `points` are its lower and upper bounds, infinite if open.

    It holds the cells at a lower bound, and not those at an upper one.
    """

    @property
    def bounds(self) -> np.ndarray:
        """The points, with each side open that takes in the cells piled on the plot's edge."""
        return self._open(self.points)

    def outline(self) -> np.ndarray:
        """Return the four corners as positions. A range spans the height of the plot."""
        (left, right), *rest = np.clip(self.positions, 1 - _FAR, _FAR).T
        bottom, top = rest[0] if rest else (1 - _FAR, _FAR)
        return np.array([[left, bottom], [right, bottom], [right, top], [left, top]])

    def _check(self, points: np.ndarray) -> None:
        if len(points) != 2:
            raise ValueError("A rectangle needs two points: its lower and its upper bounds.")

    def _encloses(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        return _between(columns, self.bounds)

    def _holds_at(self, positions: np.ndarray, cells: np.ndarray) -> np.ndarray:
        return _between(list(cells.T), positions) == self.inside


def _between(columns: Sequence[np.ndarray], bounds: np.ndarray) -> np.ndarray:
    found = np.ones(len(columns[0]), bool)
    for values, low, high in zip(columns, *bounds, strict=True):
        found &= values >= _rounded_up(low, values)
        if high < np.inf:
            found &= values < _rounded_up(high, values)
    return found


def _rounded_up(bound: np.float64, values: np.ndarray) -> np.floating:
    """Return a bound that parts the values alike, and spares converting them to its precision."""
    if values.dtype != np.float32 or not abs(bound) < _LARGEST_SINGLE:
        return bound
    near = np.float32(bound)
    return near if near >= bound else np.nextafter(near, np.float32(np.inf))


class Polygon(Shape):
    """A polygon. `points` are its vertices, and its edges are straight on the axes' scales."""

    def outline(self) -> np.ndarray:
        """Return the vertices as positions. One beyond the cells piled on an edge lies there."""
        return _place_points(self, True).copy()

    def _check(self, points: np.ndarray) -> None:
        if len(self.axes) != 2 or len(points) < 3 or not np.isfinite(points).all():
            raise ValueError("A polygon needs two axes and at least three finite vertices.")

    def _encloses(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        if len(columns[0]) < _LEAST_FOR_GRID:
            return self._test_each(columns)
        boxes = _grid(tuple(axis.scale for axis in self.axes), self.outline().tobytes()).look_up(
            *columns
        )
        found, rows = boxes == INSIDE, np.flatnonzero(boxes == NEAR_EDGE)
        found[rows] = self._test_each([values.take(rows) for values in columns])
        return found

    def _test_each(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        found, cells = self._near(columns, [np.min(self.points, 0), np.max(self.points, 0)])
        # Cells piled on the plot's edge are within a polygon that reaches it, not on its border.
        low, high = np.transpose([axis.scale.forward(axis.scale.limits) for axis in self.axes])
        if len(cells):
            np.clip(cells, low + _HAIR, high - _HAIR, out=cells)
            found[found] = points_in_polygon(self.outline(), cells)
        return found

    def _holds_at(self, positions: np.ndarray, cells: np.ndarray) -> np.ndarray:
        if not len(cells) or isinstance(self, ClosedPolygon):
            return super()._holds_at(positions, cells)
        return points_in_polygon(*map(np.ascontiguousarray, (positions, cells))) == self.inside


@lru_cache(maxsize=64)
def _grid(scales: tuple[Scale, ...], corners: bytes) -> Grid:
    return Grid(scales, np.frombuffer(corners).reshape(-1, 2))


class ClosedPolygon(Polygon):
    """A polygon that also holds every cell on its edges, as those of Gating-ML do."""

    def _test_each(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        found, cells = self._near(columns, [np.min(self.points, 0), np.max(self.points, 0)])
        corners = self.outline()
        if len(cells):
            inside = points_in_polygon(corners, cells)
            # A cell on an edge is inside after a step to one side or the other, however it rounds.
            step = _ON_EDGE * (np.abs(cells) + np.median(np.abs(corners), axis=0))
            for sign in (1, -1):
                if len(rows := np.flatnonzero(~inside)):
                    inside[rows] = points_in_polygon(corners, cells[rows] + sign * step[rows])
            rows = np.flatnonzero(~inside & np.isin(cells[:, 0], corners[:, 0]))
            inside[rows] = np.isin(cells[rows] @ [1, 1j], corners @ [1, 1j])
            found[found] = inside
        return found


class Ellipse(Shape):
    """An ellipse on the axes' scales. `points` are its centre and an end of each of its axes.

    The ends may be those of any conjugate diameters, so a stretch of the points is a stretch of
    the ellipse.
    """

    def outline(self) -> np.ndarray:
        """Return points around the ellipse, as positions."""
        angles = np.linspace(0, 2 * np.pi, _CURVE_POINTS, endpoint=False)
        centre, radii = self.frame
        return centre + np.column_stack([np.cos(angles), np.sin(angles)]) @ radii

    @property
    def frame(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre's position, and a row for the step from it to each end."""
        positions = self.positions
        return positions[0], positions[1:] - positions[0]

    def _check(self, points: np.ndarray) -> None:
        is_whole = len(points) == len(self.axes) + 1 and np.isfinite(self.positions).all()
        if not is_whole or np.linalg.matrix_rank(self.frame[1]) < len(self.axes):
            raise ValueError("An ellipse needs a centre, and an end of each axis apart from it.")

    def _encloses(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        centre, radii = self.frame
        reach = np.linalg.norm(radii, axis=0) * (1 + _HAIR)  # rounding must not cut the rim
        box = Rectangle.from_positions(self.axes, [centre - reach, centre + reach])
        found, cells = self._near(columns, box.points)
        found[found] = np.square((cells - centre) @ np.linalg.inv(radii)).sum(axis=1) <= 1
        return found


class Hyperboloid(Shape):
    """What a Gating-ML ellipsoid is if its covariance matrix has a negative eigenvalue.

    `points` are those of an `Ellipse`, and then again its first ends: those of the axes along
    which the shape widens without end.
    """

    def outline(self) -> np.ndarray:
        """Return points along both branches, as positions."""
        centre, (along, across), _ = self.frame
        reach = np.arcsinh(2 * _FAR / min(np.linalg.norm(along), np.linalg.norm(across)))
        steps = np.linspace(-reach, reach, _CURVE_POINTS)[:, None]
        branch = np.sinh(steps) * along + np.cosh(steps) * across
        return centre + np.vstack([branch, -branch])

    @property
    def frame(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The centre's position, the step from it to each end, and -1 or 1 for each of those."""
        positions, n = self.positions, len(self.axes)
        signs = np.where(np.arange(n) < len(positions) - n - 1, -1, 1)
        return positions[0], positions[1 : n + 1] - positions[0], signs

    def _check(self, points: np.ndarray) -> None:
        if not len(self.axes) + 1 < len(points) <= 2 * len(self.axes):
            raise ValueError("A hyperboloid must widen along some of its axes, and not along all.")
        Ellipse(self.axes, points[: len(self.axes) + 1])

    def _encloses(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        centre, radii, signs = self.frame
        with np.errstate(invalid="ignore"):
            return np.square((self._place(columns) - centre) @ np.linalg.inv(radii)) @ signs <= 1


class CurlyQuadrant(Shape):
    """A quadrant whose upper arm bends right, and whose right arm bends up.

    `points` are those of the straight quadrant: lower and upper bounds, one infinite on each axis.
    """

    def outline(self) -> np.ndarray:
        """Return the centre, the two arms and the far corner, as positions."""
        centre, is_high = self._corner()
        corner = np.where(is_high, _FAR, 1 - _FAR)
        steps = np.linspace(0, 1, _CURVE_POINTS)[:, None] * (corner - centre)
        bends = self._bends(steps, centre)
        across = np.column_stack([steps[:, 0], bends[:, 1]])
        upright = np.column_stack([bends[:, 0], steps[:, 1]])
        return np.vstack([centre + across, corner, centre + upright[:0:-1]])

    @staticmethod
    def _bends(offsets: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Return how far each axis's cut has moved, at these offsets along the other axis."""
        # The arms would meet far outside the plot, so they stop bending at its edge.
        return _CURL * np.clip(offsets, 0, np.maximum(1 - centre, 0))[:, ::-1] ** 2

    def _corner(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.positions[0], self.positions[1]
        return np.where(np.isfinite(low), low, high), np.isfinite(low)

    def _check(self, points: np.ndarray) -> None:
        if points.shape != (2, 2) or (np.isfinite(points).sum(axis=0) != 1).any():
            raise ValueError("A curly quadrant needs one bound on each of two axes.")

    def _encloses(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        centre, is_high = self._corner()
        offsets = self._place(columns) - centre
        bends = self._bends(offsets, centre)
        return np.where(is_high, offsets >= bends, offsets < bends).all(axis=1)
