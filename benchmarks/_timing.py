"""Clocks, and the peer that all times are measured against."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import psutil
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

_POLL_SECONDS = 0.05


class Run(NamedTuple):
    """The time of some work and, if it was measured, its peak memory."""

    seconds: float
    megabytes: float | None = None


def run_command(*arguments: object) -> Run:
    """Run `optimalflow` as from the shell. Its memory is summed over all its processes."""
    command = [sys.executable, "-m", "optimalflow_sklearn", *map(str, arguments)]
    with tempfile.TemporaryFile() as log:
        start, peak = time.perf_counter(), 0
        with subprocess.Popen(command, stdout=log, stderr=log) as process:
            root = psutil.Process(process.pid)
            while process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    family = [root, *root.children(recursive=True)]
                    peak = max(peak, sum(each.memory_info().rss for each in family))
                time.sleep(_POLL_SECONDS)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"{arguments} failed:\n{log.read().decode(errors='replace')}")
    return Run(time.perf_counter() - start, peak / 1e6)


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the least time of a few runs, which other load on the machine inflates the least."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
        if times[-1] > 4:  # long enough to be steady
            break
    return min(times)


def show_seconds(elapsed: float) -> str:
    return f"{elapsed:.0f} s" if elapsed >= 9.95 else f"{elapsed:.2g} s"


def peak_megabytes(work: Callable[[], np.ndarray]) -> float:
    """Return the most memory that `work` allocates at once, less the array that it returns."""
    tracemalloc.start()
    try:
        output = work()
        return (tracemalloc.get_traced_memory()[1] - output.nbytes) / 1e6
    finally:
        tracemalloc.stop()


def iteration_seconds(fit: Callable[[int], object], few: int, many: int) -> float:
    """Return the time of one iteration, without the set-up that every fit has."""
    return (seconds(lambda: fit(many)) - seconds(lambda: fit(few))) / (many - few)


def em_seconds(cells: np.ndarray, n_components: int) -> float:
    """Return G: one EM iteration of GaussianMixture, on one thread or on all if that is faster."""

    def fit(n_steps: int) -> None:
        options = {"tol": 0, "init_params": "random_from_data", "random_state": 0}
        GaussianMixture(n_components, max_iter=n_steps, **options).fit(cells)

    with threadpool_limits(1):
        alone = iteration_seconds(fit, 1, 3)
    return min(alone, iteration_seconds(fit, 1, 3))
