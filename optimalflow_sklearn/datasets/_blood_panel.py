"""The panel, the cell types and the gating strategy of the simulated blood study.

The figures are invented to resemble blood mononuclear cells on a conventional cytometer.
"""

from typing import NamedTuple

from ..gates import Axis, BiexScale, Ellipse, GateTree, LinearScale, Polygon, Rectangle

TOP = 262_143.0  # the detectors have 18 bits
SCATTER = ["FSC-A", "FSC-H", "SSC-A"]
DETECTORS = {
    "CD3": "BV421-A",
    "Viability": "BV510-A",
    "CD14": "BV605-A",
    "CD45RA": "FITC-A",
    "CD56": "PE-A",
    "CCR7": "PE-Cy7-A",
    "CD19": "APC-A",
    "CD4": "AF700-A",
    "CD8": "APC-Cy7-A",
}
# The share of the first marker's dye that the second's detector sees.
SPILLOVER = {
    ("CD3", "Viability"): 0.12,
    ("Viability", "CD14"): 0.25,
    ("CD14", "CD56"): 0.06,
    ("CD45RA", "CD56"): 0.15,
    ("CD56", "CD14"): 0.08,
    ("CCR7", "CD8"): 0.05,
    ("CD19", "CD4"): 0.2,
    ("CD4", "CD8"): 0.18,
    ("CD8", "CD4"): 0.08,
    ("CD8", "CCR7"): 0.04,
}


class CellType(NamedTuple):
    """A kind of event: its usual share, and its median scatter and fluorescence."""

    share: float
    fsc: float
    ssc: float
    markers: dict[str, float]
    spread: float = 1.0  # relative to that of a lymphocyte


_CD4, _CD8 = {"CD3": 16e3, "CD4": 12e3}, {"CD3": 12e3, "CD8": 25e3}
CELL_TYPES = {
    "naive CD4 T": CellType(0.15, 88e3, 27e3, _CD4 | {"CD45RA": 16e3, "CCR7": 7e3}),
    "central memory CD4 T": CellType(0.10, 92e3, 30e3, _CD4 | {"CD45RA": 500, "CCR7": 4e3}),
    "effector memory CD4 T": CellType(0.06, 92e3, 31e3, _CD4 | {"CD45RA": 300, "CCR7": 300}),
    "naive CD8 T": CellType(0.08, 88e3, 29e3, _CD8 | {"CD45RA": 20e3, "CCR7": 6e3}),
    "memory CD8 T": CellType(0.08, 92e3, 33e3, _CD8 | {"CD45RA": 1500, "CD56": 200}),
    "double-negative T": CellType(0.015, 90e3, 31e3, {"CD3": 20e3, "CD45RA": 3e3}),
    "B": CellType(0.08, 84e3, 25e3, {"CD19": 9e3, "CD45RA": 25e3, "CCR7": 2500}),
    "NK": CellType(0.08, 96e3, 37e3, {"CD56": 7e3, "CD45RA": 18e3, "CD8": 400}),
    "monocyte": CellType(0.15, 140e3, 95e3, {"CD14": 22e3, "CD4": 1500, "CD45RA": 500}, 1.1),
    "dead": CellType(0.05, 72e3, 45e3, {"Viability": 25e3, "CD3": 1000, "CD45RA": 800}, 1.5),
    "debris": CellType(0.11, 20e3, 11e3, {"Viability": 200}, 3.5),
}


def gating_strategy() -> GateTree:
    """Return the gates as they are drawn on a donor whose detectors all have their usual gain."""
    fsc, fsc_h, ssc = (Axis(name, LinearScale(), name) for name in SCATTER)
    cd3, viability, cd14, cd45ra, cd56, ccr7, cd19, cd4, cd8 = (
        Axis(marker, BiexScale(width=-100), detector) for marker, detector in DETECTORS.items()
    )
    live = ("Cells", "Singlets", "Live")
    lymphocytes = (*live, "Lymphocytes")
    t_cells = (*lymphocytes, "T cells")
    helpers = (*t_cells, "CD4 T cells")
    cells = [[52e3, 6e3], [48e3, 70e3], [110e3, 185e3], [225e3, 185e3], [225e3, 30e3], [130e3, 6e3]]
    singlets = [[40e3, 27e3], [40e3, 46e3], [215e3, 220e3], [230e3, 172e3]]
    small = [[-9e2, 8e3], [-9e2, 72e3], [1.5e3, 72e3], [2.5e3, 40e3], [2.5e3, 8e3]]
    return GateTree(
        {
            live[:1]: Polygon([fsc, ssc], cells),
            live[:2]: Polygon([fsc, fsc_h], singlets),
            live: Rectangle([viability, ssc], [[-9e2, 2e3], [2.5e3, 200e3]]),
            (*live, "Monocytes"): Ellipse([cd14, ssc], [[22e3, 1e5], [11e4, 1e5], [22e3, 16e4]]),
            lymphocytes: Polygon([cd14, ssc], small),
            (*lymphocytes, "B cells"): Rectangle([cd3, cd19], [[-9e2, 2e3], [1.5e3, 8e4]]),
            t_cells: Rectangle([cd3, cd19], [[3e3, -9e2], [12e4, 1.5e3]]),
            (*lymphocytes, "NK cells"): Rectangle([cd3, cd56], [[-9e2, 1.8e3], [1.5e3, 6e4]]),
            helpers: Rectangle([cd4, cd8], [[3e3, -9e2], [9e4, 2.5e3]]),
            (*t_cells, "CD8 T cells"): Rectangle([cd4, cd8], [[-9e2, 5e3], [1.8e3, 16e4]]),
            (*helpers, "Naive CD4"): Rectangle([cd45ra, ccr7], [[3.5e3, 1.4e3], [12e4, 5e4]]),
            (*helpers, "Memory CD4"): Rectangle([cd45ra, ccr7], [[-9e2, -9e2], [3.5e3, 5e4]]),
        }
    )
