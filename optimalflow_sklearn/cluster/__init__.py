"""Clustering of cells, and of Gaussians."""

from ._curves import trimmed_likelihood_curves
from ._flowmeans import FlowMeans
from ._kbarycenter import KBarycenter
from ._selection import embed as embed
from ._tclust import TClust

__all__ = ["FlowMeans", "KBarycenter", "TClust", "trimmed_likelihood_curves"]
