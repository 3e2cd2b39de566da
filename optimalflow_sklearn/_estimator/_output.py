"""`set_output` for transformers whose X may be a sequence of samples."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import TransformerMixin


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
        transform : {"default", "pandas"}, default=None
            None changes nothing. A DataFrame always comes back as one.
        """
        if transform not in (None, "default", "pandas"):
            raise ValueError(f'transform must be "default" or "pandas", got {transform!r}.')
        if transform is not None:
            self._sklearn_output_config = {"transform": transform}  # the name that clone copies
        return self

    def _wants_frames(self) -> bool:
        output = getattr(self, "_sklearn_output_config", {}).get("transform")
        return (output or get_config()["transform_output"]) == "pandas"


def _with_frames(transform: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(transform)
    def wrapped(self: SampleTransformerMixin, X: Any, *args: Any, **kwargs: Any) -> Any:
        result = transform(self, X, *args, **kwargs)
        return _as_frames(result, self.get_feature_names_out()) if self._wants_frames() else result

    return wrapped


def _as_frames(result: Any, columns: np.ndarray) -> Any:
    if isinstance(result, dict):
        return {name: _as_frames(part, columns) for name, part in result.items()}
    if isinstance(result, list):
        return [_as_frames(part, columns) for part in result]
    if isinstance(result, np.ndarray):
        return pd.DataFrame(result, columns=columns, copy=False)
    return result
