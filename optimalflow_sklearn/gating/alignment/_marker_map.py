"""An increasing map of each marker: a shift and stretch, then a gentle bend."""

from dataclasses import dataclass
from typing import Self

import numpy as np

KNOTS = (-1.0, 0.0, 1.0)
SLOPE_RANGE = (0.2, 5.0)


@dataclass(frozen=True)
class MarkerMap:
    """Takes standardised cells into the common frame.

    Attributes
    ----------
    stretch, offset : ndarray of shape (n_markers,)
    bend : ndarray of shape (n_markers, 5), optional
        The coefficients of `segments`: the value at 0 and four positive slopes.
    """

    stretch: np.ndarray
    offset: np.ndarray
    bend: np.ndarray | None = None

    @classmethod
    def identity(cls, n_markers: int) -> Self:
        return cls(np.ones(n_markers), np.zeros(n_markers))

    def select(self, columns: np.ndarray) -> Self:
        bend = None if self.bend is None else self.bend[columns]
        return type(self)(self.stretch[columns], self.offset[columns], bend)

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        """Map (n_cells, n_markers), keeping the dtype."""
        moved = cells * self.stretch.astype(cells.dtype)
        moved += self.offset.astype(cells.dtype)
        if self.bend is None:
            return moved
        level, *slopes = self.bend.T.astype(cells.dtype)
        total, *others = parts = segments(moved)
        for slope, part in zip(slopes, parts, strict=True):
            part *= slope
        for part in (*others, level):
            total += part
        return total


def segments(values: np.ndarray) -> list[np.ndarray]:
    """Split values into the distance that they run, from 0, in each stretch between knots."""
    low, middle, high = KNOTS
    return [
        (values - low).clip(-np.inf, 0),
        values.clip(low, middle),
        values.clip(middle, high),
        (values - high).clip(0, np.inf),
    ]
