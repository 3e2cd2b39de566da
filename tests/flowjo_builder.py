"""Write small FlowJo workspaces and FCS files for tests."""

from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import flowio
import pytest

needs_flowjo = pytest.mark.skipif(
    not (find_spec("flowkit")),
    reason="needs FlowKit, the oracle for workspaces",
)

_GATING_ML = "http://www.isac-net.org/std/Gating-ML/v2.0"


def write_events(path, table, **keywords):
    """Write a DataFrame as an FCS file, independently of the package's writer."""
    with open(path, "wb") as file:
        values = table.to_numpy(float).ravel().tolist()
        flowio.create_fcs(file, values, list(table), metadata_dict=keywords)


def gate(name, ranges, *children, count=-1, kind="RectangleGate", more=""):
    """A rectangle or another `kind`, with `ranges` as {detector: (low, high)}; None is open."""
    axes = "".join(
        "<gating:dimension"
        + "".join(f' gating:{k}="{v}"' for k, v in (("min", low), ("max", high)) if v is not None)
        + f"><data-type:fcs-dimension data-type:name={quoteattr(detector)}/></gating:dimension>"
        for detector, (low, high) in ranges.items()
    )
    return (
        f'<Population name={quoteattr(name)} owningGroup="" count="{count}"><Gate>'
        f'<gating:{kind} eventsInside="1" gating:id="ID1">{axes}{more}</gating:{kind}>'
        f"</Gate><Subpopulations>{''.join(children)}</Subpopulations></Population>"
    )


def _vertices(points):
    coordinate = '<gating:coordinate data-type:value="{}"/>'
    return "".join(f"<gating:vertex>{(coordinate * 2).format(*p)}</gating:vertex>" for p in points)


def polygon(name, axes, vertices):
    return gate(
        name, dict.fromkeys(axes, (None, None)), kind="PolygonGate", more=_vertices(vertices)
    )


def ellipse(name, axes, foci, edge):
    """An ellipse, in the 256 channels of the plot."""
    more = (
        f"<gating:foci>{_vertices(foci)}</gating:foci><gating:edge>{_vertices(edge)}</gating:edge>"
    )
    return gate(name, dict.fromkeys(axes, (None, None)), kind="EllipsoidGate", more=more)


def boolean(name, operator, *paths):
    references = "".join(f"<Dependent name={quoteattr(path)}/>" for path in paths)
    return (
        f'<{operator}Node name={quoteattr(name)} owningGroup="">'
        f"<Dependents>{references}</Dependents></{operator}Node>"
    )


def scale(detector, kind, gain=1, **parameters):
    values = " ".join(f'transforms:{key}="{value}"' for key, value in parameters.items())
    return (
        f'<transforms:{kind} {values} gain="{gain}">'
        f"<data-type:parameter data-type:name={quoteattr(detector)}/></transforms:{kind}>"
    )


def _matrix(spillover):
    """The rows and the columns keep their order, whereas the list of parameters is sorted."""
    listed = sorted(spillover)
    names = "".join(f"<data-type:parameter data-type:name={quoteattr(n)}/>" for n in listed)
    rows = "".join(
        f"<transforms:spillover data-type:parameter={quoteattr(dye)}>"
        + "".join(
            f'<transforms:coefficient data-type:parameter={quoteattr(n)} transforms:value="{v}"/>'
            for n, v in zip(spillover, row, strict=True)
        )
        + "</transforms:spillover>"
        for dye, row in spillover.iterrows()
    )
    return (
        '<transforms:spilloverMatrix name="Matrix" prefix="Comp-" suffix="">'
        f"<data-type:parameters>{names}</data-type:parameters>{rows}</transforms:spilloverMatrix>"
    )


def write_workspace(path, samples, *, spillover=None, keywords=None, groups=None, scales=()):
    """Write {recorded FCS path: [gate, ...]}; `groups` lists samples by number, from 1."""
    words = "".join(
        f"<Keyword name={quoteattr(key)} value={quoteattr(value)}/>"
        for key, value in (keywords or {}).items()
    )
    listed = "".join(
        f'<Sample><DataSet uri="file:/Z:/lab/{quote(file)}" sampleID="{number}"/>'
        f"{'' if spillover is None else _matrix(spillover)}"
        f"<Transformations>{''.join(scales)}</Transformations>"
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
