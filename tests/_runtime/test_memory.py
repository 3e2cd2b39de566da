import threading
import time

import numpy as np
import pytest

from optimalflow_sklearn._runtime import _memory, kept_while_alive, large_array, reserve_memory


@pytest.fixture
def reserved(monkeypatch):
    """Two blocks of 4,000 bytes, once they are ready."""
    monkeypatch.setattr(_memory, "_KEPT_BYTES", 100)
    monkeypatch.setattr(_memory, "_reserved", [])
    reserve_memory([4000, 4000, 50, 4000])
    while len(_memory._reserved) < 2:
        time.sleep(0.001)
    return list(_memory._reserved)


def test_each_reserved_block_is_given_out_once(reserved):
    arrays = [large_array(shape, np.float32) for shape in [(3, 300), (5,), (2, 500), (3, 300)]]
    assert [each.shape for each in arrays] == [(3, 300), (5,), (2, 500), (3, 300)]
    shared = [[np.shares_memory(each, block) for each in arrays] for block in reserved]
    assert shared == [[True, False, False, False], [False, False, True, False]]


def test_a_block_is_given_out_again_once_no_view_of_it_is_left(reserved):
    views = [large_array((3, 300), np.float32)[1:].T[0] for _ in reserved]
    for number, view in enumerate(views):
        view[:] = number
    del view
    views.pop()
    (again := large_array((3, 300), np.float32))[:] = 7
    large_array((3, 300), np.float32)[:] = 9
    assert np.shares_memory(again, reserved[1])
    assert (views[0] == 0).all()
    assert (again == 7).all()


@pytest.mark.parametrize(
    ("sizes", "others"), [([], []), ([50, 50], []), ([4000, 10**15], []), ([4000], [4000])]
)
def test_nothing_is_reserved_for_small_files_or_to_lie_idle(reserved, sizes, others):
    before = set(threading.enumerate())
    reserve_memory(sizes, others)
    for thread in set(threading.enumerate()) - before:
        thread.join()
    assert len(_memory._reserved) == len(reserved)


def test_blocks_of_the_wrong_size_are_freed(reserved):
    assert large_array((3, 300), float).nbytes == 7200
    assert not _memory._reserved


def test_results_are_kept_for_each_object_while_it_lives():
    calls = []

    @kept_while_alive
    def total(values, power):
        calls.append(power)
        return (values**power).sum()

    for number in range(20):  # a new array often takes the place of one that was freed
        values = np.full(3, number)
        assert [total(values, power) for power in (1, 2, 1)] == [3 * number**p for p in (1, 2, 1)]
        del values
    assert calls == [1, 2] * 20
