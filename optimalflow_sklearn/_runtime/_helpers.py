"""Share many small files between this process and others, which join in once they have started.

A new process takes as long to load the libraries as to gate a dozen samples. So this one does
not wait for them, and the command starts them before it loads the libraries itself.
"""

import gc
import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, nullcontext, suppress
from functools import lru_cache
from importlib import import_module
from operator import call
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
Own = TypeVar("Own")


def count_helpers(sizes: Sequence[int]) -> int:
    """Return how many processes should join this one on files of so many bytes."""
    if max(sizes, default=0) > _LARGEST_FILE:
        return 0
    return max(min(cpu_count(), len(sizes) // _FILES_A_WORKER, MOST_WORKERS) - 1, 0)


class _Helpers:
    def __init__(self, count: int) -> None:
        limits = {f"{name}_THREADS": "1" for name in _THREAD_LIMITS}
        self.count = count
        self._pool = ProcessPoolExecutor(count, timeout=_IDLE_SECONDS, env=limits)
        self.ready = [self._pool.submit(_load_libraries) for _ in range(count)]
        self._sent, self._lock = list(self.ready), threading.Lock()

    def submit(self, job: bytes, item: object) -> Future:
        with self._lock:
            self._sent = [*self._unfinished(), future := self._pool.submit(_run, job, item)]
        return future

    def has_begun(self, future: Future) -> bool:
        """loky's own `running` also holds for the next few in line."""
        return future not in self._unfinished()[self.count :]

    def close(self, at_once: bool = False) -> None:
        """End the processes. They are killed if their work is no longer wanted."""
        is_ready = all(each.done() for each in self.ready)
        kill = (at_once and is_ready) or not set(self._unfinished()) <= set(self.ready)
        self._pool.shutdown(wait=kill, kill_workers=kill)

    def _unfinished(self) -> list[Future]:
        return [each for each in self._sent if not each.done()]


@contextmanager
def start_helpers(count: int) -> Iterator[None]:
    """Start helpers for the work that is shared within the block."""
    if count:
        _started.append(_Helpers(count))
    try:
        yield
    finally:
        while _started:
            _started.pop().close(at_once=True)  # or the exit would wait for theirs


def share_lazily(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    n_helpers: int,
    if_killed: Result | None = None,
) -> Generator[Result, None, None]:
    """Like `spread_lazily`, with this process as one of the workers until another is killed.

    The last item stays in this process, and may in turn `share_if_started` its own work.
    """
    job = _pack_job(function)
    helpers = _started.pop() if _started else _Helpers(n_helpers)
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
                sent[n_begun] = helpers.submit(job, items[n_begun])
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
        helpers.close()


@contextmanager
def _lending(helpers: _Helpers) -> Iterator[None]:
    _started.append(helpers)
    try:
        yield
    finally:
        _started.remove(helpers)


def count_started() -> int:
    """Return how many helpers the command has started that have no work yet."""
    return _started[-1].count if _started else 0


def share_if_started(
    function: Callable[[Item], Result], items: Iterable[Item], first: Callable[[], Own]
) -> tuple[list[Result], Own]:
    """Return `function(item)` for each item, and what `first` gives, which runs in this process.

    Any such helpers begin on the items meanwhile. This process then takes them from the other end.
    """
    if not _started:
        own = first()
        return list(map(function, items)), own
    helpers, job, items = _started[-1], _pack_job(function), list(items)
    waiting, sent = deque(range(len(items))), dict[int, Future]()

    def feed() -> None:
        # One by one, as loky cannot kill its workers once a future has been cancelled.
        with suppress(Exception):  # no item is left, or `finish` meets the error again
            while True:
                at = waiting.popleft()
                sent[at] = helpers.submit(job, items[at])
                sent[at].result()

    def finish(at: int) -> Result:
        with suppress(IndexError):
            waiting.pop()
        if at in sent and helpers.has_begun(sent[at]):
            with suppress(BrokenExecutor):
                return sent[at].result()
        return on_one_thread(function, items[at])

    for _ in range(2 * helpers.count):  # so that each has its next item at hand
        threading.Thread(target=feed, daemon=True).start()
    try:
        own = on_one_thread(call, first)
        return [finish(at) for at in reversed(range(len(items)))][::-1], own
    finally:
        waiting.clear()


def import_pot_alone() -> None:
    """Keep POT from loading NetworkX, which takes longer than POT and serves only its graphs."""
    is_hidden = sys.modules.setdefault("networkx", None) is None  # type: ignore[arg-type]
    try:
        import_module("ot")
    finally:
        if is_hidden:
            del sys.modules["networkx"]


def _load_libraries() -> None:
    keep_freed_memory()
    gc.disable()  # imports make little garbage, and looking for it takes a fifth of their time
    import_module("..study", __package__)
    import_pot_alone()
    gc.freeze()
    gc.enable()


def _pack_job(function: Callable) -> bytes:
    from sklearn import get_config

    return bytes(dumps((function, get_config())))  # unlike pickle's, it takes a model's lambdas


_open_job = lru_cache(maxsize=1)(pickle.loads)


def _run(job: bytes, item: object) -> object:
    from sklearn import config_context

    function, config = _open_job(job)
    with config_context(**config):
        return function(item)
