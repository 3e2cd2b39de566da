"""Run one function over many items through joblib, with a progress bar on a terminal."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from joblib import cpu_count
from tqdm import tqdm

from .._runtime import map_overlapping, spread_lazily
from ._notices import Notice, collect_warnings

_MOST_WORKERS = 8  # unasked, as each takes a few hundred megabytes


@dataclass(frozen=True)
class Outcome:
    """What one call gave: a value or an error, and its warnings."""

    value: Any
    error: Notice | None
    warnings: list[Notice]


def choose_jobs(given: int | None, n_items: int, pays: bool) -> int:
    """Return --jobs or, without it, one a core if the work `pays` for starting processes.

    A lone process still spreads its blocks of cells over the cores.
    """
    return given or (min(cpu_count(), n_items, _MOST_WORKERS) if pays else 1)


def run_each(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    title: str,
    *,
    jobs: int | None,
    debug: bool,
    overlap: bool = False,
) -> Iterator[Outcome]:
    """Yield each item's outcome, in order. Unless `debug` is set, a failure stops no other.

    With `overlap`, this process works on two items at a time, and `jobs` plays no part.
    """
    if overlap:
        outcomes = map_overlapping(partial(_attempt, function, debug=debug), items)
    else:
        outcomes = run_quietly(function, items, jobs=jobs, debug=debug)
    with tqdm(desc=title, total=len(items), unit="", disable=None, leave=False) as bar:
        for outcome in outcomes:
            bar.update()
            yield outcome


def run_quietly(
    function: Callable[[Any], Any], items: Sequence[Any], *, jobs: int | None, debug: bool
) -> Iterator[Outcome]:
    """Like `run_each`, for work that is too quick to need a bar."""
    attempt = partial(_attempt, function, debug=debug)
    # After an interrupt, joblib would warn that results are left unused.
    warnings.filterwarnings("ignore", r"\d+ tasks ", module="joblib")
    yield from spread_lazily(attempt, items, jobs if len(items) > 1 else 1)


def _attempt(function: Callable[[Any], Any], item: Any, debug: bool) -> Outcome:
    with collect_warnings() as caught:
        try:
            return Outcome(function(item), None, caught)
        except Exception as error:
            if debug:
                raise
            return Outcome(None, Notice.of_error(error), caught)
