"""Apply a function of one table to every form of X, and look at a few samples in `fit`."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from .._data import (
    CellTable,
    Cohort,
    Samples,
    SampleSource,
    Step,
    Transformed,
    as_table,
    is_sample_sequence,
)
from .._runtime import spread

_MAX_FILES = 5
_MAX_CELLS = 50_000
Finding = TypeVar("Finding")
Inspect = Callable[[CellTable, Hashable | None], Finding]
Preview = list[tuple[Hashable | None, CellTable]]


def map_tables(function: Step, X: Samples) -> Transformed:
    """Return ``function(table, sample name)`` for each table, in the form of X."""
    if not is_sample_sequence(X):
        return function(as_table(X), None)
    cohort = Cohort(X)
    return cohort.assemble(
        [s.then(function) if s.is_lazy else function(s.load()[0], s.name) for s in cohort.sources()]
    )


def preview(X: Samples, inspect: Inspect[Finding] | None = None) -> tuple[Preview, list[Finding]]:
    """Return some named tables, and ``inspect(table, sample name)`` for every table and file.

    The tables are all those in memory, or a few files spread over the cohort. Of handles that are
    not files, whose loading may cost anything, only those few are read.
    """
    if not is_sample_sequence(X):
        table = as_table(X)
        return [(None, table)], [inspect(table, None)] if inspect else []
    sources = list(Cohort(X).sources())
    is_lazy = any(source.is_lazy for source in sources)
    few = np.linspace(0, len(sources) - 1, _MAX_FILES).round() if is_lazy else range(len(sources))
    read = [s for at, s in enumerate(sources) if at in few or (inspect and _is_table_or_file(s))]
    look = partial(_look, inspect, {sources[int(at)].name for at in few})
    results = spread(look, read) if is_lazy else list(map(look, read))
    return [t for tables, _ in results for t in tables], [f for _, found in results for f in found]


def _is_table_or_file(source: SampleSource) -> bool:
    return not source.is_lazy or hasattr(source.data, "path") or hasattr(source.data, "files")


def _look(
    inspect: Inspect[Finding] | None, shown: set[Hashable], source: SampleSource
) -> tuple[Preview, list[Finding]]:
    table = source.load()[0]
    found = [inspect(table, source.name)] if inspect else []
    if source.name not in shown:
        return [], found
    return [(source.name, thin(table).copy() if source.is_lazy else thin(table))], found


def thin(table: CellTable, n_cells: int = _MAX_CELLS) -> CellTable:
    """Return at most `n_cells` rows, evenly spaced, since files come sorted."""
    step = max(1, -(-len(table) // n_cells))
    return table.iloc[::step] if isinstance(table, pd.DataFrame) else table[::step]


def pool(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Return a bounded number of cells, drawn from every part."""
    share = max(100, 4 * _MAX_CELLS // len(parts))
    return np.concatenate([thin(part, share) for part in parts], dtype=float)


def describe(table: CellTable, name: Hashable | None) -> str:
    """Return how messages refer to a table."""
    source = getattr(table, "attrs", {}).get("source")
    if name is None:
        return str(source or "X")
    return f"Sample {name!r}" + (f" ({source})" if source and source != name else "")
