"""Tell the gates that a person changed from those that a model drew.

A written workspace records the model's gates in a keyword of each sample, since programs keep
keywords when they save a workspace again.
"""

import json
from collections.abc import Mapping, Sequence

import numpy as np

from ...gates import Ellipse, Gate, GatePath, GateTree, Shape, path_text

RECORD_KEYWORD = "OPTIMALFLOW_GATES"
_ROUNDING = 1e-3  # of the plot: more than saving a gate moves it, and less than a drag of a pixel


def record_gates(gates: Mapping[GatePath, Gate]) -> str:
    """Return the keyword's value, for a model's gates as they are written."""
    return json.dumps({path_text(p): getattr(gate, "points", None) for p, gate in gates.items()})


def mark_recorded(tree: GateTree, record: str) -> GateTree:
    """Mark the gates that are still as the keyword's value has them."""
    try:
        written = dict(json.loads(record))
    except (TypeError, ValueError, RecursionError):
        raise ValueError(
            f"its keyword {RECORD_KEYWORD} is damaged, so corrected gates cannot be told from the "
            "model's own. Delete that keyword to train on all of its gates"
        ) from None
    known = (path for path in tree if path_text(path) in written)
    return tree._mark_automatic(p for p in known if _is_at(tree[p], written[path_text(p)]))


def mark_copied(tree: GateTree, earlier: Sequence[GateTree]) -> GateTree:
    """Mark a tree from release 0.2.0, which kept no record, by the gates that never moved.

    The model can only have copied those, so any that differs was corrected.
    """

    def is_corrected(path: GatePath) -> bool:
        drawn = {getattr(each[path], "points", None) for each in earlier if path in each}
        return len(drawn) == 1 and not _is_at(tree[path], drawn.pop())

    if not (corrected := [path for path in tree if is_corrected(path)]):
        return tree
    return tree._mark_automatic(path for path in tree if path not in corrected)


def _is_at(gate: Gate, points: object) -> bool:
    if not isinstance(gate, Shape):
        return points is None
    try:
        other = type(gate)(gate.axes, np.array(points, float))
    except (TypeError, ValueError):  # it was redrawn as another kind of shape
        return False
    a, b = map(_landmarks, (gate, other))
    if a.shape != b.shape or not np.allclose(a, b, rtol=0, atol=_ROUNDING):
        return False
    # On an axis far longer than the cells need, even a large move is a small part of the plot.
    is_near = np.isclose(a, b, rtol=0, atol=_ROUNDING / 100)
    return isinstance(gate, Ellipse) or bool(
        (is_near | np.isclose(gate.points, other.points, rtol=0.01)).all()
    )


def _landmarks(shape: Shape) -> np.ndarray:
    if not isinstance(shape, Ellipse):
        return shape.positions
    centre, radii = shape.frame  # any conjugate diameters may stand for one ellipse
    _, lengths, turn = np.linalg.svd(radii)
    return np.vstack([centre, turn.T * lengths @ turn])
