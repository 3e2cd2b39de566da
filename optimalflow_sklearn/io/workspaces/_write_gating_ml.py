"""Write one sample's gates as Gating-ML 2.0."""

import re
from xml.etree.ElementTree import Element

import numpy as np

from ..._panel import Spillover
from ...gates import (
    Axis,
    BooleanGate,
    Ellipse,
    Gate,
    GatePath,
    GateTree,
    LinearScale,
    Polygon,
    Rectangle,
    Scale,
    Shape,
)
from .._cells import StrPath
from ._gating_ml import CURVES, UNSCALED
from ._redraw import free_path, redraw, similar_arcsinh
from ._xml_out import NAMESPACES, add, add_point, as_xml_text, bound_attributes, save_xml

_MATRIX = "_spillover"  # a gate's id never starts with "_"
_TAGS = {kind: (tag, names) for tag, (kind, names) in CURVES.items()}


def write_gating_ml(path: StrPath, tree: GateTree) -> None:
    """Write one sample's gates, and its spillover matrix, as Gating-ML 2.0.

    The standard lacks curly quadrants and FlowJo's biexponential and log scales, so curved and
    slanted edges on those become polygons of many vertices. It also lacks gates on the outside of
    a shape: each becomes a "not" of one more gate.

    Parameters
    ----------
    path : str or path
        The ``.xml`` file to write.
    tree : GateTree
        Its axes must name the file's detectors, as they do after `GateTree.for_table`.
    """
    gates: dict[GatePath, Gate] = dict(tree)
    for own, gate in tree.items():
        if isinstance(gate, Shape):
            shape = redraw(gate, [_standard(axis.scale, gate) for axis in gate.axes])
            gates[own] = type(shape)(shape.axes, shape.points)
            if not gate.inside:
                helper = free_path(gates, own[:-1], f"not {own[-1]}")
                gates[helper], gates[own] = gates[own], BooleanGate("not", (helper,))
    writer = _Writer(GateTree(gates, tree.spillover))
    for own, gate in gates.items():
        writer.add_gate(own, gate)
    save_xml(writer.root, path)


def _standard(scale: Scale, shape: Shape) -> Scale:
    if isinstance(shape, Rectangle) or isinstance(scale, LinearScale):
        return UNSCALED
    return scale if type(scale) in _TAGS and vars(scale)["a"] >= 0 else similar_arcsinh(scale)


class _Writer:
    def __init__(self, tree: GateTree) -> None:
        self.root = Element("gating:Gating-ML", NAMESPACES)
        self._mixed = tree.spillover["detectors"] if tree.spillover else None
        scales = dict.fromkeys(axis.scale for axis in tree.axes if axis.scale != UNSCALED)
        self._scales = {scale: f"_scale{number}" for number, scale in enumerate(scales, 1)}
        for scale, key in self._scales.items():
            tag, names = _TAGS[type(scale)]
            holder = add(self.root, "transforms:transformation", {"transforms:id": key})
            values = zip(names, vars(scale).values(), strict=True)
            add(holder, f"transforms:{tag}", {f"transforms:{name}": v for name, v in values})
        if tree.spillover:
            _add_matrix(self.root, tree.spillover)
        self._ids = _make_ids(tree)

    def add_gate(self, path: GatePath, gate: Gate) -> None:
        kinds = {BooleanGate: "Boolean", Rectangle: "Rectangle", Polygon: "Polygon"}
        ids = {"gating:id": self._ids[path]}
        if len(path) > 1:
            ids["gating:parent_id"] = self._ids[path[:-1]]
        element = add(self.root, f"gating:{kinds.get(type(gate), 'Ellipsoid')}Gate", ids)
        notes = add(element, "data-type:custom_info")
        add(notes, "name").text = as_xml_text(path[-1])
        if isinstance(gate, BooleanGate):
            return self._add_boolean(element, gate)
        for axis, column in zip(gate.axes, np.transpose(gate.points), strict=True):
            bounds = bound_attributes(*column) if isinstance(gate, Rectangle) else {}
            self._add_dimension(element, axis, bounds)
            add(notes, "marker", detector=axis.detector or axis.marker, name=axis.marker)
        for position in gate.outline() if isinstance(gate, Polygon) else ():
            add_point(element, position)
        if isinstance(gate, Ellipse):
            centre, radii = gate.frame
            add_point(element, centre, "gating:mean")
            covariance = add(element, "gating:covarianceMatrix")
            for values in radii.T @ radii:
                row = add(covariance, "gating:row")
                for value in values:
                    add(row, "gating:entry", {"data-type:value": value})
            add(element, "gating:distanceSquare", {"data-type:value": 1})

    def _add_boolean(self, element: Element, gate: BooleanGate) -> None:
        operator = gate.operator
        terms = [(path, False) for path in gate.operands] + [(path, True) for path in gate.negated]
        if operator == "not" and (gate.negated or len(terms) > 1):
            operator, terms = "and", [(path, not negated) for path, negated in terms]
        if operator != "not" and len(terms) == 1:
            terms *= 2  # the standard asks for two at least
        operation = add(element, f"gating:{operator}")
        for path, negated in terms:
            more = {"gating:ref": self._ids[path], "gating:use-as-complement": str(negated).lower()}
            add(operation, "gating:gateReference", more)

    def _add_dimension(self, element: Element, axis: Axis, bounds: dict[str, float]) -> None:
        name, compensation = axis.detector or axis.marker, "uncompensated"
        if axis.compensated and self._mixed is None:
            compensation = "FCS"
        elif axis.compensated and name in (self._mixed or ()):
            name, compensation = _dye(name), _MATRIX
        more: dict[str, object] = {"gating:compensation-ref": compensation, **bounds}
        if axis.scale in self._scales:
            more["gating:transformation-ref"] = self._scales[axis.scale]
        dimension = add(element, "gating:dimension", more)
        add(dimension, "data-type:fcs-dimension", {"data-type:name": name})


def _make_ids(tree: GateTree) -> dict[GatePath, str]:
    """Return ids as near to the gates' names as XML allows, since other programs show them."""
    paths: dict[str, GatePath] = {}
    for path in tree:
        stem = re.sub(r"[^A-Za-z0-9.-]+", "_", path[-1].replace("+", "pos"))
        key = stem = stem if stem[:1].isalpha() and stem != "root" else f"gate_{stem}"
        copy = 1
        while key in paths:
            copy += 1
            key = f"{stem}_{copy}"
        paths[key] = path
    return {path: key for key, path in paths.items()}


def _dye(detector: str) -> str:
    return f"Comp-{detector}"


def _add_matrix(parent: Element, spillover: Spillover) -> None:
    matrix = add(parent, "transforms:spectrumMatrix", {"transforms:id": _MATRIX})
    detectors = spillover["detectors"]
    for tag, names in (("fluorochromes", map(_dye, detectors)), ("detectors", detectors)):
        listed = add(matrix, f"transforms:{tag}")
        for name in names:
            add(listed, "data-type:fcs-dimension", {"data-type:name": name})
    for values in spillover["values"]:
        row = add(matrix, "transforms:spectrum")
        for value in values:
            add(row, "transforms:coefficient", {"transforms:value": value})
