import os
import threading
import time
import warnings

import numpy as np
import pytest
from joblib.externals.loky.process_executor import TerminatedWorkerError

from optimalflow_sklearn._runtime import (
    _helpers,
    _parallel,
    count_helpers,
    share_if_started,
    share_lazily,
    spread,
    spread_lazily,
    start_helpers,
)


def test_lazy_results_are_computed_as_they_are_taken():
    seen = []
    results = spread_lazily(lambda item: seen.append(item) or -item, range(50), n_jobs=1)
    assert [next(results), next(results)] == spread(int.__neg__, [0, 1]) == [0, -1]
    assert len(seen) < 50


def test_threads_leave_no_warning_filter_behind():
    inside, first_left, before = threading.Barrier(2), threading.Event(), warnings.filters[:]

    def ignore(item):
        if item:
            inside.wait(10)
        with warnings.catch_warnings(action="ignore"):
            if not item:
                inside.wait(10)
            inside.wait(10)
            if item:
                first_left.wait(10)
        first_left.set()

    spread(ignore, [0, 1], n_jobs=2, prefer="threads")
    assert warnings.filters == before


def test_a_killed_process_fails_only_its_own_item():
    def work(item):
        return os._exit(9) if item == 2 else -item

    assert list(spread_lazily(work, range(3), 2, "killed")) == [0, -1, "killed"]


@pytest.mark.parametrize("seed", range(20))
def test_each_item_has_its_own_result_whenever_workers_die(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    deadly, room = set(rng.integers(60, size=seed % 4)), rng.choice([1, 2, 8])

    def pool(function, items, n_jobs, **_):
        for at, item in enumerate(items):
            if len(under_way := items[at : at + n_jobs]) > room or deadly & set(under_way):
                raise TerminatedWorkerError
            yield function(item)

    monkeypatch.setattr(_parallel, "_map_on_joblib", pool)
    expected = ["killed" if item in deadly else -item for item in range(60)]
    assert list(spread_lazily(int.__neg__, range(60), 8, "killed")) == expected


@pytest.fixture
def ready_helper(monkeypatch):
    """One helper, which is ready before the first item."""
    monkeypatch.setattr(_helpers, "_load_libraries", int)
    with start_helpers(1):
        _helpers._started[0].ready[0].result()
        yield


def test_items_are_shared_with_a_helper_and_come_back_in_order(ready_helper):
    found = list(share_lazily(lambda item: (-item, os.getpid()), range(40), 1))
    assert [value for value, _ in found] == [-item for item in range(40)]
    assert len({pid for _, pid in found} - {os.getpid()}) == 1
    assert os.getpid() in {pid for _, pid in found}


def test_the_last_item_shares_its_own_work_with_the_helper(ready_helper):
    def note(_):
        return os.getpid()

    def wait_for_helper():
        """Until its results are back, this process may work an item out again."""
        for thread in threading.enumerate():
            if thread.name.endswith("(feed)"):
                thread.join()

    def work(item):
        return os.getpid(), item == 2 and share_if_started(note, range(2), wait_for_helper)[0]

    (helper, _), *_, (own, last) = share_lazily(work, range(3), 1)
    assert own == os.getpid() != helper
    assert last == [helper, helper]
    assert not _helpers._started


@pytest.mark.parametrize("is_killed", [False, True])
def test_this_process_takes_the_items_that_a_helper_has_not_begun(ready_helper, is_killed):
    own = os.getpid()

    def work(item):
        if os.getpid() != own:
            os._exit(9) if is_killed else time.sleep(0.2)
        return -item

    for _ in range(2):
        assert share_if_started(work, range(9), os.getpid) == ([-n for n in range(9)], own)


def test_an_error_in_the_last_item_ends_the_work_that_it_gave_the_helper(ready_helper):
    processes = list(_helpers._started[0]._pool._processes.values())

    def fail():
        while not _helpers._started[0]._unfinished():
            time.sleep(0.01)
        raise ZeroDivisionError

    def work(_):
        with pytest.raises(ZeroDivisionError):
            share_if_started(time.sleep, [60] * 9, fail)

    list(share_lazily(work, [0], 1))
    assert not any(process.is_alive() for process in processes)


def test_after_a_helper_is_killed_every_item_still_has_its_own_result(ready_helper):
    def work(item):
        return os._exit(9) if item == 0 else -item

    assert list(share_lazily(work, range(6), 1, "killed")) == ["killed", -1, -2, -3, -4, -5]


@pytest.mark.parametrize(
    ("sizes", "expected"), [([], 0), ([9] * 7, 0), ([9] * 8, 1), ([9] * 99, 3), ([1e8] * 99, 0)]
)
def test_helpers_start_for_many_small_files(monkeypatch, sizes, expected):
    monkeypatch.setattr(_helpers, "cpu_count", lambda: 4)
    assert count_helpers(sizes) == expected
