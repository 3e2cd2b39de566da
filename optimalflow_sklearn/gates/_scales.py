"""The scales of a plot's axes. Each takes data units to positions, 0 to 1 across the plot."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from flowutils import transforms
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ._curve import Curve

_LN10 = np.log(10)
_BIEX_CHANNELS = 4096  # FlowJo tabulates its curve at this many steps
_MOST_DECADES = 30  # beyond any instrument, and far from overflow
_LARGEST = 1e30  # the same, as a value
_NO_WIDTH = 1e-7  # the logicle is then an arcsinh, on which FlowUtils fails near zero
_TICK_GAP = 0.07  # of the axis: room for a label


class Scale(ABC):
    """An increasing map from data units to positions, which goes on past the plot's ends."""

    def __post_init__(self) -> None:
        if not (all(abs(value) < _LARGEST for value in vars(self).values()) and self._is_valid()):
            raise ValueError(f"{self} is not a scale: its parameters are out of range.")

    def forward(self, values: ArrayLike) -> np.ndarray:
        """Return the positions of values. Infinite and missing ones stay as they are."""
        return _where_finite(self._forward, values)

    def inverse(self, positions: ArrayLike) -> np.ndarray:
        """Return the values at positions. Infinite and missing ones stay as they are."""
        return _where_finite(self._inverse, positions)

    @property
    def limits(self) -> tuple[float, float]:
        """The values beyond which cells pile up on the plot's edge, and are gated there."""
        return -np.inf, np.inf

    def ticks(self) -> np.ndarray:
        """Return round values to label within the plot: zero and powers of ten, well apart."""
        powers = 10.0 ** np.arange(_MOST_DECADES, -7, -1)
        values = np.concatenate([[0], powers, -powers])
        kept: dict[float, float] = {}
        for value, position in zip(values, self.forward(values), strict=True):
            is_apart = all(abs(position - other) >= _TICK_GAP for other in kept.values())
            if is_apart and -1e-6 <= position <= 1 + 1e-6:
                kept[value] = position
        return np.array(sorted(kept))

    @abstractmethod
    def _is_valid(self) -> bool: ...

    @abstractmethod
    def _forward(self, values: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _inverse(self, positions: np.ndarray) -> np.ndarray: ...


def _where_finite(function: Callable[[np.ndarray], np.ndarray], values: ArrayLike) -> np.ndarray:
    result = np.asarray(values, dtype=float)
    finite = np.isfinite(result)
    with np.errstate(over="ignore"):
        if result.size and finite.all():
            return function(result.ravel()).reshape(result.shape)
        result = result.copy()
        if finite.any():
            result[finite] = function(result[finite])
    return result


@dataclass(frozen=True)
class LinearScale(Scale):
    """A linear axis from `low` to `high`."""

    low: float = 0.0
    high: float = 262144.0

    def ticks(self) -> np.ndarray:
        """Return up to six round values within the plot."""
        rough = (self.high - self.low) / 5
        steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
        step = steps[np.argmax(steps >= rough)]
        return step * np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1)

    def _is_valid(self) -> bool:
        return self.low < self.high

    def _forward(self, values: np.ndarray) -> np.ndarray:
        return (values - self.low) / (self.high - self.low)

    def _inverse(self, positions: np.ndarray) -> np.ndarray:
        return self.low + positions * (self.high - self.low)


@dataclass(frozen=True)
class LogScale(Scale):
    """A logarithmic axis from `offset`. Lower values pile up there if `floored`, as in FlowJo."""

    offset: float = 1.0
    decades: float = 4.5
    floored: bool = True

    @property
    def limits(self) -> tuple[float, float]:
        """The values beyond which cells pile up on the plot's edge, and are gated there."""
        return self.offset if self.floored else -np.inf, np.inf

    def _is_valid(self) -> bool:
        return self.offset > 1 / _LARGEST and 0 < self.decades <= _MOST_DECADES

    def _forward(self, values: np.ndarray) -> np.ndarray:
        return np.log10(np.maximum(values / self.offset, 1 / _LARGEST)) / self.decades

    def _inverse(self, positions: np.ndarray) -> np.ndarray:
        return self.offset * 10 ** (positions * self.decades)


@dataclass(frozen=True)
class ArcsinhScale(Scale):
    """Gating-ML's fasinh: `t` is the top, over `m` decades and `a` further negative ones."""

    t: float = 262144.0
    m: float = 4.5
    a: float = 0.0

    def _is_valid(self) -> bool:
        return self.t > 0 and 0 < self.m <= _MOST_DECADES and -self.m < self.a <= _MOST_DECADES

    def _forward(self, values: np.ndarray) -> np.ndarray:
        decades = np.arcsinh(values * np.sinh(self.m * _LN10) / self.t) / _LN10
        return (decades + self.a) / (self.m + self.a)

    def _inverse(self, positions: np.ndarray) -> np.ndarray:
        decades = positions * (self.m + self.a) - self.a
        return np.sinh(decades * _LN10) * self.t / np.sinh(self.m * _LN10)


@dataclass(frozen=True)
class _LinearNearZero(Scale):
    t: float = 262144.0
    w: float = 0.5
    m: float = 4.5
    a: float = 0.0

    def _is_valid(self) -> bool:
        is_sized = self.t > 1 / _LARGEST and 0 < self.m <= _MOST_DECADES
        return is_sized and 0 <= self.w < self.m and -self.w <= self.a <= self.m

    def _call(self, function: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
        return function(values[:, None], [0], t=self.t, m=self.m, w=self.w, a=self.a)[:, 0]


@dataclass(frozen=True)
class LogicleScale(_LinearNearZero):
    """The logicle scale: top `t`, `m` decades of which `w` are linear, and `a` negative ones."""

    def _forward(self, values: np.ndarray) -> np.ndarray:
        if self.w < _NO_WIDTH:
            return ArcsinhScale(self.t, self.m, self.a)._forward(values)
        return self._call(transforms.logicle, values)

    def _inverse(self, positions: np.ndarray) -> np.ndarray:
        return self._call(transforms.logicle_inverse, positions)


@dataclass(frozen=True)
class HyperlogScale(_LinearNearZero):
    """The hyperlog scale: top `t`, `m` decades of which `w` are linear, and `a` negative ones."""

    def _is_valid(self) -> bool:
        return self.w > 0 and super()._is_valid()

    def _forward(self, values: np.ndarray) -> np.ndarray:
        return self._call(transforms.hyperlog, values)

    def _inverse(self, positions: np.ndarray) -> np.ndarray:
        return self._call(transforms.hyperlog_inverse, positions)


@dataclass(frozen=True)
class BiexScale(Scale):
    """FlowJo's biexponential: its top, width basis, and positive and extra negative decades."""

    top: float = 262144.0
    width: float = -10.0
    positive: float = 4.418539922
    negative: float = 0.0

    @property
    def limits(self) -> tuple[float, float]:
        """The values beyond which cells pile up on the plot's edge, and are gated there."""
        values = _biex_curve(self).values
        return float(values[_BIEX_CHANNELS]), float(values[2 * _BIEX_CHANNELS])

    def _is_valid(self) -> bool:
        is_sized = self.top > 0 and self.width <= -1 and self.negative <= _MOST_DECADES
        return is_sized and np.log10(-self.width) / 2 < self.positive <= _MOST_DECADES

    def _forward(self, values: np.ndarray) -> np.ndarray:
        return _biex_curve(self)(values)

    def _inverse(self, positions: np.ndarray) -> np.ndarray:
        curve = _biex_curve(self)
        return np.interp(positions, curve.positions, curve.values)


@lru_cache(maxsize=128)
def _biex_curve(scale: BiexScale) -> Curve:
    """Return values and their positions, for the plot and its own length to either side."""
    width = np.log10(-scale.width)
    below, above = max(scale.negative, 0) + width / 2, scale.positive - width / 2
    zero = min(int(_BIEX_CHANNELS * below / (below + above)), _BIEX_CHANNELS // 2)
    decades = below * _BIEX_CHANNELS / zero if zero else above
    rise, w = decades * _LN10, width / (2 * decades)
    # As in the logicle, the second rate is the one that leaves the curve straight at zero.
    fall = brentq(lambda d: 2 * np.log(d / rise) + w * (rise + d), 1e-300, rise) if w else rise
    channels = np.arange(-_BIEX_CHANNELS, 2 * _BIEX_CHANNELS + 1)
    x = (zero + np.abs(channels - zero)) / (_BIEX_CHANNELS + 1)
    curve = np.exp(rise * x) - np.exp((rise + fall) * (w + below / decades) - fall * x)
    values = np.sign(channels - zero) * (curve - curve.min()) * scale.top / np.exp(rise)
    return Curve(values, channels / _BIEX_CHANNELS)
