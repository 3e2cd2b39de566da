"""Labelling the cells of new samples."""

from ._aligner import TemplateAligner
from ._classifier import OptimalFlowClassifier
from ._result import GatingResult, GatingWarning
from .tree import GateTreeClassifier, GateTreeResult

__all__ = [
    "GateTreeClassifier",
    "GateTreeResult",
    "GatingResult",
    "GatingWarning",
    "OptimalFlowClassifier",
    "TemplateAligner",
]
