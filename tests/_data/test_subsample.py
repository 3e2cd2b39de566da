import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import kstest

from optimalflow_sklearn._data import _subsample
from optimalflow_sklearn._data._subsample import choose_rows, choose_rows_by_label, order_rows

CELLS = np.random.default_rng(0).normal(size=(20_000, 3))
CODES = np.repeat([0, 2, 3, -1], [18_000, 980, 20, 1000])
ORDER = np.random.default_rng(1).permutation(len(CELLS))


@pytest.mark.parametrize("size", [None, 1, 500, 10**6])
@pytest.mark.parametrize("cells", [CELLS, CELLS.round()], ids=["distinct", "repeated"])
def test_row_order_plays_no_part(cells, size):
    rows, shuffled = choose_rows(cells, size), cells[ORDER]
    assert len(set(rows)) == min(size or len(cells), len(cells))
    assert_array_equal(cells[rows], shuffled[choose_rows(shuffled, size)])
    assert_array_equal(
        cells[choose_rows_by_label(cells, CODES, size)],
        shuffled[choose_rows_by_label(shuffled, CODES[ORDER], size)],
    )


def test_seed_matters_and_precision_does_not():
    rows = choose_rows(CELLS, 500)
    assert_array_equal(rows, choose_rows(CELLS.astype(np.float32), 500))
    assert len(np.intersect1d(rows, choose_rows(CELLS, 500, seed=1))) < 50


def test_subsample_is_fair():
    for values in CELLS[choose_rows(CELLS, 2000)].T:
        assert kstest(values, "norm").pvalue > 0.001
    repeated = np.repeat([[0.0], [1.0]], [18_000, 2_000], axis=0)
    assert repeated[choose_rows(repeated, 2_000)].mean() == pytest.approx(0.1, abs=0.015)


def test_rare_labels_are_favoured_and_unlabelled_rows_left_out():
    chosen = CODES[choose_rows_by_label(CELLS, CODES, 600)]
    assert np.bincount(chosen).tolist() == [385, 0, 116, 20]
    assert (np.diff(chosen) >= 0).all()
    assert len(choose_rows_by_label(CELLS, np.full(len(CELLS), -1), 600)) == 0


@pytest.mark.parametrize("value", range(5))
def test_a_pile_of_equal_cells_has_its_share_of_the_head_of_the_order(value):
    cells = CELLS.copy()
    cells[:9_000, :2] = value
    columns = np.array([0, 1])
    order = order_rows(cells, columns=columns)
    assert sorted(order) == list(range(len(cells)))
    assert np.mean(order[:1_000] < 9_000) == pytest.approx(0.45, abs=0.05)
    assert_array_equal(cells[order], cells[ORDER][order_rows(cells[ORDER], columns=columns)])


@pytest.mark.parametrize("n_rows", [0, 1, 2, 1024, 5000])
@pytest.mark.parametrize("largest", [2**16, 2**63])
def test_rows_are_in_the_order_of_their_whole_hashes(monkeypatch, n_rows, largest):
    hashes = np.random.default_rng(0).choice(largest - 1, n_rows, replace=False).astype(np.uint64)
    monkeypatch.setattr(_subsample, "hash_rows", lambda *_: hashes * np.uint64(2))
    assert_array_equal(order_rows(CELLS[:n_rows]), np.argsort(hashes))
