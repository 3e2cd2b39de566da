"""What a FlowJo workspace records of its samples, before any of their files is opened."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import pandas as pd

from ..._panel import flowjo_name
from ..._runtime import list_some
from ...gates import GatePath
from ._xml import MOST_GATES, parse_xml, read_points

BOOLEAN_TAGS = {"AndNode": "and", "OrNode": "or", "NotNode": "not"}
VERSIONS = {"version": "20.0", "flowJoVersion": "10.7.1"}  # whose layout we write
_Value = TypeVar("_Value")
_REMEDY = "Save it from FlowJo 10 as a .wsp file."


class Entry:
    """What a workspace says of one sample."""

    def __init__(self, element: Element, node: Element, wsp: Path) -> None:
        self.element, self.wsp = element, wsp
        self.id, self.name = node.get("sampleID", ""), node.get("name", "")
        self.uri = next((unquote(each.get("uri", "")) for each in element.iterfind("DataSet")), "")
        self.location = self.uri.removeprefix("file:").replace("\\", "/").split("/")
        keywords = element.iterfind("Keywords/Keyword")
        self.keywords = {each.get("name", ""): each.get("value", "").strip() for each in keywords}
        self.nodes: dict[GatePath, Element] = {}
        self.repeated: set[GatePath] = set()
        for path, gate in _walk(node, ()):
            if self.nodes.setdefault(path, gate) is not gate:
                self.repeated.add(path)
            if len(self.nodes) > MOST_GATES:
                raise ValueError(f"{self} has more than {MOST_GATES:,} gates. Delete some.")
        self.counts = {path: _count(gate) for path, gate in self.nodes.items()}

    def __str__(self) -> str:
        return f"Sample {self.name!r} of {self.wsp}"

    @property
    def stems(self) -> list[str]:
        """The sample's name in FlowJo and that of its recorded file, without suffixes."""
        return [sample_stem(self.name), sample_stem(self.location[-1])]

    @property
    def markers(self) -> dict[str, str]:
        """The marker on each detector. Those typed into FlowJo are saved here, not in the file."""
        numbers = (key[:-1] for key in self.keywords if re.fullmatch(r"\$P\d+N", key))
        pairs = ((self.keywords[f"{p}N"], self.keywords.get(f"{p}S", "")) for p in numbers)
        return {flowjo_name(d): m for d, m in pairs if re.search(r"[^\W_]", m) and m != "NA"}

    def read_matrix(self) -> pd.DataFrame | None:
        """Return the sample's spillover matrix, under FlowJo's names for the detectors."""
        matrix = self.element.find("spilloverMatrix")
        if matrix is None:
            return None
        names = [each.get("name", "") for each in matrix.iterfind("parameters/parameter")]
        rows = matrix.findall("spillover")
        try:
            values = read_points(matrix, "spillover", "coefficient")
            if len(values) == len(values[0]) == len(names):
                pairs = zip(rows, values, strict=True)
                values = [_in_order(names, row.findall("coefficient"), own) for row, own in pairs]
                return pd.DataFrame(_in_order(names, rows, values), names, names)
        except ValueError as error:
            raise ValueError(f"{self} has a damaged matrix: {error}. {_REMEDY}") from None
        raise ValueError(
            f"{self} has a spectral unmixing matrix, or another that is not square, which is "
            "not supported. Export each unmixed population from FlowJo as an FCS file instead."
        )


def _in_order(names: list[str], elements: list[Element], values: list[_Value]) -> list[_Value]:
    """Return the elements' values in the order of `names`, if they say which each is for."""
    by_name = {e.get("parameter"): value for e, value in zip(elements, values, strict=True)}
    if by_name.keys().isdisjoint(names):
        return values
    if missing := [name for name in names if name not in by_name]:
        raise ValueError(f"it lacks a value for {list_some(missing)}")
    return [by_name[name] for name in names]


def _walk(node: Element, parent: GatePath) -> Iterator[tuple[GatePath, Element]]:
    for child in node.iterfind("Subpopulations/*"):
        if child.tag == "Population" or child.tag in BOOLEAN_TAGS:
            path = (*parent, child.get("name", ""))
            yield path, child
            yield from _walk(child, path)


def _count(node: Element) -> int:
    text = node.get("count", "")
    return int(text) if text.isdecimal() and len(text) < 16 else -1


class Workspace:
    """The samples and groups of a ``.wsp`` file."""

    def __init__(self, path: Path) -> None:
        root = parse_xml(path, "FlowJo workspace", _REMEDY)
        if root.find("SampleList") is None:
            raise ValueError(f"{path} lists no samples. {_REMEDY}")
        self.path = path
        # FlowJo dates each workspace that it saves.
        self.is_ours = "modDate" not in root.attrib and root.attrib.items() >= VERSIONS.items()
        self.entries = [
            Entry(element, node, path)
            for element in root.iterfind("SampleList/Sample")
            if (node := element.find("SampleNode")) is not None
        ]
        self.groups = {
            node.get("name", ""): {
                member.get("sampleID") for member in node.iterfind("Group/SampleRefs/SampleRef")
            }
            for node in root.iterfind("Groups/GroupNode")
        }

    @property
    def has_own_groups(self) -> bool:
        """False for a workspace of results, which has only the groups that every one has."""
        return bool(self.groups.keys() - {"All Samples", "Compensation"})

    def select(self, group: str | None = None, *, controls: bool = False) -> list[Entry]:
        """Return a group's samples, or else all, with the compensation `controls` or without."""
        if group is None:
            left_out = () if controls else self.groups.get("Compensation", ())
            return [entry for entry in self.entries if entry.id not in left_out]
        if group not in self.groups:
            choices = f" Choose from {list_some(self.groups)}." if self.groups else ""
            raise ValueError(f"{self.path} has no group {group!r}.{choices}")
        return [entry for entry in self.entries if entry.id in self.groups[group]]


def sample_stem(name: str) -> str:
    """Return a sample's name without a file suffix."""
    return name[:-4] if name.lower().endswith((".fcs", ".lmd")) else name
