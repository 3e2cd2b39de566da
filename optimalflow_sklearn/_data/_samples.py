"""Turn every accepted form of X and y into one stream of samples, and results back."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from scipy.sparse import issparse
from sklearn.utils import column_or_1d

from .._runtime import list_some, single_blas_thread, spread, warn_once
from ._markers import Panel, as_table, is_anndata, marker_names
from ._types import SampleHandle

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
    y: Any = None
    index: pd.Index | None = None


@dataclass(frozen=True)
class _Source:
    """One sample as it was given; small to send to a worker if it is a handle."""

    name: Hashable
    table: Any
    y: Any

    def read(self) -> tuple[Any, Any]:
        if not isinstance(self.table, SampleHandle):
            return self.table, self.y
        table, y = self.table.load()
        return table, y if self.y is None else self.y


def is_sample_sequence(X: Any) -> bool:
    """Tell a list or dict of samples from one table of cells."""
    _refuse_iterator(X, "X")
    if isinstance(X, Mapping):
        return not issparse(X)  # one sparse format is a dict
    if not isinstance(X, list | tuple) or not X:
        return False
    return isinstance(X[0], SampleHandle) or is_anndata(X[0]) or np.ndim(X[0]) == 2


def _refuse_iterator(values: Any, name: str) -> None:
    if isinstance(values, Iterator | ValuesView):
        raise TypeError(
            f"{name} is a {type(values).__name__}, but it must be indexed and read more than "
            f"once. Pass a list: list({name})."
        )


def sample_codes(X: Any, groups: Any = None) -> tuple[np.ndarray, list[Hashable]] | None:
    """Return each row's sample number and the names in order of first appearance.

    Returns None if neither `groups` nor the index of the table `X` names the samples.
    """
    if groups is None and is_anndata(X):
        X = as_table(X)
    if groups is not None:
        _refuse_iterator(groups, "groups")
        if isinstance(groups, list | tuple) and groups and isinstance(groups[0], tuple):
            groups = pd.Series(list(groups))  # a tuple is one name, which NumPy would take apart
        if np.ndim(groups) != 1 or (X is not None and len(groups) != np.shape(X)[0]):
            raise ValueError(
                f"groups must name the sample of each row of X, got shape {np.shape(groups)}."
            )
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

    def __init__(self, X: Any, y: Any = None, groups: Any = None) -> None:
        self._rows: list[slice | np.ndarray] | None = None
        self.is_named = True
        self._keys: list[Hashable] | None = None
        _refuse_iterator(y, "y")
        _refuse_iterator(groups, "groups")
        if is_sample_sequence(X):
            self._keys = list(X) if isinstance(X, Mapping) else None
            self.names = _sequence_names(X, groups)
            self._X: Any = list(X.values() if isinstance(X, Mapping) else X)
            self._y: Any = None if y is None else _per_sample(y, self.names)
            return
        self._X = as_table(X)
        self._y = None if y is None else _check_labels(y, len(self._X), "X")
        found = sample_codes(self._X, groups)
        if groups is None:
            _check_index(self._X, found, self._y)
        if found is None or len(self._X) == 0:
            self.names, self._rows, self.is_named = [0], [slice(None)], False
        else:
            self.names, self._rows = found[1], _rows_by_sample(found[0])

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_stacked(self) -> bool:
        """Whether X is one table, and not a sequence of samples."""
        return self._rows is not None

    def _sources(self) -> Iterator[_Source]:
        tables, labels = self.split(self._X), self.split(self._y)
        return (_Source(*parts) for parts in zip(self.names, tables, labels, strict=True))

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

    def labels(self) -> Iterator[Any]:
        """Yield each sample's labels, loading a handle only if y did not give them."""
        return (source.read()[1] if source.y is None else source.y for source in self._sources())

    def fit_map(
        self, estimator: Any, function: Callable[[Sample], Result], n_jobs: int | None = None
    ) -> list[Result]:
        """Like `map`, but first record the samples' common markers on `estimator`."""
        if not self.is_named:
            warn_once(f"X names no samples, so it is fitted as one. {NAMING_ADVICE}", stacklevel=3)
        first = next(self._sources())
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
        self, estimator: Any, function: Callable[[Sample], Result], n_jobs: int | None = None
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
        return spread(work, self._sources(), n_jobs, self._prefer())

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


def like_sample(sample: Sample, values: np.ndarray, columns: Sequence[str]) -> Any:
    """Return `values` as a DataFrame if the sample came as one."""
    if sample.index is None:
        return values
    return pd.DataFrame(values, sample.index, columns, copy=False)


def _read_head(source: _Source) -> Any:
    return as_table(source.read()[0])[:0].copy()


def _apply(
    function: Callable[[Sample], Result],
    panel: Panel,
    is_named: bool,
    panel_from: Hashable | None,
    source: _Source,
) -> Result:
    table, y = source.read()
    table, where = as_table(table), f"Sample {source.name!r}"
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


def _check_index(X: Any, found: tuple[np.ndarray, list[Hashable]] | None, y: Any) -> None:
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


def _rows_by_sample(codes: np.ndarray) -> list[slice | np.ndarray]:
    ends = np.cumsum(np.bincount(codes))
    if (codes[1:] >= codes[:-1]).all():  # stacked in turn: slices, which copy nothing
        return [slice(start, end) for start, end in zip([0, *ends[:-1]], ends, strict=True)]
    return list(np.split(np.argsort(codes, kind="stable"), ends[:-1]))


def _check_labels(y: Any, n_cells: int, where: str) -> Any:
    if isinstance(y, pd.Index | pd.api.extensions.ExtensionArray):
        y = pd.Series(y)
    elif not isinstance(y, pd.Series):
        # A list goes through object so that NumPy does not turn NaN among text into "nan".
        y = np.array(y, dtype=object) if isinstance(y, list | tuple) else np.asarray(y)
        y = y if y.ndim == 1 else column_or_1d(y, warn=True)
    if len(y) != n_cells:
        raise ValueError(f"{where} has {n_cells} cells but {len(y)} labels; y needs one a cell.")
    return y


def _sequence_names(X: Any, groups: Any) -> list[Hashable]:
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


def _own_name(position: int, sample: Any) -> Hashable:
    if isinstance(sample, SampleHandle):
        return sample.name
    found = sample_codes(sample)
    if found is not None and len(found[1]) > 1:
        raise ValueError(
            f"X[{position}] holds several samples: {list_some(found[1])}. Pass one table a "
            "sample, or join the tables with pd.concat."
        )
    return found[1][0] if found is not None and found[1] else position


def _per_sample(y: Any, names: list[Hashable]) -> list[Any]:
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
