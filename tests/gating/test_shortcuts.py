"""Quick ways to a result give that of the plain formula."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimalflow_sklearn.gating._rule import Rule
from optimalflow_sklearn.gating.aligned import _network, _smooth
from optimalflow_sklearn.gating.alignment._likelihood import _Student


def make_network(rng, sizes):
    return _network.Network.of_layers(
        [rng.standard_normal((b, a + 1), np.float32) / 4 for a, b in pairwise(sizes)]
    )


@pytest.mark.parametrize("has_alike_columns", [True, False])
@pytest.mark.parametrize(("n_cells", "n_labels"), [(64, 2), (320, 13), (2048, 3), (8256, 32)])
def test_a_network_scores_a_cell_alike_in_any_row(
    monkeypatch, n_cells, n_labels, has_alike_columns
):
    if not has_alike_columns:
        monkeypatch.setattr(_network, "_alike_columns", lambda *_: None)
    rng = np.random.default_rng(n_cells)
    network, cells = make_network(rng, [37, 64, 64, n_labels]), rng.normal(size=(n_cells, 37))
    expected = cells.T
    for weight, bias in zip(network.weights, network.biases, strict=True):
        expected = weight @ (expected if weight is network.weights[0] else expected.clip(0)) + bias
    found, order = network.logits(cells), rng.permutation(n_cells)
    assert_allclose(found, expected, atol=1e-4)
    assert_allclose(network.logits(cells[order]), found[:, order], rtol=0, atol=1e-11)


def test_the_derivatives_of_the_bend_are_sums_over_cells_and_populations():
    rng = np.random.default_rng(0)
    roots, means = rng.normal(size=(3, 4, 9)), rng.normal(size=(3, 4))
    covariances = roots @ roots.swapaxes(1, 2)
    values, basis, weights = (rng.random(s, np.float32) for s in [(4, 50), (4, 5, 50), (3, 50)])
    student = _Student(SimpleNamespace(means=means, covariances=covariances, tol=0))
    curvature, gradient = student.derivatives(values, basis, weights)
    precisions, gaps = np.linalg.inv(covariances), values - means[:, :, None]
    expected = np.einsum("kn,isn,kij,jtn->isjt", weights, basis, precisions, basis)
    assert_allclose(curvature, expected.reshape(20, 20), atol=1e-4)
    expected = np.einsum("kn,isn,kij,kjn->is", weights, basis, precisions, gaps)
    assert_allclose(gradient, expected, atol=1e-4)
    assert_allclose(student.gradient(values, basis, weights), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("changed", "to", "is_taken"),
    [([], 0, True), (range(9), 1, True), (range(11), 1, False), ([-1], 0, False), ([0], 2, False)],
)
def test_a_shortcut_may_change_few_labels_and_none_of_a_rare_population(changed, to, is_taken):
    exact = np.repeat([0, 1, 2], [10_000, 9_960, 40])
    codes = exact.copy()
    codes[list(changed)] = to
    assert _smooth._hardly_differ(codes, exact) is is_taken


def test_labels_are_reused_only_for_the_same_cells():
    rule, rows = Rule(np.arange(3), np.transpose), np.array([7, 2, 40])
    first, second = np.random.default_rng(0).random((2, 50, 3))
    rule.best(first)
    for cells in (first, second):
        assert_array_equal(rule.label_rows(cells, rows), cells[rows].argmax(axis=1))
