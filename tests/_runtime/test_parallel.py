import threading
import warnings

from optimalflow_sklearn._runtime import spread, spread_lazily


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
