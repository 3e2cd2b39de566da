"""Groups of similar samples, and their templates."""

from ._clustering import MAX_CELLS, Clustering, cluster_sample, default_clusterer
from ._grouping import LINKAGES
from ._meta_clusterer import CytometryMetaClusterer
from ._suggest import suggest_samples
from ._summary import Summary

__all__ = ["CytometryMetaClusterer", "suggest_samples"]
