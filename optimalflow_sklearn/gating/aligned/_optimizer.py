"""Turn a run of noisy gradients into steps of about unit size."""

import numpy as np

_MOMENTUM, _POWER, _FACTORS = 0.1, 0.01, 0.04  # the newest term's share in each running mean
_REFRESH = 40  # steps between eigendecompositions


class Adam:
    """Kingma and Ba (2015), for one array of parameters."""

    def __init__(self, like: np.ndarray) -> None:
        self._momentum, self._power = np.zeros_like(like), np.zeros_like(like)
        self._n_steps = 0

    def step(self, gradient: np.ndarray) -> np.ndarray:
        self._n_steps += 1
        gradient = gradient + 1e-9  # keeps an idle weight's averages from turning subnormal
        self._momentum += _MOMENTUM * (gradient - self._momentum)
        self._power += _POWER * (gradient * gradient - self._power)
        return self._momentum / (np.sqrt(self._power / (1 - (1 - _POWER) ** self._n_steps)) + 1e-5)


class Soap(Adam):
    """Adam along the principal axes of a matrix's gradients (Vyas et al. 2024).

    A gate's edge needs several weights to move in concert, which Adam alone is slow to find.
    """

    def __init__(self, like: np.ndarray) -> None:
        super().__init__(like)
        self._left, self._right = (np.eye(size, dtype=like.dtype) for size in like.shape)
        self._rows, self._columns = 0 * self._left, 0 * self._right

    def step(self, gradient: np.ndarray) -> np.ndarray:
        if self._n_steps % 2 == 0:
            self._rows += _FACTORS * (gradient @ gradient.T - self._rows)
            self._columns += _FACTORS * (gradient.T @ gradient - self._columns)
        if self._n_steps % _REFRESH == 0:
            self._turn_axes()
        return self._left @ super().step(self._left.T @ gradient @ self._right) @ self._right.T

    def _turn_axes(self) -> None:
        left, right = _principal_axes(self._rows), _principal_axes(self._columns)
        before, after = left.T @ self._left, self._right.T @ right
        self._momentum = before @ self._momentum @ after
        self._power = before**2 @ self._power @ after**2
        self._left, self._right = left, right


def _principal_axes(factor: np.ndarray) -> np.ndarray:
    axes = np.linalg.eigh(factor.astype(float))[1]
    return (axes * (np.abs(axes) > 1e-7)).astype(factor.dtype)  # no subnormal products
