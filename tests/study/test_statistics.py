from itertools import product

import numpy as np
import pytest

from optimalflow_sklearn.study import _statistics


@pytest.mark.parametrize("batch", [1, 3, 32])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_medians_of_overlapping_populations_are_numpys(dtype, batch, monkeypatch):
    monkeypatch.setattr(_statistics, "_BATCH", batch)
    rng = np.random.default_rng(0)
    values = rng.normal([[0], [-500], [500]], 100, (3, 200)).round().astype(dtype)
    values[0, :3], values[2, 7] = [np.inf, -np.inf, -0.0], np.nan
    markers = dict(zip("ABC", values, strict=True))
    chosen = [rng.permutation(200) < n for n in (77, 0, 1, 2, 200, 120, 30) * 5]
    chosen[2:4] = chosen[0] & chosen[5], chosen[0] & ~chosen[5]  # as in a tree
    populations = [(str(n), rows, 200) for n, rows in enumerate(chosen)]
    found = _statistics.population_rows(markers, populations, 200, ["median"])
    for row, rows in zip(found, chosen, strict=True):
        assert row["count"] == rows.sum()
        for name, own in markers.items():
            assert row[f"median_{name}"] == (np.nanmedian(own[rows]) if rows.any() else None)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16])
def test_a_median_on_either_side_of_zero(dtype):
    for size, shift in product(range(1, 8), range(-7, 2)):
        values = np.random.default_rng(size).permutation(np.arange(size) + shift) ** 3
        assert _statistics._median(values.astype(dtype)) == np.median(values)


def test_medians_of_gates_that_each_share_half_their_cells_with_another():
    values, thirds = np.arange(90.0)[::-1] ** 2, np.arange(90) // 30
    populations = [(str(n), thirds != n, 90) for n in range(3)]
    found = _statistics.population_rows({"A": values}, populations, 90, ["median"])
    assert [row["median_A"] for row in found] == [np.median(values[thirds != n]) for n in range(3)]
