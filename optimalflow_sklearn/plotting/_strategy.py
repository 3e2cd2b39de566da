"""A tree of gates as the plots that a cytometrist would draw, whatever then draws them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from .._data import thin
from .._panel import Columns
from .._runtime import release_pages, take_rows
from ..gates import (
    Axis,
    AxisValues,
    Ellipse,
    Gate,
    GatePath,
    GateTree,
    Hyperboloid,
    LinearScale,
    Rectangle,
    Scale,
    Shape,
    path_text,
)
from ..gating.tree import axis_columns, is_open
from ._bins import count_bins

GATE_COLOR, TRAINING_COLOR = "#111111", "#d55e00"
_MOST_CELLS = 60_000  # more add nothing to a picture
_MOST_TRAINING_GATES = 16  # more would hide the cells
_BLUR = 0.015  # of the plot: evens out the counts, and leaves populations apart
_SMALLEST_VIEW = 0.1  # of a linear axis: cells squeezed into less get an axis of their own
_EDGE_STEPS = 16  # pieces of an edge that is straight on other scales
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
Name = Callable[[Axis], str]


@dataclass(frozen=True)
class DrawnGate:
    """A gate on a plot. Its outline, and those of the training gates, run from 0 to 1."""

    path: GatePath
    count: int
    share: float  # of the parent, or NaN if that is empty
    outline: np.ndarray
    training: list[np.ndarray]
    is_inside: bool = True  # False if it takes the cells outside its outline
    is_drawn: bool = True  # False if it lets every cell through, for want of its marker


@dataclass(frozen=True)
class GatePlot:
    """A population on one or two axes, with the gates that are drawn on it there.

    `counts` is a histogram, or a grid from the bottom row up.
    """

    parent: GatePath
    n_cells: int
    axes: tuple[Axis, ...]
    counts: np.ndarray
    gates: list[DrawnGate]

    @cached_property
    def density(self) -> np.ndarray:
        """The counts smoothed, from 0 to 1. An empty bin of a grid is NaN."""
        smooth = gaussian_filter(self.counts.astype(float), _BLUR * len(self.counts))
        if smooth.ndim == 1:
            return 0.85 * smooth / (smooth.max() or 1)  # which leaves room for the names
        level = np.sqrt(smooth / (smooth.max() or 1))  # so that small populations show a centre too
        return np.where(self.counts > 0, level, np.nan)


def gate_plots(
    tree: GateTree,
    table: pd.DataFrame,
    members: pd.DataFrame,
    training: Iterable[Mapping[GatePath, Gate]],
    bins: int,
) -> Iterator[GatePlot]:
    """Yield a plot for each parent and pair of markers. Boolean gates have none."""
    plotter = Plotter(tree, table, members, list(training))
    for shapes in group_by_plot(tree):
        path, first = next(iter(shapes.items()))
        yield plotter.plot(path[:-1], first.axes[:2], shapes, bins)


def group_by_plot(tree: GateTree) -> list[dict[GatePath, Shape]]:
    groups: dict[GatePath, dict[tuple, dict[GatePath, Shape]]] = {}
    for path, gate in tree.items():
        if isinstance(gate, Shape):
            plots = groups.setdefault(path[:-1], defaultdict(dict))
            plots[tuple(sorted((a.marker, a.compensated) for a in gate.axes[:2]))][path] = gate
    return [shapes for plots in groups.values() for shapes in plots.values()]


class Plotter:
    """Plots of one sample. `members` is `tree` applied to `table`."""

    def __init__(
        self,
        tree: GateTree,
        table: pd.DataFrame,
        members: pd.DataFrame,
        training: Sequence[Mapping[GatePath, Gate]] = (),
    ) -> None:
        self._table, self._training = table, training
        self._members = Columns(members)
        self._values, self._column = axis_columns(tree, table), cache(partial(_column, table))

    def view(self, axis: Axis) -> Axis:
        """Return the lab's axis, unless it is a linear one that would not show the cells."""
        if not isinstance(axis.scale, LinearScale):
            return axis
        few = thin(values := self._on(axis), _MOST_CELLS // 10)
        release_pages(values)
        return _view(axis, few.astype(float))

    def plot(
        self, parent: GatePath, own: Sequence[Axis], shapes: Mapping[GatePath, Shape], bins: int
    ) -> GatePlot:
        inside = self._inside(parent) if parent else np.ones(len(self._table), bool)
        rows, axes = np.flatnonzero(inside), tuple(map(self.view, own))
        n_cells, rows = len(rows), thin(rows, _MOST_CELLS)
        columns = [take_rows(self._on(axis), rows) for axis in own]
        counts = count_bins([axis.scale for axis in axes], columns, bins)
        gates = []
        for path, shape in shapes.items():
            count = int(np.count_nonzero(self._inside(path)))
            drawn = [shape, *_training_shapes(path, shape, self._training, self._column)]
            outline, *others = (self.outline(each, axes) for each in drawn)
            share = count / n_cells if n_cells else np.nan
            is_drawn = not is_open(shape)
            gates.append(DrawnGate(path, count, share, outline, others, shape.inside, is_drawn))
        return GatePlot(parent, n_cells, axes, counts, gates)

    def outline(self, shape: Shape, axes: Sequence[Axis]) -> np.ndarray:
        shown = [self._column(axis) for axis in (axes[0], *shape.axes[:2])]
        is_turned = len(shown) == 3 and shown[1] != shown[0] == shown[2]
        return _outline(shape, tuple(axes), is_turned).copy()

    def _inside(self, path: GatePath) -> np.ndarray:
        return self._members[path_text(path)]

    def _on(self, axis: Axis) -> np.ndarray:
        if axis not in self._values:
            self._values[axis] = AxisValues(self._table)[axis]
        return self._values[axis]


def _view(axis: Axis, values: np.ndarray) -> Axis:
    if not len(values := values[np.isfinite(values)]):
        return axis
    low, middle, high = np.quantile(values, [0.001, 0.5, 0.999])
    start, centre, end = axis.scale.forward([low, middle, high])
    if low == high or (max(end, 0) - min(start, 0) > _SMALLEST_VIEW and 0 <= centre <= 1):
        return axis
    step = 10 ** np.floor(np.log10(high - low))  # round ends let like samples share an axis
    ends = np.floor(min(low, 0) / step) * step, np.ceil(high / step + 0.5) * step
    return replace(axis, scale=LinearScale(*map(float, ends)))


@lru_cache(maxsize=2048)  # every sample shows the same training gates
def _outline(shape: Shape, axes: tuple[Axis, ...], is_turned: bool) -> np.ndarray:
    """Return a shape's corners on a plot of the same markers, in any order and on any scales."""
    if isinstance(shape, Ellipse) and len(shape.axes) > 2:  # its shadow: the box around it
        box = shape.frame[0] + np.outer([-1, 1], np.linalg.norm(shape.frame[1], axis=0))
        shape = Rectangle.from_positions(shape.axes, box)
    if isinstance(shape, Hyperboloid) and len(shape.axes) > 2:  # whose shadow has no edge
        shape = Rectangle(shape.axes, np.outer([-np.inf, np.inf], np.ones(len(shape.axes))))
    own, order = list(shape.axes[:2]), slice(None, None, -1 if is_turned else 1)
    if isinstance(shape, Rectangle):  # whose own outline ends near its own plot, not this one
        is_same = [a.scale == b.scale for a, b in zip(own[order], axes, strict=True)]
        points, bounds = (np.array(each)[:, :2][:, order] for each in (shape.points, shape.bounds))
        return Rectangle(axes, np.where(is_same, points, bounds)).outline()
    own, corners = own[order], shape.outline()[:, order]
    if [axis.scale for axis in own] == [axis.scale for axis in axes]:
        return corners
    is_curved = any(not isinstance(axis.scale, LinearScale) for axis in (*own, *axes))
    steps = _EDGE_STEPS if is_curved and len(corners) <= _EDGE_STEPS else 1
    edges = np.linspace(corners, np.roll(corners, -1, axis=0), steps, endpoint=False, axis=1)
    corners = edges.reshape(-1, 2).copy()
    for n, (old, new) in enumerate(zip(own, axes, strict=True)):
        corners[:, n] = new.scale.forward(old.scale.inverse(corners[:, n]))
    return np.clip(corners, -1e3, 1e3)


def _column(table: pd.DataFrame, axis: Axis) -> str:
    """Return the table's name for a marker, which other samples may spell differently."""
    try:
        return axis.find(table).column
    except ValueError:
        return axis.marker


def _training_shapes(
    path: GatePath, own: Shape, training: Sequence[Mapping[GatePath, Gate]], column: Name
) -> list[Shape]:
    """Return some of the distinct training gates that are on the same plot as a sample's own."""
    markers = sorted(map(column, own.axes[:2]))
    shapes = [
        shape
        for shape in dict.fromkeys(tree.get(path) for tree in training)
        if isinstance(shape, Shape) and sorted(map(column, shape.axes[:2])) == markers
    ]
    return [shapes[i] for i in thin(np.arange(len(shapes)), _MOST_TRAINING_GATES)]


def percent(share: float) -> str:
    """Format a share so that a few cells never read as none."""
    if share == 0:
        return "0"
    return "<0.01" if share < 1e-4 else f"{100 * share:.{2 if share < 0.01 else 1}f}"


def axis_ticks(scale: Scale) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Return the positions of the labelled ticks, their labels, and the positions of the rest."""
    values = scale.ticks()
    if isinstance(scale, LinearScale):
        return scale.forward(values), list(map(_linear_label, values)), np.empty(0)
    tops = np.abs(scale.inverse([0, 1]))
    decades = 10.0 ** (np.floor(np.log10(tops.max())) - np.arange(8))
    within = np.outer(decades, np.arange(1, 11))
    minor = scale.forward(np.concatenate([within, -within]))
    minor = minor[np.ptp(minor, axis=1) > 0.04].ravel()  # closer ones would be a smudge
    return scale.forward(values), list(map(_power_label, values)), minor[(minor > 0) & (minor < 1)]


def _linear_label(value: float) -> str:
    size, unit = next((pair for pair in ((1e6, "M"), (1e3, "K")) if abs(value) >= pair[0]), (1, ""))
    return f"{value / size + 0:g}{unit}".replace("-", "\N{MINUS SIGN}")


def _power_label(value: float) -> str:
    if value == 0:
        return "0"
    power = str(round(np.log10(abs(value)))).translate(_SUPERSCRIPTS)
    return "\N{MINUS SIGN}" * bool(value < 0) + "10" + power
