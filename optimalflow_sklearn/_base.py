"""The base class of every estimator in the package."""

from sklearn.base import BaseEstimator


class Estimator(BaseEstimator):
    """A scikit-learn estimator of this package."""
