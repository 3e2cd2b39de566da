"""Share many small files between this process and others, which join in once they have started.

A new process takes as long to load the libraries as to gate a dozen samples. So this one does
not wait for them, and the command starts them before it loads the libraries itself.
"""

import gc
import pickle
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, nullcontext
from functools import lru_cache
from importlib import import_module
from typing import TypeVar

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor
from joblib.externals.loky.backend.reduction import dumps

from ._memory import keep_freed_memory
from ._parallel import spread_lazily
from ._threads import on_one_thread

MOST_WORKERS = 8  # unasked, as each takes a few hundred megabytes
_FILES_A_WORKER, _LARGEST_FILE = 4, 64e6  # enough to repay a process, and few enough bytes to hold
_AHEAD = 3  # items sent to a helper, which must last until this process has finished one
_IDLE_SECONDS = 300  # after which the helpers of a killed command end
_THREAD_LIMITS = "OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM"
_started: list["_Helpers"] = []
Item = TypeVar("Item")
Result = TypeVar("Result")


def count_helpers(sizes: Sequence[int]) -> int:
    """Return how many processes should join this one on files of so many bytes."""
    if max(sizes, default=0) > _LARGEST_FILE:
        return 0
    return max(min(cpu_count(), len(sizes) // _FILES_A_WORKER, MOST_WORKERS) - 1, 0)


class _Helpers:
    def __init__(self, count: int) -> None:
        limits = {f"{name}_THREADS": "1" for name in _THREAD_LIMITS}
        self.count, self.n_users, self.has_orphans = count, 0, False
        self.pool = ProcessPoolExecutor(count, timeout=_IDLE_SECONDS, env=limits)
        self.ready = [self.pool.submit(_load_libraries) for _ in range(count)]


@contextmanager
def start_helpers(count: int) -> Iterator[None]:
    """Start helpers for a `share_lazily` that is expected within the block."""
    if count:
        _started.append(_Helpers(count))
    try:
        yield
    finally:
        while _started:
            _started.pop().pool.shutdown(wait=False)


def share_lazily(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    n_helpers: int,
    if_killed: Result | None = None,
) -> Generator[Result, None, None]:
    """Like `spread_lazily`, with this process as one of the workers until another is killed.

    The last item stays in this process, and may in turn `share_if_started` its own work.
    """
    from sklearn import get_config

    job = bytes(dumps((function, get_config())))  # unlike pickle's, it takes a model's lambdas
    helpers = _started.pop() if _started else _Helpers(n_helpers)
    helpers.n_users += 1
    sent: dict[int, Future] = {}
    own: dict[int, Result] = {}
    n_yielded = n_begun = 0
    try:
        while n_yielded < len(items):
            n_left, n_busy = len(items) - n_begun, sum(not each.done() for each in sent.values())
            n_ready = sum(each.done() for each in helpers.ready)
            # Rounding the helpers' share down keeps the last item here.
            fair_share = n_ready * (n_left + n_busy) // (n_ready + 1)
            if n_busy < min(n_ready * _AHEAD, fair_share):
                sent[n_begun] = helpers.pool.submit(_run, job, items[n_begun])
                n_begun += 1
            elif n_yielded in own:
                yield own.pop(n_yielded)
                n_yielded += 1
            elif not n_left or (n_yielded in sent and sent[n_yielded].done()):
                yield sent[n_yielded].result()
                del sent[n_yielded]
                n_yielded += 1
            else:
                with _lending(helpers) if n_left == 1 else nullcontext():
                    own[n_begun] = on_one_thread(function, items[n_begun])
                n_begun += 1
    except BrokenExecutor:
        yield from spread_lazily(function, items[n_yielded:], helpers.count + 1, if_killed)
    finally:
        helpers.n_users -= 1
        helpers.has_orphans |= not all(each.done() for each in sent.values())
        if not helpers.n_users:
            helpers.pool.shutdown(wait=helpers.has_orphans, kill_workers=helpers.has_orphans)


@contextmanager
def _lending(helpers: _Helpers) -> Iterator[None]:
    _started.append(helpers)
    try:
        yield
    finally:
        if helpers in _started:
            _started.remove(helpers)


def count_started() -> int:
    """Return how many helpers the command has started that have no work yet."""
    return _started[-1].count if _started else 0


def share_if_started(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `function(item)` for each item, with any such helpers."""
    if not (n_helpers := count_started()):
        return list(map(function, items))
    return list(share_lazily(function, list(items), n_helpers))


def _load_libraries() -> None:
    keep_freed_memory()
    gc.disable()  # imports make little garbage, and looking for it takes a fifth of their time
    for name in ("..study", "ot"):
        import_module(name, __package__)
    gc.freeze()
    gc.enable()


_open_job = lru_cache(maxsize=1)(pickle.loads)


def _run(job: bytes, item: object) -> object:
    from sklearn import config_context

    function, config = _open_job(job)
    with config_context(**config):
        return function(item)
