import multiprocessing
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from optimalflow_sklearn._runtime import _threads
from optimalflow_sklearn._runtime._threads import (
    _blas_libraries,
    map_blocks,
    map_overlapping,
    single_blas_thread,
)


def blas_threads():
    return {library.num_threads for library in _blas_libraries()}


@pytest.fixture
def two_threads():
    with threadpool_limits(2):
        if blas_threads() != {2}:
            pytest.skip("needs a BLAS with threads")
        yield


@pytest.mark.parametrize("n_rows", [0, 1, 7, 100])
def test_blocks_cover_the_rows_in_order(n_rows):
    blocks = map_blocks(lambda rows: range(rows.start, rows.stop), n_rows, 7)
    assert [row for block in blocks for row in block] == list(range(n_rows))


def test_threads_are_used_while_blas_is_held(two_threads):
    meeting = threading.Barrier(2, timeout=20)

    def meet(rows):
        meeting.wait()
        return blas_threads(), np.geterr()["divide"]

    with single_blas_thread(), np.errstate(divide="raise"):
        assert map_blocks(meet, 8, 1) == [({1}, "raise")] * 8
    assert blas_threads() == {2}


def test_a_limit_of_one_thread_is_respected():
    with threadpool_limits(1):
        assert set(map_blocks(lambda _: threading.get_ident(), 50, 1)) == {threading.get_ident()}


def test_nested_and_concurrent_calls_restore_blas(two_threads):
    def total(_):
        return sum(map_blocks(lambda _: sum(map_blocks(lambda rows: rows.start, 10, 1)), 10, 1))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(total, range(8))) == [450] * 8
    assert blas_threads() == {2}


def test_errors_reach_the_caller(two_threads):
    with pytest.raises(ZeroDivisionError):
        map_blocks(lambda rows: 1 / (rows.start - 30), 50, 1)
    assert blas_threads() == {2}


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_gets_its_threads_back(two_threads):
    def child():
        assert sum(map_blocks(lambda rows: rows.start, 10, 1)) == 45
        assert blas_threads() == {2}

    with single_blas_thread():
        process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
        process.start()
    process.join(30)
    assert process.exitcode == 0


def test_two_items_overlap_and_the_last_has_all_threads(two_threads):
    pair, blocks = threading.Barrier(2, timeout=10), threading.Barrier(2, timeout=10)

    def work(item):
        pair.wait()
        together = len(set(map_blocks(lambda _: threading.get_ident(), 100, 1)))
        pair.wait()
        if item == 0:
            return together
        assert is_alone.wait(10)
        return together, len(set(map_blocks(lambda _: blocks.wait(), 2, 1, least_a_thread=1)))

    results, is_alone = map_overlapping(work, range(2)), threading.Event()
    assert next(results) == 1
    is_alone.set()
    assert next(results) == (1, 2)


def test_an_item_under_way_stops_with_the_caller(two_threads):
    started, done = threading.Event(), []

    def work(item):
        if item == 0:
            return started.wait(10)
        return map_blocks(lambda _: started.set() or done.append(time.sleep(0.01)), 1000, 1)

    results = map_overlapping(work, range(2))
    assert next(results)
    results.close()
    assert len(done) < 1000


@pytest.mark.parametrize(
    ("omp", "veclib", "expected"),
    [("", "", 6), ("2,1", "", 2), ("4", "3", 3), ("64", "0", 6), ("x", "1", 1)],
)
def test_without_a_blas_to_ask_every_core_is_used(monkeypatch, omp, veclib, expected):
    monkeypatch.setattr(_threads, "_blas_libraries", list)  # as on Apple silicon
    monkeypatch.setattr(_threads, "_n_cores", lambda: 6)
    monkeypatch.setenv("OMP_NUM_THREADS", omp)
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", veclib)
    meeting = threading.Barrier(expected, timeout=20)
    used = map_blocks(lambda _: (meeting.wait(), threading.get_ident())[1], 48, 1)
    assert len(set(used)) == expected
