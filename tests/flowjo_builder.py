"""Write small FlowJo workspaces and FCS files for tests."""

from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import flowio
import numpy as np
import pytest

needs_flowjo = pytest.mark.skipif(
    not (find_spec("flowkit") and find_spec("lxml")),
    reason="reading a workspace needs FlowKit and lxml, from the extra 'flowjo'",
)

_GATING_ML = "http://www.isac-net.org/std/Gating-ML/v2.0"


def write_events(path, table, **keywords):
    """Write a DataFrame as an FCS file, independently of the package's writer."""
    with open(path, "wb") as file:
        values = table.to_numpy(float).ravel().tolist()
        flowio.create_fcs(file, values, list(table), metadata_dict=keywords)


def gate(name, ranges, *children, count=-1):
    """A rectangle, with `ranges` as {detector: (low, high)}."""
    axes = "".join(
        f'<gating:dimension gating:min="{low}" gating:max="{high}">'
        f"<data-type:fcs-dimension data-type:name={quoteattr(detector)}/></gating:dimension>"
        for detector, (low, high) in ranges.items()
    )
    return (
        f'<Population name={quoteattr(name)} owningGroup="" count="{count}"><Gate>'
        f'<gating:RectangleGate eventsInside="1" gating:id="ID1">{axes}</gating:RectangleGate>'
        f"</Gate><Subpopulations>{''.join(children)}</Subpopulations></Population>"
    )


def _matrix(spillover):
    names = "".join(f"<data-type:parameter data-type:name={quoteattr(n)}/>" for n in spillover)
    rows = "".join(
        "<transforms:spillover>"
        + "".join(
            f'<transforms:coefficient data-type:parameter={quoteattr(n)} transforms:value="{v}"/>'
            for n, v in zip(spillover, row, strict=True)
        )
        + "</transforms:spillover>"
        for row in np.asarray(spillover)
    )
    return (
        '<transforms:spilloverMatrix name="Matrix" prefix="Comp-" suffix="">'
        f"<data-type:parameters>{names}</data-type:parameters>{rows}</transforms:spilloverMatrix>"
    )


def write_workspace(path, samples, *, spillover=None, keywords=None, groups=None):
    """Write {recorded FCS path: [gate, ...]}; `groups` lists samples by number, from 1."""
    words = "".join(
        f"<Keyword name={quoteattr(key)} value={quoteattr(value)}/>"
        for key, value in (keywords or {}).items()
    )
    listed = "".join(
        f'<Sample><DataSet uri="file:/Z:/lab/{quote(file)}" sampleID="{number}"/>'
        f"{'' if spillover is None else _matrix(spillover)}<Transformations/>"
        f"<Keywords>{words}</Keywords>"
        f'<SampleNode name={quoteattr(Path(file).name)} sampleID="{number}">'
        f"<Subpopulations>{''.join(gates)}</Subpopulations></SampleNode></Sample>"
        for number, (file, gates) in enumerate(samples.items(), 1)
    )
    grouped = "".join(
        f"<GroupNode name={quoteattr(name)}><Group><SampleRefs>"
        + "".join(f'<SampleRef sampleID="{number}"/>' for number in numbers)
        + "</SampleRefs></Group></GroupNode>"
        for name, numbers in (groups or {}).items()
    )
    Path(path).write_text(
        f'<Workspace flowJoVersion="10.6.1" xmlns:gating="{_GATING_ML}/gating" '
        f'xmlns:transforms="{_GATING_ML}/transformations" xmlns:data-type="{_GATING_ML}/datatypes">'
        f"<Groups>{grouped}</Groups><SampleList>{listed}</SampleList></Workspace>",
        "utf-8",
    )
    return path
