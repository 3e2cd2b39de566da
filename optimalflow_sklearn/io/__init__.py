"""Read cells and their labels from a lab's files, and write gated ones."""

from ._cells import read_cells
from ._fcs import read_fcs
from ._handles import PopulationFiles, SampleFile
from ._label_files import read_labels, write_labels

__all__ = ["PopulationFiles", "SampleFile", "read_cells", "read_fcs", "read_labels", "write_labels"]
