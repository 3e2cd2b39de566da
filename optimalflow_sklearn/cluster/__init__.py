"""Clustering of cells, and of Gaussians."""

from ._flowmeans import FlowMeans
from ._kbarycenter import KBarycenter
from ._tclust import TClust

__all__ = ["FlowMeans", "KBarycenter", "TClust"]
