"""Learn a lab's whole hierarchy of gates, and draw it on each new sample."""

from ._blocks import axis_columns
from ._choice import Template
from ._classifier import GateTreeClassifier
from ._controls import Threshold
from ._frame import Frame
from ._grouping import batch_mates, batch_radius
from ._lineage import counterparts
from ._model import GatedSample, TreeTemplates
from ._panels import LEVELS, Profile, TrainingPanel, group_by_panel
from ._result import GateTreeResult
from ._shared_plots import SHOWN_BINS
from ._sources import is_open
from ._strategy import Strategy
