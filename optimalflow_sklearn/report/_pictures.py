"""The plots of one sample, as a small image. No pyplot, so any worker can draw them."""

import base64
import textwrap
from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageColor

from .._data import Panel
from ..gating import GatingResult, OptimalFlowClassifier
from ..plotting import (
    PLAIN,
    GatingDisplay,
    MixtureDisplay,
    informative_pairs,
    model_colors,
    revealing_pair,
    rows_to_draw,
)

_MAX_CELLS = 8_000
_N_PANELS = 4
_PANEL_INCHES, _DPI = 2.9, 110


def draw_sample(
    cells: np.ndarray, codes: np.ndarray, result: GatingResult, classifier: OptimalFlowClassifier
) -> dict[str, str]:
    """Return the template and up to three views of the cells: a data URI and a description.

    `codes` are the result's labels as numbers from 0.
    """
    markers, colors = Panel.of_estimator(classifier).markers, model_colors(classifier)
    templates = classifier.templates_.templates_
    template = templates[result.template]
    # The model chooses the pairs, so that samples can be compared plot by plot.
    views: list[tuple[tuple[int, int], np.ndarray | None]] = [
        (pair, None) for pair in informative_pairs(templates, 3)
    ]
    plotted = sorted({column for pair, _ in views for column in pair})
    rows = rows_to_draw(cells, 2 * codes + result.novel, _MAX_CELLS, np.array(plotted))
    cells, labels, is_novel = cells[rows], result.labels[rows], result.novel[rows]
    if is_novel.any():
        views = [*views[:2], (revealing_pair(cells, is_novel), is_novel)]
    figure = Figure(figsize=(_PANEL_INCHES * _N_PANELS, _PANEL_INCHES), dpi=_DPI, facecolor="white")
    axes = [
        figure.add_axes(((i + 0.21) / _N_PANELS, 0.18, 0.75 / _N_PANELS, 0.73))
        for i in range(len(views) + 1)
    ]
    MixtureDisplay(template, markers=views[0][0], colors=colors).plot(axes[0], legend=False)
    _label_axes(axes[0], f"Template {result.template}: expected", [markers[i] for i in views[0][0]])
    for ax, (pair, novel) in zip(axes[1:], views, strict=True):
        display = GatingDisplay(cells[:, pair], labels, novel=novel, colors=colors)
        display.plot(ax, max_cells=None, legend=False).scatter_.set_antialiased(False)
        title = "This sample" if novel is None else "Unfamiliar cells, in black"
        _label_axes(ax, title, [markers[i] for i in pair])
        _set_limits(ax, cells[:, pair], template.means[:, pair])
    axes[0].set(xlim=axes[1].get_xlim(), ylim=axes[1].get_ylim())
    shown = "; ".join(f"{markers[j]} against {markers[i]}" for (i, j), _ in views)
    return {"uri": _as_uri(figure, list(colors.values())), "description": shown}


def _set_limits(ax: Axes, cells: np.ndarray, centres: np.ndarray) -> None:
    """Show the template's centres and the cells, but let no stray event squeeze the rest."""
    ends = np.vstack([np.quantile(cells, [0.0005, 0.9995], axis=0), centres])
    margin = 0.07 * np.where(np.ptp(ends, axis=0) > 0, np.ptp(ends, axis=0), 1)
    xlim, ylim = zip(ends.min(axis=0) - margin, ends.max(axis=0) + margin, strict=True)
    ax.set(xlim=xlim, ylim=ylim)


def _label_axes(ax: Axes, title: str, markers: list[str]) -> None:
    ax.set_title(title, fontsize=10, loc="left", y=1)
    for axis, name in zip((ax.xaxis, ax.yaxis), markers, strict=True):
        label = textwrap.fill(name, 32, max_lines=2, placeholder="…")
        axis.set_label_text(label, fontsize=9, **PLAIN)
        axis.labelpad = 2
    ax.locator_params(nbins=4)
    ax.tick_params(labelsize=7.5, length=2, pad=2)
    ax.ticklabel_format(scilimits=(-3, 5))
    ax.spines[["top", "right"]].set_visible(False)


def _as_uri(figure: Figure, colors: list[str]) -> str:
    """Encode as a PNG whose palette holds the populations' own colours, rare ones too."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    solid = np.array([ImageColor.getrgb(color) for color in dict.fromkeys(colors)])
    greys = np.linspace([0, 0, 0], [255, 255, 255], 12)
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.vstack([greys, solid, (solid + 255) / 2]).astype(np.uint8).tobytes())
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    file = BytesIO()
    image.quantize(palette=palette, dither=Image.Dither.NONE).save(file, "PNG")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
