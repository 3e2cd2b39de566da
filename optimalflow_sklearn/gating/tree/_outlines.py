"""Match the vertices of one polygon to another outline, which may have been clicked elsewhere."""

import numpy as np

_SNAP = 0.03  # of the plot: a vertex this near another is the same corner
_SLID, _SLID_FACTOR = 0.1, 3.0


def trace(vertices: np.ndarray, outline: np.ndarray) -> np.ndarray:
    """Return where each vertex lies on an outline, once both span the same box."""
    stretch = np.ptp(outline, axis=0) / np.ptp(vertices, axis=0).clip(1e-9)
    moved = outline.min(axis=0) + (vertices - vertices.min(axis=0)) * stretch
    gaps = np.linalg.norm(moved[:, None] - outline, axis=2)
    is_corner = gaps.min(axis=1, keepdims=True) < _SNAP
    return np.where(is_corner, outline[gaps.argmin(axis=1)], _project(moved, outline))


def has_slid(vertices: np.ndarray, others: np.ndarray) -> bool:
    """Tell whether two polygons are much alike although some of their paired vertices are not.

    A spare vertex then sits on different edges, and the polygons' mean would cut a corner.
    """
    pairs = (vertices, others), (others, vertices)
    apart = max(np.linalg.norm(_project(a, b) - a, axis=1).max() for a, b in pairs)
    return bool(np.linalg.norm(vertices - others, axis=1).max() > max(_SLID, _SLID_FACTOR * apart))


def _project(points: np.ndarray, outline: np.ndarray) -> np.ndarray:
    edges, gaps = np.roll(outline, -1, axis=0) - outline, points[:, None] - outline
    along = (gaps * edges).sum(axis=2) / np.square(edges).sum(axis=1).clip(1e-18)
    nearest = outline + along.clip(0, 1)[..., None] * edges
    return nearest[range(len(points)), np.square(nearest - points[:, None]).sum(axis=2).argmin(1)]
