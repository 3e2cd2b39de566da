"""Reasons not to trust the labels of a sample."""

from ._audit import audit, check_scales
from ._labels import check_labels
from ._review import Norms, Review
