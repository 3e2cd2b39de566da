"""FlowJo workspaces."""

from ._flowjo import parse_xml, select_samples
from ._populations import choose_populations, spell
from ._workspace import read_workspace
