"""Read a FlowJo workspace's XML, and have FlowKit build its gates."""

import io
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from .._cells import import_extra
from ._populations import Gate

_GATE_TAGS = ("Population", "AndNode", "OrNode", "NotNode")


class Entry:
    """What a workspace says of one sample."""

    def __init__(self, element: Any) -> None:
        self.element, self.node = element, element.find("SampleNode")
        self.id, self.name = self.node.get("sampleID"), self.node.get("name")
        self.uri = unquote(element.xpath("string(DataSet/@uri)"))
        keywords = element.iterfind("Keywords/Keyword")
        self.keywords = {keyword.get("name"): keyword.get("value") for keyword in keywords}
        self.gates = dict(_walk(self.node, ()))
        self.counts = {gate: int(node.get("count") or -1) for gate, node in self.gates.items()}


def _walk(node: Any, parent: Gate) -> Iterator[tuple[Gate, Any]]:
    for child in node.iterfind("Subpopulations/*"):
        if child.tag in _GATE_TAGS:
            gate = (*parent, child.get("name"))
            yield gate, child
            yield from _walk(child, gate)


def parse_xml(wsp: Path) -> Any:
    """Return the root element of a workspace."""
    etree = import_extra("lxml.etree", "flowjo", wsp)
    remedy = "Save it from FlowJo 10 as a .wsp file."
    try:
        root = etree.fromstring(wsp.read_bytes(), etree.XMLParser(resolve_entities=False))
    except etree.XMLSyntaxError as error:
        raise ValueError(f"{wsp} is not a whole FlowJo workspace: {error}. {remedy}") from error
    if root.find("SampleList") is None:
        raise ValueError(f"{wsp} lists no samples. {remedy}")
    return root


def select_samples(
    root: Any, group: str | None, samples: Collection[str] | None, wsp: Path
) -> list[Entry]:
    """Return the chosen samples that have gates."""
    entries = [Entry(element) for element in root.iterfind("SampleList/Sample[SampleNode]")]
    groups = {
        node.get("name"): node.xpath("Group/SampleRefs/SampleRef/@sampleID")
        for node in root.iterfind("Groups/GroupNode")
    }
    if group is not None:
        if group not in groups:
            raise ValueError(f"{wsp} has no group {group!r}. Choose from {list(groups)}.")
        entries = [entry for entry in entries if entry.id in groups[group]]
    elif samples is None:
        entries = [entry for entry in entries if entry.id not in groups.get("Compensation", ())]
    if samples is not None:
        names, wanted = (
            [sample_stem(entry.name) for entry in entries],
            set(map(sample_stem, samples)),
        )
        if unknown := sorted(wanted - set(names)):
            raise ValueError(f"{wsp} has no sample(s) {unknown}. Choose from {names}.")
        entries = [entry for entry in entries if sample_stem(entry.name) in wanted]
    if not any(entry.counts for entry in entries):
        raise ValueError(f"{wsp} has no gated samples to read. Gate some in FlowJo, and save it.")
    if ungated := [entry.name for entry in entries if not entry.counts]:
        warnings.warn(f"{wsp.name}: {ungated} have no gates and are left out.", stacklevel=3)
    return [entry for entry in entries if entry.counts]


def parse_gates(flowkit: Any, root: Any, entries: list[Entry], wsp: Path) -> dict[str, Any]:
    """Hand FlowKit only the chosen samples, named by number: it would merge equal names."""
    root.find("Groups").clear()
    root.find("SampleList")[:] = [entry.element for entry in entries]
    for entry in entries:
        entry.node.set("name", entry.id)
        _hide_slashes(entry)
    document = io.BytesIO()
    root.getroottree().write(document)
    document.seek(0)
    try:
        parsed = flowkit.parse_wsp(document)["samples"]
    except Exception as error:  # FlowKit has no one kind of error
        raise ValueError(
            f"FlowKit cannot read the gates of {wsp}: {error}. Export each population from "
            "FlowJo as an FCS file instead."
        ) from error
    for entry in entries:
        _keep_uncompensated(entry, parsed[entry.id])
    return parsed


def flowkit_id(gate: Gate) -> tuple[str, Gate]:
    """Return a gate's name and path in FlowKit, which would split a name at "/"."""
    *path, name = (name.replace("/", "\N{DIVISION SLASH}") for name in ("root", *gate))
    return name, tuple(path)


def _hide_slashes(entry: Entry) -> None:
    references = {}
    for gate, element in entry.gates.items():
        name, path = flowkit_id(gate)
        element.set("name", name)
        references["/".join(gate)] = "/".join((*path[1:], name))
    for reference in entry.node.iter("Dependent"):
        reference.set("name", references.get(reference.get("name"), reference.get("name")))


def _keep_uncompensated(entry: Entry, parsed: dict[str, Any]) -> None:
    """FlowKit compensates for every gate, even one drawn on FL1-A rather than Comp-FL1-A."""
    matrix = parsed["compensation"]
    if matrix is None or not (matrix["prefix"] or matrix["suffix"]):
        return
    compensated = {matrix["prefix"] + name + matrix["suffix"] for name in matrix["detectors"]}
    for gate, element in entry.gates.items():
        axes = element.xpath("Gate//*[local-name()='fcs-dimension']/@*[local-name()='name']")
        if element.tag == "Population" and compensated.isdisjoint(axes):
            for axis in parsed["gating_strategy"].get_gate(*flowkit_id(gate)).dimensions:
                axis.compensation_ref = None


def read_matrix(found: dict[str, Any] | None, sample: str, wsp: Path) -> pd.DataFrame | None:
    """Return the spillover matrix that FlowKit found for a sample."""
    if found is None:
        return None
    values, detectors = found["matrix_array"], found["detectors"]
    if values.shape != (len(detectors),) * 2:
        raise ValueError(
            f"Sample {sample!r} of {wsp} has a spectral unmixing matrix, which is not supported. "
            "Export each unmixed population from FlowJo as an FCS file instead."
        )
    return pd.DataFrame(values, detectors, detectors)


def sample_stem(name: str) -> str:
    """Return a sample's name without a file suffix."""
    return name[:-4] if name.lower().endswith((".fcs", ".lmd")) else name
