"""Reasons not to trust the labels of a sample."""

from ._audit import audit, check_scales, check_unlabelled, is_plainly_reproduced
from ._labels import check_labels, expect_agreement
from ._review import MIN_CELLS, ReferenceRanges, Review
