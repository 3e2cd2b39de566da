"""`set_output` for transformers whose X may be a sequence of samples."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin


class SampleTransformerMixin(TransformerMixin, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Apply `set_output` to each sample: scikit-learn would make one table of a whole list."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        # scikit-learn turns its own wrapping on again in every subclass that does not decline it.
        super().__init_subclass__(**kwargs | {"auto_wrap_output_keys": None})
        if "transform" in vars(cls):
            cls.transform = _with_frames(cls.transform)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Make arrays come back as DataFrames, one a sample for a list or dict of samples.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            None changes nothing. By default a pandas DataFrame comes back as one. Polars has
            no index to name samples in: pass a list or dict of samples, or `groups`.
        """
        if transform not in (None, "default", "pandas", "polars"):
            raise ValueError(
                f'transform must be "default", "pandas" or "polars", got {transform!r}.'
            )
        if transform is not None:
            self._sklearn_output_config = {"transform": transform}  # the name that clone copies
        return self

    def _output(self) -> str:
        chosen = getattr(self, "_sklearn_output_config", {}).get("transform")
        return chosen or get_config()["transform_output"]

    def _wants_frames(self) -> bool:
        return self._output() != "default"


def _with_frames(transform: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(transform)
    def wrapped(self: SampleTransformerMixin, X: Any, *args: Any, **kwargs: Any) -> Any:
        result = transform(self, X, *args, **kwargs)
        if not self._wants_frames():
            return result
        return _as_frames(result, self.get_feature_names_out(), self._output())

    return wrapped


def _as_frames(result: Any, columns: np.ndarray, library: str) -> Any:
    if isinstance(result, dict):
        return {name: _as_frames(part, columns, library) for name, part in result.items()}
    if isinstance(result, list):
        return [_as_frames(part, columns, library) for part in result]
    if library == "polars" and isinstance(result, np.ndarray | pd.DataFrame):
        import polars  # optional

        return polars.DataFrame(np.asarray(result), schema=list(columns), orient="row")
    if isinstance(result, np.ndarray):
        return pd.DataFrame(result, columns=columns, copy=False)
    return result


class ClusterTransformerMixin(ClassNamePrefixFeaturesOutMixin, SampleTransformerMixin):
    """For a clusterer whose `transform` gives one column for each row of `means_`."""

    @property
    def _n_features_out(self) -> int:
        return len(self.means_)

    def _like(self, X: object, distances: np.ndarray) -> np.ndarray | pd.DataFrame:
        """Keep the index of a DataFrame, which names the samples for the next step."""
        if not isinstance(X, pd.DataFrame):
            return distances
        return pd.DataFrame(distances, X.index, self.get_feature_names_out(), copy=False)
