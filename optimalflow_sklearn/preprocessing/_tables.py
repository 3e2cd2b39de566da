"""Apply a function of one table to every form of X, and look at a few samples in `fit`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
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
    if not is_sample_sequence(X):
        return [(None, as_table(X))]
    samples = _named(X)
    if any(isinstance(sample, SampleHandle) for _, sample in samples):
        chosen = np.unique(np.linspace(0, len(samples) - 1, _MAX_FILES).round().astype(int))
        samples = [samples[position] for position in chosen]
        tables = spread(_load_thinned, (sample for _, sample in samples))
    else:
        tables = [_load_thinned(sample) for _, sample in samples]
    return [(name, table) for (name, _), table in zip(samples, tables, strict=True)]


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


def _load_thinned(sample: Any) -> Any:
    if isinstance(sample, SampleHandle):
        return thin(as_table(sample.load()[0])).copy()
    return thin(as_table(sample))
