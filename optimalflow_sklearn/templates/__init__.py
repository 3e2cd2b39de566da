"""Groups of similar samples, and their templates."""

from ._as_part import fit_part, templates_for
from ._boundaries import Fingerprint, check_y_names, warn_pooled, warn_split
from ._clustering import (
    MAX_CELLS,
    Clustering,
    cluster_sample,
    default_clusterer,
    idle_in_warm_start,
)
from ._grouping import LINKAGES, number_groups
from ._handover import check_cells_differ
from ._meta_clusterer import CytometryMetaClusterer
from ._new_samples import break_tie
from ._suggest import suggest_samples
from ._summary import Summary

__all__ = ["CytometryMetaClusterer", "suggest_samples"]
