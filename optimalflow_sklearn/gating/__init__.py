"""Labelling the cells of new samples."""

from ._aligner import TemplateAligner
from ._classifier import OptimalFlowClassifier
from ._result import GatingResult, GatingWarning

__all__ = ["GatingResult", "GatingWarning", "OptimalFlowClassifier", "TemplateAligner"]
