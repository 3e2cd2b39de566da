import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from optimalflow_sklearn.gaussian._mixture import Mixture
from optimalflow_sklearn.gaussian._regularize import regularize_covariances


def awkward_mixture(units=1.0):
    """Populations of 1, 2 and 50 cells; one marker is constant, one constant within each."""
    y = np.repeat([0, 1, 2], [1, 2, 50])
    X = np.column_stack([np.random.default_rng(0).normal(size=(53, 3)), np.full(53, 0.1), y])
    return Mixture.from_cells(X * units, y, min_cells=1)


def test_singular_covariances_become_positive_definite():
    assert np.linalg.eigvalsh(regularize_covariances(awkward_mixture())).min() > 1e-9
    nothing = Mixture([1], np.zeros((1, 2)), np.zeros((1, 2, 2)))
    assert np.linalg.eigvalsh(regularize_covariances(nothing)).min() > 1e-9


def test_each_marker_may_have_its_own_unit():
    units = np.array([1e-4, 1e6, 1, 1e3, 1e-2])
    found = regularize_covariances(awkward_mixture(units)) / np.outer(units, units)
    assert_allclose(found, regularize_covariances(awkward_mixture()), rtol=1e-7, atol=1e-14)


def test_well_conditioned_covariances_are_unchanged_however_tight():
    covs = np.array([[2, 1], [1, 2]]) * np.array([1e-8, 1e4])[:, None, None]
    assert_array_equal(regularize_covariances(Mixture([1, 1], [[0, 0], [1e3, 1e3]], covs)), covs)
