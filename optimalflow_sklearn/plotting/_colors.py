"""One colour for each population."""

import re
from collections.abc import Hashable, Iterable
from functools import cache
from numbers import Real

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

NOVEL = "#000000"
_GREYS = ("#b4b4b4", "#969696", "#c8c8c8", "#828282")
_NOISE = re.compile(r"\b(ungated|unassigned|unlabell?ed|unknown|noise|debris|doublets?)\b", re.I)
_NEGATION = re.compile(r"\b(no|non|not|without|minus|free|excl\w*|remov\w*)\b", re.I)
_N_COLORS = 96


def is_noise(label: Hashable) -> bool:
    """Tell whether a label stands for cells of no population."""
    if isinstance(label, Real):
        return float(label) < 0
    # Gates such as "Non-debris", and those under them in a path, hold real cells.
    name = str(label).rpartition("/")[2].replace("_", " ")
    return bool(_NOISE.search(name)) and not _NEGATION.search(name)


def population_colors(populations: Iterable[Hashable]) -> dict[Hashable, str]:
    """Give each population a colour, as far from the others as their number allows.

    Displays made from a model use `population_colors(model.classes_)`. Pass that as `colors`
    to the others, and a population keeps its colour even where a sample lacks some.

    Parameters
    ----------
    populations : iterable of labels
        Their order plays no part. Negative numbers are grey, as are names with the word
        ungated, unassigned, unlabelled, unknown, noise, debris or doublets
        (but not names such as "non-debris").

    Returns
    -------
    dict
        From label to "#rrggbb". Colours repeat after 96 populations.

    Examples
    --------
    >>> from optimalflow_sklearn.plotting import population_colors
    >>> population_colors(["T", "B", "ungated"])
    {'B': '#1f77b4', 'T': '#ff7f0e', 'ungated': '#b4b4b4'}
    """
    found = {each.item() if isinstance(each, np.generic) else each for each in populations}
    labels = sorted(found, key=lambda label: (isinstance(label, str), label))
    named = [label for label in labels if not is_noise(label)]
    # Rejected cells are no class of a model, so they must not displace the other greys.
    noise = sorted(filter(is_noise, labels[::-1]), key=lambda label: label == "unassigned")
    palette = _palette()
    return {label: palette[i % len(palette)] for i, label in enumerate(named)} | {
        label: _GREYS[i % len(_GREYS)] for i, label in enumerate(noise)
    }


@cache
def _palette() -> tuple[str, ...]:
    """Start from matplotlib's usual colours, then keep adding the one least like them all."""
    usual = colormaps["tab10"]([0, 1, 2, 3, 4, 5, 6, 8, 9])[:, :3]
    steps = np.linspace(0, 1, 16)
    grid = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    lightness, *hue = _oklab(grid).T
    # Nothing that could be taken for the white page, grey noise or black novel cells.
    visible = (lightness > 0.38) & (lightness < 0.87) & (np.hypot(*hue) > 0.075)
    candidates = np.vstack([usual, grid[visible]])
    points = _oklab(candidates) * [0.7, 1, 1]  # small dots differ more by hue than by lightness
    gaps, chosen = np.full(len(points), np.inf), []
    for i in range(_N_COLORS):
        chosen.append(i if i < len(usual) else int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return tuple(to_hex(tuple(candidates[i])) for i in chosen)


def _oklab(rgb: np.ndarray) -> np.ndarray:
    """Convert sRGB to Ottosson's Oklab, in which distance follows perceived difference."""
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    to_cones = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]]
    to_lab = [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]
    return np.cbrt(linear @ np.transpose(to_cones)) @ np.transpose(to_lab)
