"""Gaussians: summaries, densities, distances, barycenters and restrictions."""

from ._mixture import Mixture

__all__ = ["Mixture"]
