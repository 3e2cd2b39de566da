"""Groups of similar samples, and their templates."""

from ._meta_clusterer import CytometryMetaClusterer
from ._suggest import suggest_samples

__all__ = ["CytometryMetaClusterer", "suggest_samples"]
