"""Apply a function of one table to every form of X, and look at a few samples in `fit`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._data import Cohort, SampleHandle, as_table, is_sample_sequence
from .._runtime import spread

_MAX_FILES = 5
_MAX_CELLS = 50_000
TableFunction = Callable[[Any, Hashable | None], Any]


@dataclass(frozen=True)
class TransformedSample:
    """A sample that is transformed when it is loaded."""

    source: SampleHandle
    function: TableFunction

    @property
    def name(self) -> Hashable:
        return self.source.name

    def load(self) -> tuple[Any, Any]:
        table, labels = self.source.load()
        return self.function(as_table(table), self.name), labels


def map_tables(function: TableFunction, X: Any) -> Any:
    """Return ``function(table, sample name)`` for each table, in the form of X."""
    if not is_sample_sequence(X):
        return function(as_table(X), None)
    results = [
        TransformedSample(sample, function)
        if isinstance(sample, SampleHandle)
        else function(as_table(sample), name)
        for name, sample in _named(X)
    ]
    return dict(zip(X, results, strict=True)) if isinstance(X, Mapping) else results


def preview(X: Any) -> list[tuple[Hashable | None, Any]]:
    """Return names and tables: all samples in memory, or a few files spread over the cohort."""
    return preview_and_inspect(X, None)[0]


def preview_and_inspect(
    X: Any, inspect: TableFunction | None
) -> tuple[list[tuple[Hashable | None, Any]], list[Any]]:
    """Return the preview, and ``inspect(table, sample name)`` for every table and file.

    Of handles that are not files, whose loading may cost anything, only the preview's are read.
    """
    if not is_sample_sequence(X):
        table = as_table(X)
        return [(None, table)], [inspect(table, None)] if inspect else []
    samples = _named(X)
    is_lazy = any(isinstance(sample, SampleHandle) for _, sample in samples)
    shown = np.linspace(0, len(samples) - 1, _MAX_FILES).round() if is_lazy else range(len(samples))
    tasks = [
        _Visit(name, sample, position in shown)
        for position, (name, sample) in enumerate(samples)
        if position in shown or (inspect and _is_at_hand(sample))
    ]
    visit = partial(_visit, inspect)
    results = spread(visit, tasks) if is_lazy else list(map(visit, tasks))
    tables = [(t.name, table) for t, (table, _) in zip(tasks, results, strict=True) if t.is_shown]
    return tables, [finding for _, finding in results]


def without_attrs(table: pd.DataFrame) -> pd.DataFrame:
    """Return the same data, of which pandas can take columns without copying `attrs` for each."""
    return pd.DataFrame(table, copy=False)


def thin(table: Any, n_cells: int = _MAX_CELLS) -> Any:
    """Return at most `n_cells` rows, evenly spaced, since files come sorted."""
    step = max(1, -(-len(table) // n_cells))
    return table.iloc[::step] if isinstance(table, pd.DataFrame) else table[::step]


def pool(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Return a bounded number of cells, drawn from every part."""
    share = max(100, 4 * _MAX_CELLS // len(parts))
    return np.concatenate([thin(part, share) for part in parts], dtype=float)


def describe(table: Any, name: Hashable | None) -> str:
    """Return how messages refer to a table."""
    source = getattr(table, "attrs", {}).get("source")
    if name is None:
        return str(source or "X")
    return f"Sample {name!r}" + (f" ({source})" if source and source != name else "")


def _named(X: Any) -> list[tuple[Hashable, Any]]:
    return list(zip(Cohort(X).names, X.values() if isinstance(X, Mapping) else X, strict=True))


@dataclass(frozen=True)
class _Visit:
    name: Hashable
    sample: Any
    is_shown: bool


def _is_at_hand(sample: Any) -> bool:
    if not isinstance(sample, SampleHandle) or hasattr(sample, "path") or hasattr(sample, "files"):
        return True
    return hasattr(sample, "source") and _is_at_hand(sample.source)


def _visit(inspect: TableFunction | None, task: _Visit) -> tuple[Any, Any]:
    is_lazy = isinstance(task.sample, SampleHandle)
    table = as_table(task.sample.load()[0] if is_lazy else task.sample)
    finding = inspect(table, task.name) if inspect else None
    if not task.is_shown:
        return None, finding
    return thin(table).copy() if is_lazy else thin(table), finding
