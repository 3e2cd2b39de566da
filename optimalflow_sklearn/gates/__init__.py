"""A hierarchy of gates as plain data: its axes, its shapes, and matching it across samples."""

from ._axis import Axis, AxisValues, detector_key, dyes_of, may_be_one
from ._formula import Formula, Term, Unmixing
from ._grid import first_bits
from ._json import from_json, gates_from_json, gates_to_json, to_json
from ._matching import gate_names, match_gates
from ._miltenyi import MiltenyiScale
from ._parse_formula import parse_formula
from ._scales import (
    ArcsinhScale,
    BiexScale,
    HyperlogScale,
    LinearScale,
    LogicleScale,
    LogScale,
    Scale,
)
from ._shapes import ClosedPolygon, CurlyQuadrant, Ellipse, Hyperboloid, Polygon, Rectangle, Shape
from ._tree import (
    BooleanGate,
    Gate,
    GatePath,
    GateTree,
    is_below,
    parse_path,
    path_text,
    sort_gates,
)

__all__ = [
    "ArcsinhScale",
    "Axis",
    "BiexScale",
    "BooleanGate",
    "CurlyQuadrant",
    "Ellipse",
    "Formula",
    "GateTree",
    "HyperlogScale",
    "LinearScale",
    "LogScale",
    "LogicleScale",
    "Polygon",
    "Rectangle",
    "match_gates",
]
