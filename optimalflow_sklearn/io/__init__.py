"""Read cells and their labels from a lab's files, and write gated ones."""

from ._cells import read_cells
from ._fcs import read_fcs
from ._fcs_write import write_fcs
from ._handles import PopulationFiles, SampleFile
from ._label_files import read_labels, write_labels
from ._workspace import read_workspace

__all__ = [
    "PopulationFiles",
    "SampleFile",
    "read_cells",
    "read_fcs",
    "read_labels",
    "read_workspace",
    "write_fcs",
    "write_labels",
]
