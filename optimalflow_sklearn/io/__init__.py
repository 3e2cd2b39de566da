"""Read cells and their labels from a lab's files, and write gated ones."""

from ._cells import FORMATS, column_names, file_format, read_cells
from ._handles import PopulationFiles, SampleFile, sample_stem
from ._label_files import read_labels, write_labels, write_table
from ._names import is_label_name, is_row_number_name, similar_labels
from .fcs import describe_fcs, read_fcs, write_fcs
from .workspaces import read_workspace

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
