"""Our method: align a sample with the training samples, and classify it there."""

from ._explanation import explain
from ._markers import find_gate_markers
from ._method import AlignedMethod
from ._movement import Movement, Overrides
from ._training import AlignedTrainer
