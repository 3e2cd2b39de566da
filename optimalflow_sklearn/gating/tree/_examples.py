"""Each training sample's version of a gate, as corresponding points of one shape."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import permutations, product
from typing import Self

import numpy as np

from ..._data import thin
from ...gates import Axis, Ellipse, Polygon, Rectangle, Scale, Shape
from ._outlines import has_slid, trace

_STEPS = (0.08, 0.04, 0.02, 0.01, 0.005, 0.0025)  # of the plot, by which a fit moves a point
_MOVES_A_STEP = 4
_MOST_POINTS = 40  # a freehand outline with more is moved only as a whole
_OFF_PLOT = 0.05  # of the plot: a point farther past the cells piled on its edge counts as here
_FAR = 0.02  # of the plot
_MOST_VOTERS = 7
_MOSTLY = 0.75  # of the samples
SAME_PLACE = 1e-6  # of the plot: more than a file's rounding, and less than any drag


@dataclass(frozen=True)
class Examples:
    """A gate in all training samples.

    Attributes
    ----------
    shape : Shape
        The most typical one.
    positions : ndarray of shape (n_points, n_axes)
        That shape's.
    offsets : ndarray of shape (n_samples, n_points, n_axes)
        From those to each sample's. NaN for a sample that lacks the gate.
    is_exact : ndarray of shape (n_samples,)
        False where the gate is lacking, or was drawn otherwise and this shape was fitted to it.
    columns : tuple of int
        Which axis of the plot each of the shape's is.
    points : ndarray of shape (n_samples, n_points, n_axes) or None
        The exact shapes in data units, so that a copied gate has the very same values.
    corrections : tuple
        Each sample on which the lab corrected a model's gate, and whether that also teaches how
        the gate moves.
    origin, free : ndarray of shape (n_points, n_axes)
        For one new sample: the offset of its template's gate, and which coordinates may leave it.
    """

    shape: Shape
    positions: np.ndarray
    offsets: np.ndarray
    is_exact: np.ndarray
    columns: tuple[int, ...]
    points: np.ndarray | None = None
    corrections: tuple[tuple[int, bool], ...] = ()
    origin: np.ndarray | float = 0.0
    free: np.ndarray | None = None

    @classmethod
    def of_shapes(cls, axes: Sequence[Axis], shapes: dict[int, Shape], n_samples: int) -> Self:
        """Collect shapes of one kind and size, whichever point each was begun at."""
        moved = {i: _on_axes(shape, axes) for i, shape in shapes.items()}
        near = {i: shape.moved_to(_near_plot(shape)) for i, shape in moved.items()}
        centres = np.array([_finite(each.positions).mean(axis=0) for each in near.values()])
        middle = np.abs(centres - np.median(centres, axis=0)).sum(axis=1).argmin()
        typical = list(moved.values())[middle]
        target = _finite(_near_plot(typical))
        offsets = np.full((n_samples, *target.shape), np.nan)
        points = offsets.copy()
        for i, shape in near.items():
            gaps = [_finite(each) - target for each in _orderings(shape, shape.positions)]
            best = int(np.square(gaps).sum(axis=(1, 2)).argmin())
            offsets[i] = gaps[best]
            if not (best and isinstance(shape, Ellipse)):
                points[i] = list(_orderings(shape, np.array(moved[i].points)))[best]
        offsets[np.abs(offsets) < SAME_PLACE] = 0
        moves = (np.abs(offsets) > 0).any(axis=0)
        typical = typical.moved_to(np.where(moves, _near_plot(typical), typical.positions))
        is_exact = np.isin(np.arange(n_samples), list(shapes))
        return cls(typical, typical.positions, offsets, is_exact, tuple(range(len(axes))), points)

    @property
    def is_given(self) -> np.ndarray:
        """Which training samples have the gate from the lab."""
        return ~np.isnan(self.offsets[:, 0, 0])

    @property
    def is_drawn(self) -> np.ndarray:
        """Which of them teach every new sample, as a lone correction does not."""
        is_drawn = self.is_given
        for i, teaches in self.corrections:
            is_drawn[i] &= teaches
        return is_drawn

    @property
    def moves(self) -> np.ndarray:
        """Which coordinates may move: those that the lab moved."""
        return self._varies(self.is_drawn) if self.free is None else self.free

    def _varies(self, among: np.ndarray) -> np.ndarray:
        """A fitted shape is too rough to tell of each coordinate, so exact ones come first."""
        for chosen in (among & self.is_exact, among):
            if chosen.any() and (moved := np.ptp(self.offsets[chosen], axis=0) > SAME_PLACE).any():
                return moved
        return np.zeros(self.positions.shape, bool)

    def among(self, samples: np.ndarray) -> np.ndarray:
        """Tell which training samples are among these, and teach the gate."""
        is_among = np.zeros(len(self.offsets), bool)
        is_among[np.asarray(samples, int)] = True
        return self.is_drawn & is_among

    def within(
        self, groups: Sequence[np.ndarray], others: Sequence[np.ndarray], is_new_panel: bool = False
    ) -> Self:
        """Start from the median of the first group that has the gate, and move as that group does.

        Neither one sample nor another panel's can show that a gate stays. Then the `others` tell.
        """
        own = next(chosen for chosen in map(self.among, groups) if chosen.any())
        lenders = map(self.among, others) if own.sum() == 1 or is_new_panel else ()
        is_moved = any(self._varies(e).any() for e in (own, *lenders) if not self._is_copied(e))
        free = self._varies(self.is_drawn) & is_moved
        return replace(self, origin=_median(self.offsets[own]), free=free)

    def _is_copied(self, among: np.ndarray) -> bool:
        """A lab that tailors a gate for the odd sample does not follow the cells with it."""
        if not among.any():
            return True
        gaps = np.abs(self.offsets[among] - _median(self.offsets[among]))
        return bool(np.mean(gaps.max(axis=(1, 2)) < SAME_PLACE) > _MOSTLY)

    def as_corrected(self, samples: list[int]) -> Self:
        """Start from some corrections, and forget where the other samples have the gate."""
        offsets = np.full_like(self.offsets, np.nan)
        offsets[samples] = self.offsets[samples]
        origin = _median(offsets[samples])
        return replace(self, offsets=offsets, corrections=(), origin=origin, free=self.moves)

    def is_far(self, offset: np.ndarray) -> bool:
        """Tell whether the gate lies clearly beyond every place where the lab had it."""
        drawn = self.offsets[self.is_drawn]
        beyond = np.abs(offset - offset.clip(drawn.min(axis=0), drawn.max(axis=0)))
        return bool(np.any(beyond > _FAR + np.ptp(drawn, axis=0) / 2))

    def keep_fixed(self, offset: np.ndarray) -> np.ndarray:
        return np.where(self.moves, offset, self.origin)

    def shares(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Return weights that sum to one over the samples that have the gate."""
        weights = self.is_drawn * (np.asarray(weights, float) + 1e-100)
        return weights / weights.sum()

    def mean(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the offset of the barycenter."""
        offsets = np.where(np.isnan(self.offsets), 0, self.offsets)
        return self.keep_fixed((offsets.T @ self.shares(weights)).T)

    def median(self, weights: np.ndarray | float) -> np.ndarray:
        return self.keep_fixed(_median(self.offsets[self.is_drawn & (weights > 0)]))

    def own(self, sample: int) -> np.ndarray:
        """Return a training sample's offset, or the barycenter's if it lacks the gate."""
        return self.offsets[sample] if self.is_given[sample] else self.mean()

    def values(self, offset: np.ndarray | float) -> np.ndarray:
        """Return the points at an offset, in data units: exactly the lab's, where it drew there."""
        values = np.array(self.shape.moved_to(self.positions + offset).points)
        if self.points is not None:
            is_drawn_there = (np.abs(self.offsets - offset) < SAME_PLACE) & ~np.isnan(self.points)
            drawn = np.take_along_axis(self.points, is_drawn_there.argmax(axis=0)[None], 0)[0]
            values = np.where(is_drawn_there.any(axis=0), drawn, values)
        return values

    def holds(self, offset: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Tell which cells the gate takes at an offset, given their positions on the plot."""
        if self.columns != tuple(range(cells.shape[1])):
            cells = cells[:, self.columns]
        return self.shape._holds_at(self.positions + offset, cells)

    def fit(self, cells: np.ndarray, members: np.ndarray, like: Shape | None) -> np.ndarray:
        """Return the offset at which the shape best holds `members`, of cells at these positions.

        A polygon starts on the outline of `like`, a gate on the same markers, and any other shape
        at the barycenter. A point then moves only if that puts more cells right.
        """

        def errors(offset: np.ndarray) -> float:
            with suppress(ValueError):  # an ellipse may collapse on the way
                return float(np.count_nonzero(self.holds(offset, cells) != members))
            return np.inf

        best, moves = self.mean(), list(_moves(self.shape))
        if isinstance(self.shape, Polygon) and like is not None:
            outline = _on_axes(like, self.shape.axes).outline().clip(-_OFF_PLOT, 1 + _OFF_PLOT)
            best = trace(self.positions, outline) - self.positions
        least = errors(best)
        for step in _STEPS:
            for _ in range(_MOVES_A_STEP):
                before = least
                for move, sign in product(moves, (step, -step)):
                    if least and (found := errors(best + sign * move)) < least:
                        least, best = found, best + sign * move
                if least == before:
                    break
        return best


def corresponding(
    axes: Sequence[Axis], shapes: dict[int, Shape], own: Sequence[int]
) -> tuple[int, ...]:
    """Of shapes of one kind and size, return those whose points pair up with most of `own`'s."""
    if not isinstance(next(iter(shapes.values())), Polygon):
        return tuple(shapes)
    near = {shape: _near_plot(_on_axes(shape, axes)) for shape in set(shapes.values())}

    orderings = {shape: np.array(list(_orderings(shape, own))) for shape, own in near.items()}

    @cache
    def pairs_up(one: Shape, other: Shape) -> bool:
        ways = orderings[other]
        return not has_slid(near[one], ways[np.square(ways - near[one]).sum(axis=(1, 2)).argmin()])

    voters = [shapes[i] for i in thin(np.array([i for i in own if i in shapes]), _MOST_VOTERS)]
    usual = max(voters, key=lambda one: sum(pairs_up(one, other) for other in voters))
    return tuple(i for i, shape in shapes.items() if pairs_up(usual, shape))


def place(axis: Axis, values: np.ndarray) -> np.ndarray:
    """Return where cells are drawn. Those piled on an edge lie just within it."""
    low, high = _edges(axis.scale)
    return np.clip(axis.scale.forward(values), low + 1e-9, high - 1e-9)


@lru_cache(maxsize=256)
def _edges(scale: Scale) -> tuple[float, ...]:
    return tuple(scale.forward(scale.limits))


def _median(offsets: np.ndarray) -> np.ndarray:
    """Return the median over samples. On so few values, `np.median` takes ten times as long."""
    ordered = np.sort(offsets, axis=0)
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def _finite(positions: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(positions), 0, positions)


def _near_plot(shape: Shape) -> np.ndarray:
    """Return positions that hold the same cells, with none so far out as to drag a mean along.

    Zero on a log axis lies many plots away.
    """
    positions = shape.positions
    if not isinstance(shape, Rectangle | Polygon):
        return positions
    low, high = np.transpose([_edges(axis.scale) for axis in shape.axes])
    near = positions.clip(low - _OFF_PLOT, high + _OFF_PLOT)
    return np.where(np.isinf(positions), positions, near)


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


def _orderings(shape: Shape, positions: np.ndarray) -> Iterator[np.ndarray]:
    """Yield a shape's positions in every order that draws the same shape."""
    if isinstance(shape, Polygon):
        rolled = np.arange(len(positions)) - np.arange(len(positions))[:, None]
        yield from (*positions[rolled], *positions[::-1][rolled])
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
