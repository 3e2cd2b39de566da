import numpy as np
import pytest
from numpy.testing import assert_allclose

from optimalflow_sklearn.gaussian._restrictions import RESTRICTIONS, truncate


def loss(restricted, values, weights):
    return (weights * (np.log(restricted) + values / restricted)).sum(axis=-1)


@pytest.mark.parametrize("factor", [1, 1.5, 12, 1e4, 1e12])
def test_truncation_beats_a_fine_grid(factor):
    rng = np.random.default_rng(0)
    values, weights = np.exp(3 * rng.normal(size=(60, 7))), rng.integers(4, size=(60, 7)) * 1.0
    values[::3, 1], values[::4, 2], weights[:, 0] = 0, values[::4, 3], 1
    floors = np.geomspace(1e-20, 1e6, 20_000)[:, None]
    for result, v, w in zip(truncate(values, weights, factor), values, weights, strict=True):
        assert result.max() <= factor * result.min() * (1 + 1e-12)
        assert loss(result, v, w) <= loss(np.clip(v, floors, factor * floors), v, w).min() + 1e-9


@pytest.mark.parametrize("factor", [1, 5, 1000])
def test_determinants_beat_a_fine_grid(factor):
    rng = np.random.default_rng(1)
    values, sizes = np.exp(2 * rng.normal(size=(20, 4, 3))), rng.integers(1, 50, size=(20, 4))
    floors = np.geomspace(1e-9, 1e9, 20_000)[:, None]
    results = RESTRICTIONS["determinant"](values, sizes, factor)
    for result, v, n in zip(results, values, sizes, strict=True):
        assert result.prod(axis=1).max() <= factor * result.prod(axis=1).min() * (1 + 1e-12)
        inflation = np.cbrt(np.clip(v.prod(axis=1), floors, factor * floors) / v.prod(axis=1))
        best = (loss(v * inflation[..., None], v, 1) @ n).min()
        assert loss(result, v, 1) @ n <= best + 1e-9


@pytest.mark.parametrize("restrict", RESTRICTIONS.values())
def test_allowed_values_stay_and_empty_clusters_have_no_say(restrict):
    values = np.array([[1.0, 2.0], [2.0, 3.0], [1e-9, 1e-8]])
    assert_allclose(restrict(values, np.array([5, 9, 0]), 10)[:2], values[:2])


@pytest.mark.parametrize("restrict", RESTRICTIONS.values())
def test_singular_covariances_become_positive(restrict):
    values = np.array([[0.0, 2.0], [0.0, 0.0], [1.0, 3.0]])
    assert restrict(values, np.array([2, 1, 9]), 10).min() > 0
