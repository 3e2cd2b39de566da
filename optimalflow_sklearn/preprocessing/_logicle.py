"""The logicle scale of Parks, Roederer and Moore (2006), computed by FlowUtils."""

from collections.abc import Callable
from numbers import Real

import numpy as np
from flowutils.transforms import logicle, logicle_inverse

from .._panel import Channel
from ._base import ChannelTransformer

# With no width the scale is an arcsinh, on which FlowUtils' iteration fails near zero, giving -1.
_NO_WIDTH = 1e-7


class Logicle(ChannelTransformer):
    """Put markers on the logicle scale, where `t` becomes 1. Scatter becomes ``x / t``.

    Parameters
    ----------
    t : float, default=262144
        The top of the scale.
    w : float, default=0.5
        The width of the nearly linear part, in decades; at most ``m / 2``.
    m : float, default=4.5
        The width of the whole scale, in decades.
    a : float, default=0
        Further negative decades, from ``-w`` to ``m - 2 * w``.

    Attributes
    ----------
    linear_ : ndarray of bool of shape (n_channels,)
        The channels that stay linear, as their names say that they are scatter or time.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_channels,)

    Examples
    --------
    >>> from optimalflow_sklearn.preprocessing import Logicle
    >>> Logicle().fit_transform([[0.0], [262144.0]]).round(3).tolist()
    [[0.111], [1.0]]
    """

    def __init__(self, t: float = 262144, w: float = 0.5, m: float = 4.5, a: float = 0) -> None:
        self.t = t
        self.w = w
        self.m = m
        self.a = a

    def _fit(self, cells: np.ndarray, channels: list[Channel], kind: str | None) -> None:
        t, w, m, a = self.t, self.w, self.m, self.a
        is_finite = all(isinstance(value, Real) and np.isfinite(value) for value in (t, w, m, a))
        if not (is_finite and t > 0 and m > 0 and 0 <= w <= m / 2 and -w <= a <= m - 2 * w):
            raise ValueError(
                "Logicle needs t > 0, m > 0, 0 <= w <= m / 2 and -w <= a <= m - 2 * w; "
                f"got {t=}, {w=}, {m=}, {a=}."
            )
        self.linear_ = np.array([bool(c.is_scatter or c.bookkeeping) for c in channels])

    def _forward(self, cells: np.ndarray) -> np.ndarray:
        if self.w >= _NO_WIDTH:
            return self._apply(logicle, cells, 1 / self.t)
        zero, rate, cofactor = self._as_arcsinh()
        values = cells.astype(float)
        return np.where(self.linear_, values / self.t, zero + np.arcsinh(values / cofactor) / rate)

    def _backward(self, cells: np.ndarray) -> np.ndarray:
        return self._apply(logicle_inverse, cells, self.t)

    def _as_arcsinh(self) -> tuple[float, float, float]:
        """Return the place of zero, the rate and the cofactor of the scale with no width."""
        decades = self.m + self.a
        return self.a / decades, decades * np.log(10), self.t / np.sinh(self.m * np.log(10))

    def _apply(self, function: Callable, cells: np.ndarray, factor: float) -> np.ndarray:
        markers = np.flatnonzero(~self.linear_).tolist()
        values = function(cells.astype(float), markers, t=self.t, m=self.m, w=self.w, a=self.a)
        values[:, self.linear_] *= factor
        return values

    def _describe(self) -> list[str]:
        curve = f"logicle(t={self.t:g}, w={self.w:g}, m={self.m:g}, a={self.a:g})"
        return [f"x / {self.t:g}" if is_linear else curve for is_linear in self.linear_]
