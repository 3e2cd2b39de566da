"""Automated gating of cytometry samples, as scikit-learn estimators."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"

if TYPE_CHECKING:
    from .cluster import FlowMeans, KBarycenter, TClust
    from .gating import (
        GateTreeClassifier,
        GateTreeResult,
        GatingResult,
        GatingWarning,
        OptimalFlowClassifier,
        TemplateAligner,
    )
    from .gaussian import Mixture
    from .study import Study, gate_study
    from .templates import CytometryMetaClusterer, suggest_samples
    from .transport import similarity_distance

__all__ = [
    "CytometryMetaClusterer",
    "FlowMeans",
    "GateTreeClassifier",
    "GateTreeResult",
    "GatingResult",
    "GatingWarning",
    "KBarycenter",
    "Mixture",
    "OptimalFlowClassifier",
    "Study",
    "TClust",
    "TemplateAligner",
    "cluster",
    "datasets",
    "gate_study",
    "gates",
    "gaussian",
    "io",
    "metrics",
    "model_selection",
    "plotting",
    "preprocessing",
    "report",
    "similarity_distance",
    "study",
    "suggest_samples",
]

# Names load on first use, since importing scikit-learn alone takes about a second.
_HOMES = {
    "cluster": ["FlowMeans", "KBarycenter", "TClust"],
    "gating": [
        "GateTreeClassifier",
        "GateTreeResult",
        "GatingResult",
        "GatingWarning",
        "OptimalFlowClassifier",
        "TemplateAligner",
    ],
    "gaussian": ["Mixture"],
    "study": ["Study", "gate_study"],
    "templates": ["CytometryMetaClusterer", "suggest_samples"],
    "transport": ["similarity_distance"],
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f".{home}", __name__), name)
    if name in __all__:
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
