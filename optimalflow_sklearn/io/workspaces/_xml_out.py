"""Write the XML that FlowJo workspaces and Gating-ML have in common."""

import re
from collections.abc import Iterable, Mapping
from xml.etree.ElementTree import Element, ElementTree, SubElement, TreeBuilder, indent, tostring
from xml.parsers import expat

import numpy as np

from ..._runtime import atomic_path
from .._cells import StrPath
from ._redraw import FAR

_STANDARD = "http://www.isac-net.org/std/Gating-ML/v2.0"
NAMESPACES = {
    "xmlns:gating": f"{_STANDARD}/gating",
    "xmlns:transforms": f"{_STANDARD}/transformations",
    "xmlns:data-type": f"{_STANDARD}/datatypes",
}
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def as_xml_text(value: object) -> str:
    """Return a value as text, with a stand-in for each character that XML cannot hold."""
    return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", str(value))


def add(
    parent: Element, tag: str, more: Mapping[str, object] = {}, **attributes: object
) -> Element:
    """Append an element. `more` holds the attributes whose names have a prefix."""
    texts = {name: as_xml_text(value) for name, value in {**attributes, **more}.items()}
    return SubElement(parent, tag, texts)


def add_point(parent: Element, point: Iterable[float], tag: str = "gating:vertex") -> None:
    """Append a vertex, or another element that holds coordinates."""
    element = add(parent, tag)
    for value in point:
        add(element, "gating:coordinate", {"data-type:value": value})


def bound_attributes(low: float, high: float) -> dict[str, float]:
    """Return the attributes of a rectangle's dimension, which must have one bound at least."""
    bounds = {"gating:min": low, "gating:max": high}
    if low == np.inf or high == -np.inf:
        return {"gating:min": FAR}
    return {name: value for name, value in bounds.items() if np.isfinite(value)} or {
        "gating:min": -FAR
    }


def to_text(element: Element) -> str:
    """Return a part of a document as text, to keep until the whole is written."""
    return tostring(element, "unicode")


def from_text(text: str) -> Element:
    """Undo `to_text`. Prefixes stay part of the names, which ElementTree's parser would refuse."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.Parse(text, True)
    return builder.close()


def save_xml(root: Element, path: StrPath) -> None:
    """Write a document whole, or not at all."""
    indent(root)
    with atomic_path(path) as draft:
        ElementTree(root).write(draft, "UTF-8", xml_declaration=True)
