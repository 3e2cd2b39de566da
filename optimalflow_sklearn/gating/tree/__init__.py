"""Learn a lab's whole hierarchy of gates, and draw it on each new sample."""

from ._blocks import axis_columns
from ._classifier import GateTreeClassifier
from ._controls import Threshold
from ._result import GateTreeResult
from ._sources import is_open
