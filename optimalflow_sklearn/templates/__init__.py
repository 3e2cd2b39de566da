"""Groups of similar samples, and their templates."""

from ._meta_clusterer import CytometryMetaClusterer

__all__ = ["CytometryMetaClusterer"]
