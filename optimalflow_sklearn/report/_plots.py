"""A plot as binned counts and outlines, which the browser draws: see plot.js."""

import base64
import zlib
from functools import lru_cache
from typing import TypedDict

import numpy as np

from ..gates import Scale, path_text
from ..plotting import GatePlot, axis_ticks

BINS = 100
_UNITS = 1000  # across a plot: whole numbers are then fine enough


class PlotAxis(TypedDict):
    marker: str
    labels: list[list[int | str]]  # each one's place and text
    ticks: list[int]  # the unlabelled ones


class Outline(TypedDict):
    """A gate on a plot, over those of the training samples. An outline alternates x and y."""

    name: str
    label: str
    count: int | None  # None if it could not be drawn, and lets every cell through
    inside: bool
    outline: list[int]
    training: list[list[int]]


class Plot(TypedDict):
    """A parent's cells with the gates on them."""

    parent: str
    n_cells: int
    axes: list[PlotAxis]
    levels: str
    gates: list[Outline]


def describe_plot(plot: GatePlot) -> Plot:
    counts = plot.counts
    # A grid keeps the roots of its counts, so that a lone cell and a dense peak both fit a byte.
    levels = np.sqrt(counts) if counts.ndim == 2 else 255 * counts / (counts.max() or 1)
    return {
        "parent": plot.parent[-1] if plot.parent else "All events",
        "n_cells": plot.n_cells,
        "axes": [describe_axis(axis.marker, axis.scale) for axis in plot.axes],
        "levels": as_bytes(np.ceil(levels).clip(0, 255)),
        "gates": [
            {
                "name": path_text(gate.path),
                "label": gate.path[-1],
                "count": gate.count if gate.is_drawn else None,
                "inside": gate.is_inside,
                "outline": in_units(gate.outline),
                "training": list(map(in_units, gate.training)),
            }
            for gate in plot.gates
        ],
    }


@lru_cache(maxsize=256)
def describe_axis(marker: str, scale: Scale) -> PlotAxis:
    major, texts, minor = axis_ticks(scale)
    labels = [[at, text] for at, text in zip(in_units(major), texts, strict=True)]
    return {"marker": marker, "labels": labels, "ticks": in_units(minor)}  # type: ignore[typeddict-item]


def in_units(positions: np.ndarray) -> list[int]:
    return np.rint(_UNITS * np.ravel(positions)).astype(int).tolist()


def as_bytes(levels: np.ndarray) -> str:
    """Return whole numbers from 0 to 255, compressed, as text."""
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # as small as the default on these, and faster
    packed = packer.compress(levels.astype(np.uint8).tobytes()) + packer.flush()
    return base64.b64encode(packed).decode()


def from_bytes(text: str) -> np.ndarray:
    """Undo `as_bytes`."""
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
