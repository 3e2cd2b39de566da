"""The inverse hyperbolic sine, with defaults chosen from the data."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._panel import Channel
from ._base import ChannelTransformer
from ._defaults import MASS_COFACTOR, detect_kind, fluorescence_cofactors, scatter_cofactor, widths
from ._naming import find_named, parameter_error

_KINDS = ("fluorescence", "mass", "transformed")
_COMPARABLE = 3  # scatter within this factor of already transformed markers is left as it is


class Arcsinh(ChannelTransformer):
    """Transform each channel to ``scale * arcsinh(x / cofactor)``.

    By default, mass counts get the cofactor 5, fluorescence gets one from the width of each
    marker's background, and data that is already transformed stays as it is. Scatter stays
    linear and is scaled to the markers' spread, so that it does not dominate distances. All
    this is decided in `fit`, and repeated exactly for every later sample.

    Parameters
    ----------
    cofactor : "auto", float, array-like of shape (n_channels,) or dict, default="auto"
        A number holds for every channel, scatter too. A dict maps channel names to numbers,
        and leaves the other channels to "auto". None for a channel leaves it unchanged.
    kind : {"auto", "fluorescence", "mass", "transformed"}, default="auto"
        What the markers hold. "auto" decides from the values and the file's keywords.

    Attributes
    ----------
    kind_ : str
    cofactors_ : ndarray of shape (n_channels,)
        NaN for a channel that stays linear, as ``scale * x``.
    scales_ : ndarray of shape (n_channels,)
        1, except for scatter that was brought to the markers' spread.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_channels,)

    Examples
    --------
    >>> import pandas as pd
    >>> from optimalflow_sklearn.preprocessing import Arcsinh
    >>> cells = pd.DataFrame({"CD3": [0.0, 2.0, 900.0], "CD4": [400.0, 0.0, 1.0]})
    >>> Arcsinh({"CD3": 5, "CD4": 150}).fit_transform(cells).round(2)
        CD3   CD4
    0  0.00  1.71
    1  0.39  0.00
    2  5.89  0.01
    """

    def __init__(
        self,
        cofactor: ArrayLike | Sequence[float | None] | Mapping[str, float | None] = "auto",
        *,
        kind: str = "auto",
    ) -> None:
        self.cofactor = cofactor
        self.kind = kind

    def _fit(self, cells: np.ndarray, channels: list[Channel], kind: str | None) -> None:
        if self.kind not in ("auto", *_KINDS):
            raise ValueError(f'kind must be "auto" or one of {_KINDS}, got {self.kind!r}.')
        given = self._given_cofactors(channels)
        is_marker = np.array([not (c.is_scatter or c.bookkeeping) for c in channels])
        markers = cells[:, is_marker]
        self.kind_ = self.kind
        if self.kind == "auto":
            self.kind_ = detect_kind(markers, kind) if markers.size else kind or "transformed"
        self.cofactors_, self.scales_ = np.full(len(channels), np.nan), np.ones(len(channels))
        if self.kind_ == "mass":
            self.cofactors_[is_marker] = MASS_COFACTOR
        elif self.kind_ == "fluorescence" and markers.size:
            self.cofactors_[is_marker] = fluorescence_cofactors(markers)
        self.cofactors_[list(given)] = list(given.values())
        scatter = [column for column in np.flatnonzero(~is_marker).tolist() if column not in given]
        if scatter and markers.size:
            self._fit_scatter(cells, scatter, is_marker)

    def _fit_scatter(self, cells: np.ndarray, scatter: list[int], is_marker: np.ndarray) -> None:
        self.cofactors_[scatter] = [scatter_cofactor(cells[:, column]) for column in scatter]
        spreads = widths(self._forward(cells))
        varying = spreads[is_marker & (spreads > 0)]
        target = np.median(varying) if varying.size else 1.0
        for column in scatter:
            scale = target / (spreads[column] or np.abs(cells[:, column]).max() or target)
            if self.kind_ != "transformed" or not 1 / _COMPARABLE < scale < _COMPARABLE:
                self.scales_[column] = scale

    def _given_cofactors(self, channels: list[Channel]) -> dict[int, float]:
        cofactor = self.cofactor
        if isinstance(cofactor, str) and cofactor == "auto":
            return {}
        given: dict[int, object]
        if isinstance(cofactor, Mapping | pd.Series):
            given = {
                position: value
                for name, value in cofactor.items()
                for position in find_named(str(name), channels, "cofactor")
            }
        elif not isinstance(cofactor, Collection) or np.ndim(cast(ArrayLike, cofactor)) == 0:
            given = dict.fromkeys(range(len(channels)), cofactor)
        elif len(cofactor) == len(channels):
            given = dict(enumerate(cofactor))
        else:
            raise ValueError(f"cofactor has {len(cofactor)} values for {len(channels)} channels.")
        for value in given.values():
            is_positive = isinstance(value, Real) and 0 < float(value) < np.inf
            if cofactor is None or not (value is None or is_positive):
                problem = f'must be "auto" or hold numbers above 0, got {value!r}.'
                raise parameter_error("cofactor", problem)
        return {key: float(v) if isinstance(v, Real) else np.nan for key, v in given.items()}

    def _forward(self, cells: np.ndarray) -> np.ndarray:
        values = cells / np.nan_to_num(self.cofactors_, nan=1).astype(cells.dtype)
        # Putting the few linear channels back is faster than masking them.
        is_linear, is_scaled = np.isnan(self.cofactors_), self.scales_ != 1
        if not is_linear.all():
            np.arcsinh(values, out=values)
            values[:, is_linear] = cells[:, is_linear]
        values[:, is_scaled] *= self.scales_[is_scaled].astype(cells.dtype)
        return values

    def _backward(self, cells: np.ndarray) -> np.ndarray:
        values = cells / self.scales_
        np.sinh(values, out=values, where=~np.isnan(self.cofactors_))
        return values * np.nan_to_num(self.cofactors_, nan=1)

    def _describe(self) -> list[str]:
        return [
            ("" if scale == 1 else f"{scale:.3g} * ")
            + ("x" if np.isnan(cofactor) else f"arcsinh(x / {cofactor:.4g})")
            for cofactor, scale in zip(self.cofactors_, self.scales_, strict=True)
        ]
