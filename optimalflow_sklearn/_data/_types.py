"""The forms that arguments and results take, for public signatures."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import Any, Protocol, TypeAlias, runtime_checkable

import joblib
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


@runtime_checkable
class SampleHandle(Protocol):
    """A sample that is loaded on demand, by whichever worker needs it."""

    @property
    def name(self) -> Hashable: ...

    def load(self) -> tuple[Any, Any]:
        """Return the table of cells, and their labels or None."""


class AnnotatedTable(Protocol):
    """An `anndata.AnnData`, without the need to import that package."""

    @property
    def obs(self) -> pd.DataFrame: ...

    @property
    def var(self) -> pd.DataFrame: ...


# Cells by markers. Polars and Arrow tables count as array-like.
Table: TypeAlias = pd.DataFrame | ArrayLike | AnnotatedTable
# X: one table, which may stack several samples, or a list or dict of samples.
Samples: TypeAlias = Table | Sequence[Table | SampleHandle] | Mapping[Any, Table | SampleHandle]
# y: one label a cell, in the form of X. None stands for a sample that is not gated.
Labels: TypeAlias = ArrayLike | Sequence[ArrayLike | None] | Mapping[Any, ArrayLike | None]
# sample_weight: one weight a cell, in the form of X.
Weights: TypeAlias = ArrayLike | Sequence[ArrayLike] | Mapping[Any, ArrayLike]
# The sample of each row of a table, or the name of each element of a list.
Groups: TypeAlias = ArrayLike | Sequence[Hashable]
# One row a cell, in the form of X.
PerCell: TypeAlias = np.ndarray | pd.DataFrame | list[Any] | dict[Hashable, Any]
Seed: TypeAlias = int | np.random.RandomState | None
Memory: TypeAlias = str | PathLike[str] | joblib.Memory | None
