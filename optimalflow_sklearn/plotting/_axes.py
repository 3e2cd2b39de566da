"""What all displays share: axes, legends, and text that is shown as it was written."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from ._colors import is_noise, palette, population_colors


class _TextStyle(TypedDict):
    parse_math: bool
    usetex: bool


# Without these, matplotlib reads a name with two dollar signs as a formula.
PLAIN: _TextStyle = {"parse_math": False, "usetex": False}
Colors = Mapping[Any, ColorType]  # keys are invariant: Hashable would refuse a dict[str, ...]
_LEGEND_ROWS = 24
_MAX_GREY_ENTRIES = 4


def get_axes(
    ax: Axes | None, size: tuple[float, float] = (8, 5), projection: str | None = None
) -> Axes:
    """Return `ax`, or if it is None the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # chooses a backend, which callers with axes do not need

    return plt.figure(figsize=size, layout="constrained").add_subplot(projection=projection)


def size_with_legend(labels: Sequence[Hashable]) -> tuple[float, float]:
    """Return a figure size that leaves the plot its room beside a legend."""
    longest = max((len(str(label)) for label in labels), default=0)
    return 5.8 + _n_columns(len(labels)) * (0.5 + 0.065 * longest), 5


def _n_columns(n_entries: int) -> int:
    return -(-n_entries // _LEGEND_ROWS)


def name_axes(ax: Axes, names: Sequence[str]) -> None:
    """Name two or three axes."""
    for axis, name in zip("xyz", names, strict=False):
        getattr(ax, f"set_{axis}label")(str(name), **PLAIN)


def name_ticks(
    axis: Axis,
    names: Sequence[Hashable],
    at: ArrayLike | None = None,
    *,
    fontsize: int,
    rotation: int = 0,
) -> None:
    """Put the names at the given places, by default 0, 1, 2, ..."""
    at = range(len(names)) if at is None else at
    axis.set_ticks(at, [str(name) for name in names], fontsize=fontsize, rotation=rotation, **PLAIN)


def dot(color: ColorType) -> Line2D:
    """Return a population's key in a legend."""
    return Line2D([], [], color=color, marker="o", linestyle="none")


def population_entries(colors: Colors) -> list[tuple[Hashable, Line2D]]:
    """Return a legend's entries. Many greys cannot be told apart, so they share one."""
    grey = [k for k, color in colors.items() if is_noise(k) and np.ptp(to_rgb(color)) == 0]
    if len(grey) <= _MAX_GREY_ENTRIES:
        return [(label, dot(color)) for label, color in colors.items()]
    entries = [(label, dot(color)) for label, color in colors.items() if label not in grey]
    return [*entries, (f"{len(grey)} kinds of noise", dot(colors[grey[0]]))]


def add_legend(ax: Axes, entries: Sequence[tuple[Hashable, Artist]], x: float = 1.01) -> None:
    """Put (label, key) pairs in a legend to the right of the axes."""
    # Names go in afterwards, as matplotlib may skip those that start with an underscore.
    legend = ax.legend(
        [key for _, key in entries],
        ["label"] * len(entries),
        loc="upper left",
        bbox_to_anchor=(x, 1),
        ncols=_n_columns(len(entries)),
        fontsize=8,
        frameon=False,
        borderaxespad=0,
        handletextpad=0.4,
        columnspacing=1,
    )
    for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=str(label), **PLAIN)


def choose_colors(labels: Iterable[Hashable], colors: Colors | None) -> dict[Hashable, ColorType]:
    """Return the labels' colours: those given, and for other labels some not yet taken."""
    own, given = population_colors(labels), dict(colors or {})
    taken = [color for color in given.values() if isinstance(color, str)]
    spare = (color for color in palette() if color not in taken)
    for label, color in own.items():
        if label not in given:
            given[label] = color if is_noise(label) else next(spare, color)
    return {label: given[label] for label in own}
