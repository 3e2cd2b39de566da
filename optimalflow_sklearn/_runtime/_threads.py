"""Work on blocks of rows, spread over the threads that BLAS is allowed.

BLAS gains little from threads on products as thin as ours, and NumPy's other steps use
none. Whole blocks are therefore given to threads, each calling a single-threaded BLAS.
`threadpoolctl`, ``OMP_NUM_THREADS`` and joblib's workers limit them as they limit BLAS.
Apple's Accelerate cannot be asked, so there the environment or the number of cores decides.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from typing import TypeVar

from joblib import cpu_count
from threadpoolctl import LibController, ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_MIN_BLOCKS_PER_THREAD = 4  # fewer do not repay starting a thread
# Tells how many threads a job may use now, if they are shared.
_own_threads: ContextVar[Callable[[], int] | None] = ContextVar("own_threads", default=None)
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


@cache
def _blas_libraries() -> list[LibController]:
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [library for library in found if library.num_threads]


@cache
def _n_cores() -> int:
    return cpu_count()


def _threads_without_blas() -> int:
    """Return one a core, or the limit that the user, joblib or Dask has given this process."""
    limits = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"))
    outermost = (limit.partition(",")[0].strip() for limit in limits)
    return min([_n_cores(), *(int(n) for n in outermost if n.isdecimal() and int(n))])


class _BlasLimit:
    """BLAS has one setting a process: the first holder lowers it and the last restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: set[object] = set()
        self._allowed: list[int] = []

    def acquire(self, holder: object) -> int:
        with self._lock:
            if not self._holders:
                self._allowed = [library.num_threads or 1 for library in _blas_libraries()]
                self._set([1] * len(self._allowed))
            self._holders.add(holder)
            return min(self._allowed) if self._allowed else _threads_without_blas()

    def release(self, holder: object) -> None:
        with self._lock:
            if self._holders == {holder}:
                self._set(self._allowed)
            self._holders.discard(holder)

    def reset_after_fork(self) -> None:
        # The threads that held the lock or the limit do not exist in the child.
        self._lock = threading.Lock()
        if self._holders:
            self._holders.clear()
            self._set(self._allowed)

    def _set(self, counts: list[int]) -> None:
        for library, count in zip(_blas_libraries(), counts, strict=True):
            library.set_num_threads(count)


_limit = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.reset_after_fork)


@contextmanager
def single_blas_thread() -> Iterator[int]:
    """Hold BLAS to one thread, and yield the number it was allowed before."""
    holder = object()
    try:
        yield _limit.acquire(holder)
    finally:
        _limit.release(holder)


def map_blocks(
    function: Callable[[slice], _Result],
    n_rows: int,
    block_size: int,
    least_a_thread: int = _MIN_BLOCKS_PER_THREAD,
) -> list[_Result]:
    """Return `function(rows)` for each run of `block_size` rows, in order.

    The blocks are the same for any number of threads, and so are the results. Small jobs,
    and calls made from inside a threaded block, run in the calling thread.
    """
    blocks = [slice(i, min(i + block_size, n_rows)) for i in range(0, n_rows, block_size)]
    return map_items(function, blocks, least_a_thread)


def map_items(
    function: Callable[[_Item], _Result], items: Sequence[_Item], least_a_thread: int = 1
) -> list[_Result]:
    """Return `function(item)` for each item, in order, on the threads that BLAS is allowed."""
    if (stop := _stop.get()) is not None:
        function = partial(_unless_stopped, stop, function)
    with single_blas_thread() as allowed:
        own = _own_threads.get()
        n_threads = min(own() if own else allowed, len(items) // least_a_thread)
        if n_threads < 2:
            return [function(item) for item in items]
        return _map_in_threads(function, items, n_threads)


def on_one_thread(function: Callable[[_Item], _Result], item: _Item) -> _Result:
    """Return `function(item)`, and leave the other cores to other processes."""
    context = copy_context()
    context.run(_own_threads.set, lambda: 1)
    return context.run(function, item)


def map_overlapping(
    function: Callable[[_Item], _Result], items: Sequence[_Item]
) -> Iterator[_Result]:
    """Yield the results in order, with two items under way if BLAS is allowed two threads.

    Each has half the threads for its blocks, so that one's serial steps leave fewer cores idle.
    The last to end takes them all.
    """
    with single_blas_thread() as allowed:
        stop, unfinished = threading.Event(), set(range(len(items)))

        def work(position: int) -> _Result:
            _stop.set(stop)
            _own_threads.set(lambda: allowed // 2 if len(unfinished) > 1 else allowed)
            try:
                return function(items[position])
            finally:
                unfinished.discard(position)

        pool = ThreadPoolExecutor(min(allowed, 2))
        try:
            for future in [pool.submit(copy_context().run, work, at) for at in range(len(items))]:
                yield future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _unless_stopped(
    stop: threading.Event, function: Callable[[_Item], _Result], item: _Item
) -> _Result:
    if stop.is_set():  # only the main thread is interrupted, so it passes that on
        raise KeyboardInterrupt
    return function(item)


def _map_in_threads(
    function: Callable[[_Item], _Result], items: Sequence[_Item], n_threads: int
) -> list[_Result]:
    results: dict[int, _Result] = {}
    waiting = list(enumerate(items))[::-1]

    def work() -> None:
        _own_threads.set(lambda: 1)
        try:
            while True:
                try:
                    position, item = waiting.pop()
                except IndexError:
                    return
                results[position] = function(item)
        finally:
            waiting.clear()  # after an error or an interrupt, the other threads stop too

    # Copies of the context carry the caller's `np.errstate` into the threads.
    with ThreadPoolExecutor(n_threads - 1) as pool:
        others = [pool.submit(copy_context().run, work) for _ in range(n_threads - 1)]
        copy_context().run(work)
        for other in others:
            other.result()
    return [results[position] for position in range(len(items))]
