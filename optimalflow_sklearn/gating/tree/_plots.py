"""The gates that share a plot, which move together."""

from dataclasses import dataclass

import numpy as np

from ..._saving import saved
from ...gates import Axis, GatePath
from ._examples import Examples


@saved
@dataclass(frozen=True)
class Plot:
    """A parent's cells on some axes, with the gates that are drawn there."""

    parent: GatePath
    axes: tuple[Axis, ...]
    gates: dict[GatePath, Examples]

    def barycenter(self) -> dict[GatePath, np.ndarray]:
        """Return each gate's mean offset."""
        return {path: each.mean(np.ones(len(each.offsets))) for path, each in self.gates.items()}
