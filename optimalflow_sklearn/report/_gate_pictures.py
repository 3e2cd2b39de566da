"""A plot of gates as a tiny image and a few SVG paths, which the browser draws.

Matplotlib would take minutes for the thousands of plots of a large study.
"""

import base64
from collections.abc import Iterable, Sequence
from functools import cache
from io import BytesIO
from typing import NotRequired, TypedDict

import numpy as np
from matplotlib import colormaps
from PIL import Image

from ..gates import path_text
from ..plotting import GatePlot, axis_ticks, gate_caption, place_names

BINS = 100
_SIDE = 400  # of the plot, in the units of the SVG: whole numbers are then fine enough
_FONT = 20
_SHADES = 15  # with the background, they fit in four bits


class Frame(TypedDict):
    """A plot's axes: their markers, ticks, and each tick label's place and text."""

    markers: list[str]
    ticks: str
    labels: list[list[list[int | str]]]


class Outline(TypedDict):
    """A gate on a plot, over those of the training samples. The page gives the ids."""

    name: str
    outline: str
    training: str
    caption: Sequence[str]
    place: list[int]
    id: NotRequired[str]
    training_id: NotRequired[int]


class Plot(TypedDict):
    """A parent's cells with the gates on them. The page gives the ids."""

    parent: str
    n_cells: int
    frame: Frame
    image: str | None
    histogram: str | None
    gates: list[Outline]
    id: NotRequired[str]
    frame_id: NotRequired[int]


def draw_plot(plot: GatePlot) -> Plot:
    """Return a plot as plain values for the page."""
    captions = [gate_caption(gate) for gate in plot.gates]
    places = _units(place_names(plot, captions, _FONT / _SIDE)).tolist()
    is_histogram = plot.density.ndim == 1
    return {
        "parent": plot.parent[-1] if plot.parent else "All events",
        "n_cells": plot.n_cells,
        "frame": _frame(plot),
        "image": None if is_histogram else _as_uri(plot.density),
        "histogram": _histogram(plot.density) if is_histogram else None,
        "gates": [
            {
                "name": path_text(gate.path),
                "outline": _path([gate.outline]),
                "training": _path(gate.training),
                "caption": caption,
                "place": place,
            }
            for gate, caption, place in zip(plot.gates, captions, places, strict=True)
        ],
    }


def _units(positions: np.ndarray) -> np.ndarray:
    """Return positions in SVG's units, in which y runs down."""
    return np.rint(_SIDE * (positions * [1, -1] + [0, 1])).astype(int)


def _path(outlines: Iterable[np.ndarray]) -> str:
    return "".join("M" + " ".join(map(str, _units(each).ravel())) + "z" for each in outlines)


def _histogram(heights: np.ndarray) -> str:
    tops = np.column_stack([(np.arange(len(heights)) + 0.5) / len(heights), heights])
    return _path([np.vstack([[0, 0], tops, [1, 0]])])


def _frame(plot: GatePlot) -> Frame:
    marks: list[str] = []
    labels: list[list[list[int | str]]] = []
    for axis, mark in zip(plot.axes, (f"M{{}} {_SIDE}v{{}}", "M0 {}h-{}"), strict=False):
        major, texts, minor = axis_ticks(axis.scale)
        major, minor = (
            np.rint(_SIDE * (1 - at if labels else at)).astype(int).tolist()
            for at in (major, minor)
        )
        marks += [mark.format(at, 8) for at in major] + [mark.format(at, 4) for at in minor]
        labels.append([[at, text] for at, text in zip(major, texts, strict=True)])
    markers = [axis.marker for axis in plot.axes]
    return {
        "markers": [*markers, "Cells"][:2],
        "ticks": "".join(marks),
        "labels": [*labels, []][:2],
    }


@cache
def _palette() -> bytes:
    shades = colormaps["viridis"](np.linspace(0.2, 1, _SHADES), bytes=True)[:, :3]
    return b"\xff\xff\xff" + shades.tobytes()


def _as_uri(density: np.ndarray) -> str:
    shades = np.nan_to_num(1 + np.rint(density[::-1] * (_SHADES - 1))).astype(np.uint8)
    image, file = Image.fromarray(shades), BytesIO()
    image.putpalette(_palette())
    image.save(file, "PNG", bits=4)
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
