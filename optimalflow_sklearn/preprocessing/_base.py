"""What the transformers that act on each channel alone have in common."""

from collections.abc import Callable, Hashable
from copy import deepcopy
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data import CellTable, Cohort, Panel, Samples, Transformed, is_sample_sequence
from .._estimator import Estimator, SampleTransformerMixin, all_or_nothing
from .._panel import Channel, channels_of, is_compensated
from ._tables import map_tables, pool, preview


class TableTransformer(SampleTransformerMixin, Estimator):
    """A transformer that takes every form of X and returns the same form."""

    def _map(self, method: Callable[..., CellTable], X: Samples) -> Transformed:
        check_is_fitted(self)
        # Lazy samples are transformed later, by which time this estimator may have been refitted.
        is_lazy = is_sample_sequence(X) and any(each.is_lazy for each in Cohort(X).sources())
        owner = deepcopy(self) if is_lazy else self
        return map_tables(partial(method, owner), X)

    def _like(self, table: CellTable, values: np.ndarray) -> CellTable:
        """Return `values` as a DataFrame if `table` is one, or if `set_output` asks."""
        index = table.index if isinstance(table, pd.DataFrame) else None
        if index is None and not self._wants_frames():
            return values
        result = pd.DataFrame(values, index, copy=False)
        result.columns = pd.Index(self.get_feature_names_out())
        if isinstance(table, pd.DataFrame):
            # Not the spillover matrix: it holds for linear values only.
            kept = ("source", "detectors", "compensated")
            result.attrs = {key: table.attrs[key] for key in kept if key in table.attrs}
            if is_compensated(table):
                result.attrs["compensated"] = True
        return result

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class ChannelTransformer(OneToOneFeatureMixin, TableTransformer):
    """An invertible map of each channel. Subclasses give `_fit`, `_forward` and `_backward`."""

    @all_or_nothing
    def fit(self, X: Samples, y: object = None) -> Self:
        """Decide how each channel is transformed.

        Parameters
        ----------
        X : array-like of shape (n_cells, n_channels), or sequence of samples
            Of a sequence of files, at most five are read.
        y : ignored
        """
        samples = preview(X)[0]
        first = samples[0][1]
        panel = Panel.of_table(self, first)
        cells = pool([panel.select(table, name) for name, table in samples])
        channels = channels_of(first) if panel.names else list(map(Channel.parse, panel.markers))
        kinds = {getattr(table, "attrs", {}).get("kind") for _, table in samples}
        self._fit(cells, channels, kinds.pop() if len(kinds) == 1 else None)
        panel.store(self)
        return self

    def transform(self, X: Samples) -> Transformed:
        """Transform each channel.

        Parameters
        ----------
        X : array-like of shape (n_cells, n_channels), or sequence of samples

        Returns
        -------
        X in the same form. Files are transformed when they are loaded.
        """
        return self._map(ChannelTransformer._transform_table, X)

    def inverse_transform(self, X: Samples) -> Transformed:
        """Return transformed values, in any form that `transform` returns, to their scale."""
        return self._map(ChannelTransformer._invert_table, X)

    def _transform_table(self, table: CellTable, name: Hashable | None) -> CellTable:
        cells = Panel.of_estimator(self).select(table, name)
        return self._like(table, self._forward(cells).astype(cells.dtype, copy=False))

    def _invert_table(self, table: CellTable, name: Hashable | None) -> CellTable:
        cells = Panel.of_estimator(self).select(table, name)
        return self._like(table, self._backward(cells).astype(cells.dtype, copy=False))

    def _fit(self, cells: np.ndarray, channels: list[Channel], kind: str | None) -> None:
        raise NotImplementedError

    def _forward(self, cells: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _backward(self, cells: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _describe(self) -> list[str]:
        """Return each channel's transformation in words."""
        raise NotImplementedError
