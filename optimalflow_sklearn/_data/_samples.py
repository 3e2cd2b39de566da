"""Turn every accepted form of X and y into one stream of samples, and results back."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.utils import column_or_1d

from .._panel import table_from_anndata
from .._runtime import list_some, single_blas_thread, spread, warn_once
from ._markers import Panel, as_table, is_anndata, marker_names
from ._source import SampleSource
from ._types import CellTable, Groups, Labels, SampleHandle, Samples, Table

SAMPLE_LEVEL = "sample"
NAMING_ADVICE = (
    'Name the samples in the index: pd.DataFrame(X).set_axis(pd.Index(groups, name="sample")), '
    'or pd.concat({name: table}, names=["sample"]). Another library\'s transformer keeps the '
    'index only with set_output(transform="pandas"). groups= serves only the call that gets it: '
    "give it to both fit and predict, and note that a search hands it to its splitter alone."
)
_UNNAMED_CELLS = "Some cells have a missing sample name. Name them, or drop them."
Result = TypeVar("Result")


@dataclass(frozen=True)
class Sample:
    """One checked sample: finite cells with the markers in the model's order."""

    name: Hashable
    cells: np.ndarray
    y: pd.Series | np.ndarray | None = None
    index: pd.Index | None = None


def is_sample_sequence(X: object) -> bool:
    """Tell a list or dict of samples from one table of cells."""
    _refuse_iterator(X, "X")
    if isinstance(X, Mapping):
        return not issparse(X)  # one sparse format is a dict
    if not isinstance(X, list | tuple) or not X:
        return False
    return isinstance(X[0], SampleHandle) or is_anndata(X[0]) or np.ndim(X[0]) == 2


def _refuse_iterator(values: object, name: str) -> None:
    if isinstance(values, Iterator | ValuesView):
        raise TypeError(
            f"{name} is a {type(values).__name__}, but it must be indexed and read more than "
            f"once. Pass a list: list({name})."
        )


def sample_codes(
    X: object, groups: Groups | None = None
) -> tuple[np.ndarray, list[Hashable]] | None:
    """Return each row's sample number and the names in order of first appearance.

    Returns None if neither `groups` nor the index of the table `X` names the samples.
    """
    if groups is None and is_anndata(X):
        X = table_from_anndata(X)
    if groups is not None:
        _refuse_iterator(groups, "groups")
        if isinstance(groups, list | tuple) and groups and isinstance(groups[0], tuple):
            groups = pd.Series(list(groups))  # a tuple is one name, which NumPy would take apart
        shape = np.shape(cast(ArrayLike, groups))
        if len(shape) != 1 or (X is not None and shape != np.shape(cast(ArrayLike, X))[:1]):
            raise ValueError(f"groups must name the sample of each row of X, got shape {shape}.")
        codes, names = pd.factorize(pd.Series(groups))
    elif not isinstance(X, pd.DataFrame | pd.Series) or SAMPLE_LEVEL not in X.index.names:
        return None
    elif isinstance(X.index, pd.MultiIndex):
        level = X.index.names.index(SAMPLE_LEVEL)
        codes, used = pd.factorize(X.index.codes[level])
        if -1 in used:
            raise ValueError(_UNNAMED_CELLS)
        names = X.index.levels[level][used]
    else:
        codes, names = pd.factorize(X.index)
    if (codes < 0).any():
        raise ValueError(_UNNAMED_CELLS)
    return codes, names.tolist()


class Cohort:
    """The samples in `X`, whether it is one stacked table or a sequence of samples.

    Attributes
    ----------
    names : list
        In order of first appearance. A lone table that names no sample is sample 0.
    is_named : bool
        False for such a table.
    """

    def __init__(self, X: Samples, y: Labels | None = None, groups: Groups | None = None) -> None:
        self._rows: list[slice | np.ndarray] | None = None
        self.is_named = True
        self._keys: list[Hashable] | None = None
        _refuse_iterator(y, "y")
        _refuse_iterator(groups, "groups")
        self._X: list[Table | SampleHandle] | CellTable
        self._y: Labels | None
        if is_sample_sequence(X):
            samples = cast(Collection[Table | SampleHandle], X)
            self._keys = list(X) if isinstance(X, Mapping) else None
            self.names = _sequence_names(samples, cast(Collection[Hashable] | None, groups))
            self._X = list(X.values() if isinstance(X, Mapping) else samples)
            self._y = None if y is None else _per_sample(cast(Collection[ArrayLike], y), self.names)
            return
        self._X = as_table(X)
        self._y = None if y is None else _check_labels(y, len(self._X), "X")
        found = sample_codes(self._X, groups)
        if groups is None:
            _check_index(self._X, found, self._y)
        if found is None or len(self._X) == 0:
            self.names, self._rows, self.is_named = [0], [slice(None)], False
        else:
            self.names, self._rows = found[1], rows_by_sample(found[0])

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_stacked(self) -> bool:
        """Whether X is one table, and not a sequence of samples."""
        return self._rows is not None

    def sources(self) -> Iterator[SampleSource]:
        """Yield each sample, not yet loaded."""
        parts = zip(self.names, self.split(self._X), self.split(self._y), strict=True)
        return (SampleSource.of(*each) for each in parts)

    def split(self, values: Any) -> Iterator[Any]:
        """Yield each sample's part of per-cell `values`, given in the same form as X."""
        if values is None:
            return iter([None] * len(self))
        if self._rows is None:
            return iter(_per_sample(values, self.names))
        if len(values) != len(self._X):
            raise ValueError(f"X has {len(self._X)} cells, but {len(values)} weights were given.")
        by_row = values.iloc if isinstance(values, pd.DataFrame | pd.Series) else np.asarray(values)
        return (by_row[rows] for rows in self._rows)

    def labels(self) -> Iterator[ArrayLike | None]:
        """Yield each sample's labels, loading a handle only if y did not give them."""
        return (s.load()[1] if s.y is None and s.is_lazy else s.y for s in self.sources())

    def fit_map(
        self,
        estimator: BaseEstimator,
        function: Callable[[Sample], Result],
        n_jobs: int | None = None,
    ) -> list[Result]:
        """Like `map`, but first record the samples' common markers on `estimator`."""
        if not self.is_named:
            warn_once(f"X names no samples, so it is fitted as one. {NAMING_ADVICE}", stacklevel=3)
        first = next(self.sources())
        (head,) = spread(_read_head, [first], n_jobs, self._prefer())
        panel = Panel.of_table(estimator, head)
        with single_blas_thread() as n_threads:
            # Reducing gated tables is plain NumPy, so by default it gets the threads of BLAS.
            is_light = self._y is not None and self._prefer() == "threads" and len(self) > 1
            if is_light and n_jobs is None and effective_n_jobs(None) == 1:
                n_jobs = n_threads
            results = self._run(function, panel, n_jobs, first.name)
        panel.store(estimator)
        return results

    def map(
        self,
        estimator: BaseEstimator,
        function: Callable[[Sample], Result],
        n_jobs: int | None = None,
    ) -> list[Result]:
        """Load each sample, check it against a fitted `estimator` and apply `function`."""
        return self._run(function, Panel.of_estimator(estimator), n_jobs, None)

    def _run(
        self,
        function: Callable[[Sample], Result],
        panel: Panel,
        n_jobs: int | None,
        panel_from: Hashable | None,
    ) -> list[Result]:
        work = partial(_apply, function, panel, self.is_named, panel_from)
        return spread(work, self.sources(), n_jobs, self._prefer())

    def _prefer(self) -> str:
        # Tables in memory cost more to copy to a process than to work on; files do not.
        from_files = self._rows is None and isinstance(self._X[0], SampleHandle)
        return "processes" if from_files else "threads"

    def assemble(self, parts: Sequence[Any]) -> Any:
        """Join one per-cell result a sample into the form, and row order, of X."""
        if self._rows is None:
            return list(parts) if self._keys is None else dict(zip(self._keys, parts, strict=True))
        if len(parts) == 1:
            return parts[0]
        arrays = [np.asarray(part) for part in parts]
        joined = np.empty(
            (len(self._X), *arrays[0].shape[1:]), np.result_type(*{a.dtype for a in arrays})
        )
        for rows, array in zip(self._rows, arrays, strict=True):
            joined[rows] = array
        if isinstance(parts[0], pd.DataFrame):
            return pd.DataFrame(
                joined, getattr(self._X, "index", None), parts[0].columns, copy=False
            )
        return joined


def like_sample(sample: Sample, values: np.ndarray, columns: Sequence[str]) -> CellTable:
    """Return `values` as a DataFrame if the sample came as one."""
    if sample.index is None:
        return values
    return pd.DataFrame(values, sample.index, columns, copy=False)


def _read_head(source: SampleSource) -> CellTable:
    return source.load()[0][:0].copy()


def _apply(
    function: Callable[[Sample], Result],
    panel: Panel,
    is_named: bool,
    panel_from: Hashable | None,
    source: SampleSource,
) -> Result:
    table, y = source.load()
    where = f"Sample {source.name!r}"
    cells = panel.select(table, source.name if is_named else None)
    extra = [name for name in marker_names(table) or () if name not in panel.markers]
    if extra and panel.names and panel_from is not None:
        raise ValueError(
            f"Sample {panel_from!r} lacks the marker(s) {list_some(extra)} that sample "
            f"{source.name!r} has. Fit on the markers that all samples share."
        )
    y = None if y is None else _check_labels(y, len(cells), where)
    index = table.index if isinstance(table, pd.DataFrame) else None
    return function(Sample(source.name, cells, y, index))


def _check_index(X: CellTable, found: tuple[np.ndarray, list[Hashable]] | None, y: object) -> None:
    """Catch an index which shows that the caller means something else than we would do."""
    if found is None:
        index = getattr(X, "index", None)
        if isinstance(index, pd.MultiIndex) and np.diff(index.codes[0]).any():
            warn_once(
                'The index of X has several levels but none named "sample", so X is taken as one '
                'sample. If it stacks several, use pd.concat(..., names=["sample"]).',
                stacklevel=4,
            )
    elif (of_y := sample_codes(y)) and (of_y[1] != found[1] or (of_y[0] != found[0]).any()):
        raise ValueError(
            'X and y name different samples, row by row, in their index level "sample". Labels '
            "are paired with cells by position: use y.loc[X.index], or pass y as an array."
        )


def rows_by_sample(codes: np.ndarray) -> list[slice | np.ndarray]:
    """Return the rows of each sample, given their `sample_codes`."""
    ends = np.cumsum(np.bincount(codes))
    if (codes[1:] >= codes[:-1]).all():  # stacked in turn: slices, which copy nothing
        return [slice(start, end) for start, end in zip([0, *ends[:-1]], ends, strict=True)]
    return list(np.split(np.argsort(codes, kind="stable"), ends[:-1]))


def _check_labels(y: object, n_cells: int, where: str) -> pd.Series | np.ndarray:
    labels: pd.Series | np.ndarray
    if isinstance(y, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        labels = pd.Series(y)
    else:
        # A list goes through object so that NumPy does not turn NaN among text into "nan".
        labels = np.array(y, dtype=object) if isinstance(y, list | tuple) else np.asarray(y)
        labels = labels if labels.ndim == 1 else column_or_1d(labels, warn=True)
    if len(labels) != n_cells:
        raise ValueError(
            f"{where} has {n_cells} cells but {len(labels)} labels; y needs one a cell."
        )
    return labels


def _sequence_names(X: Collection[object], groups: Collection[Hashable] | None) -> list[Hashable]:
    if not len(X):
        raise ValueError("X holds no samples.")
    if isinstance(X, Mapping):
        return list(X)
    if groups is not None and len(groups) != len(X):
        raise ValueError(f"For a sequence of {len(X)} samples, groups must hold {len(X)} names.")
    names = [_own_name(*item) for item in enumerate(X)] if groups is None else list(groups)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"Several samples are named {repeated[0]!r}. Give each its own name.")
    return names


def _own_name(position: int, sample: object) -> Hashable:
    if isinstance(sample, SampleHandle):
        return sample.name
    found = sample_codes(sample)
    if found is not None and len(found[1]) > 1:
        raise ValueError(
            f"X[{position}] holds several samples: {list_some(found[1])}. Pass one table a "
            "sample, or join the tables with pd.concat."
        )
    return found[1][0] if found is not None and found[1] else position


def _per_sample(y: Collection[Result], names: list[Hashable]) -> list[Result]:
    if isinstance(y, Mapping):
        if missing := [name for name in names if name not in y]:
            raise ValueError(f"y has no labels for the sample(s) {list_some(missing)}.")
        return [y[name] for name in names]
    if len(y) != len(names):
        raise ValueError(
            f"X is a sequence of {len(names)} samples, so y must be a sequence of {len(names)} "
            f"label arrays; it has length {len(y)}."
        )
    return list(y)
