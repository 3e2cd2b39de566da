"""Spare the command's process the page faults of fresh memory."""

import math
import threading
import weakref
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

MOST_HELD_BYTES = 2e8  # of a sample's values: two such can be gated at once within 1 GB
_KEPT_BYTES = 2**24
_reserved: list[np.ndarray] = []
_lock = threading.Lock()


def keep_freed_memory() -> None:
    """Avoid a fault for each 4 kB of every working array, which takes a tenth of the time.

    glibc hands freed memory back to the system, except in sizes below one that it has seen freed.
    """
    np.empty(_KEPT_BYTES, np.uint8)


def reserve_memory(sizes: Sequence[int], others: Sequence[int] = ()) -> None:
    """Use an idle core to get memory ready for `large_array`, for two at a time of such files.

    A virtual machine may take several times as long to supply memory as to read a file into it.
    `others` are the sizes of files that are read in another way.
    """
    if max(sizes, default=0) > MOST_HELD_BYTES or max(others, default=0) > _KEPT_BYTES:
        return  # the blocks would lie idle beside that file
    blocks = [np.empty(size, np.uint8) for size in sizes[:2] if size > _KEPT_BYTES]

    def touch() -> None:
        while blocks:
            (block := blocks.pop())[::4096] = 0
            with _lock:
                _reserved.append(block)

    threading.Thread(target=touch, daemon=True).start()


def large_array(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Like `np.empty`, in a reserved block if it fills most of one, until it is freed."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    with _lock:
        for at, block in enumerate(_reserved):
            if size <= len(block) < 2 * size:
                # Through a memoryview, so that every view of the array keeps this one alive.
                lent = np.frombuffer(_reserved.pop(at).data, np.uint8, size)
                weakref.finalize(lent, _reserved.append, block)
                return lent.view(dtype).reshape(shape)
        if size > _KEPT_BYTES:  # the files' sizes were a poor guess
            _reserved.clear()
    return np.empty(shape, dtype)
