"""FCS and LMD files."""

from ._read import describe_fcs, read_fcs, read_fcs_labels
from ._segments import declares_no_events
from ._write import write_fcs
