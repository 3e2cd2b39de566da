"""One sample is told from several that were stacked without names."""

import numpy as np
import pytest

from optimalflow_sklearn import Mixture
from optimalflow_sklearn._data import Sample
from optimalflow_sklearn.templates._pooling import is_pooled

CENTRES = np.array([[0, 0, 0, 4], [0, 0, 2, 0], [4, 3, 0, 0], [4, 0, 5, 0]])
TEMPLATE = Mixture([3, 3, 9, 5], CENTRES, [0.16 * np.eye(4)] * 4)


def draw(rng, sizes):
    return rng.normal(np.repeat(CENTRES, sizes, axis=0), 0.4)


def test_a_sorted_sample_that_is_rich_in_one_population_is_one():
    cells = draw(np.random.default_rng(10), [6000, 300, 900, 500])
    assert not is_pooled(TEMPLATE, 2000, Sample(0, cells))


def test_rows_in_random_order_show_no_step_by_chance():
    rng = np.random.default_rng(0)
    halves = Mixture([1, 1], [[-1, -1], [1, 1]], [np.eye(2)] * 2)
    clouds = (rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 600) for _ in range(40))
    assert not any(is_pooled(halves, 300, Sample(0, cells)) for cells in clouds)


@pytest.mark.parametrize(
    ("step", "usual_size", "expected"), [(0.22, 8000, False), (0.22, 4000, True), (0.5, 8000, True)]
)
def test_a_small_step_counts_only_in_a_large_table(step, usual_size, expected):
    rng = np.random.default_rng(0)
    cells = rng.permutation(draw(rng, [2000] * 4))
    cells[4000:] += step * 0.4
    assert is_pooled(TEMPLATE, usual_size, Sample(0, cells)) == expected
