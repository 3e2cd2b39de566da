"""Optimal transport between the populations of two samples."""

from ._similarity import similarity_distance

__all__ = ["similarity_distance"]
