from optimalflow_sklearn._runtime import spread, spread_lazily


def test_lazy_results_are_computed_as_they_are_taken():
    seen = []
    results = spread_lazily(lambda item: seen.append(item) or -item, range(50), n_jobs=1)
    assert [next(results), next(results)] == spread(int.__neg__, [0, 1]) == [0, -1]
    assert len(seen) < 50
