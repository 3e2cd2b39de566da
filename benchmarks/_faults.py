"""Faults to put into a sample. Each returns the cells, and words that a warning should hold.

A fault in one marker goes into one that the model uses, as any other changes no label.
"""

import numpy as np
import pandas as pd

Faulty = tuple[pd.DataFrame, list[str]]


def exchange_markers(cells: pd.DataFrame, used: list[str], rng: np.random.Generator) -> Faulty:
    a = rng.choice(used)
    b = rng.choice(cells.columns.drop(a))
    return cells.rename(columns={a: b, b: a}), ["exchanged", f"'{a}'", f"'{b}'"]


def undo_transform(cells: pd.DataFrame, used: list[str], rng: np.random.Generator) -> Faulty:
    """Invert an arcsinh, taking the sample's range to be three decades."""
    top = np.quantile(cells, 0.999)
    return 5 * np.sinh(cells / top * np.arcsinh(1000)), ["untransformed"]


def shift_marker(cells: pd.DataFrame, used: list[str], rng: np.random.Generator) -> Faulty:
    """Raise one marker by two of its standard deviations."""
    marker = rng.choice(used)
    shifted = cells.assign(**{marker: cells[marker] + 2 * cells[marker].std()})
    return shifted, ["larger shift", f"'{marker}'"]


def scramble_columns(cells: pd.DataFrame, used: list[str], rng: np.random.Generator) -> Faulty:
    """Shuffle each column on its own, which keeps its histogram and breaks up populations."""
    scrambled = pd.DataFrame(rng.permuted(cells.to_numpy(), axis=0), columns=cells.columns)
    return scrambled, ["unlike every template"]


FAULTS = {
    "exchanged pair": exchange_markers,
    "untransformed": undo_transform,
    "shifted marker": shift_marker,
    "scrambled": scramble_columns,
}
