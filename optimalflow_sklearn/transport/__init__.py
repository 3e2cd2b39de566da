"""Optimal transport between the populations of two samples."""

from ._matching import edge_cover_scores, hungarian_scores, transfer_scores
from ._pairwise import MAX_EXACT, similarity_distances
from ._plan import GROUNDS, transport_plan
from ._similarity import similarity_distance

__all__ = ["similarity_distance"]
