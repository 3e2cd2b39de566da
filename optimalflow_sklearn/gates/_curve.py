"""Interpolate in a scale's table, several times as fast as by searching it."""

import numpy as np

_DROPPED_BITS = 41  # of double precision: what is left tells values 0.05% apart
_ONE = np.float64(1).view(np.int64)


class Curve:
    """Straight lines through rising points, level beyond the ends: what `np.interp` gives.

    The points must lie evenly near zero, and about evenly in the logarithm far from it. A value's
    first bits then say which of them it follows.
    """

    def __init__(self, values: np.ndarray, positions: np.ndarray) -> None:
        self.values, self.positions = values, positions
        self._slopes = np.append(np.diff(positions) / np.diff(values), 0)
        self._next = np.append(values[1:], np.inf)
        self._knee = 256 * np.diff(values).min()  # keeps the keys near zero few
        keys = self._keys(values)
        self._first_key = keys[0]
        numbers = np.arange(len(keys), dtype=np.int16)
        self._last_below = np.append(numbers[0], numbers[:-1].repeat(np.diff(keys)))

    def _keys(self, values: np.ndarray) -> np.ndarray:
        """Return whole numbers that never fall as the values rise."""
        sizes = (np.abs(values) / self._knee + 1).view(np.int64) - _ONE
        return (sizes >> _DROPPED_BITS) ^ (values.view(np.int64) >> 63)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the positions of finite values."""
        values = np.minimum(np.maximum(values, self.values[0]), self.values[-1])
        # "wrap" skips the check of bounds, which takes as long as the rest.
        at = self._last_below.take(self._keys(values) - self._first_key, mode="wrap").astype(int)
        while (is_past := values >= self._next.take(at, mode="wrap")).any():
            at += is_past
        values -= self.values.take(at, mode="wrap")
        values *= self._slopes.take(at, mode="wrap")
        return np.add(values, self.positions.take(at, mode="wrap"), out=values)
