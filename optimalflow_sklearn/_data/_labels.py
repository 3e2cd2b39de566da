"""Population labels as integer codes."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._runtime import warn_once

_MAX_LISTED = 3
SPLIT_NUMBERS_ADVICE = (
    "pandas writes 1 as 1.0 in a column that has a blank, and labels are read as text. Write "
    'them alike in every file, for example with .astype("Int64") before .to_csv().'
)


def encode_labels(y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return one code a cell and the sorted labels that they index; -1 is "not labelled"."""
    is_pandas = isinstance(y, pd.Series | pd.Index | pd.api.extensions.ExtensionArray)
    values: pd.Series | np.ndarray = y if is_pandas else np.asarray(y)
    if isinstance(y, list | tuple) and values.dtype.kind == "U":
        values = np.array(y, dtype=object)  # NumPy would make text of the 1 in ["a", nan, 1]
    if values.ndim != 1:
        raise ValueError(f"y should be a 1d array with one label a cell, got shape {values.shape}.")
    codes, found = pd.factorize(values)
    labels = sort_labels(np.asarray(found))
    ranks = np.append(pd.Index(labels).get_indexer(np.asarray(found)), -1).astype(np.int32)
    return ranks[codes], labels


def sort_labels(labels: np.ndarray) -> np.ndarray:
    """Return the distinct labels in order, refusing those that cannot name populations."""
    if labels.dtype == object and len(labels):
        n_text = sum(isinstance(label, str) for label in labels)
        if 0 < n_text < len(labels):
            text, number = (
                next(label for label in labels if isinstance(label, str) == wanted)
                for wanted in (True, False)
            )
            raise ValueError(
                f"Labels mix text and numbers, such as {text!r} and {number}. Give them all one "
                "type, and use None for cells that are not labelled."
            )
        if n_text == 0:
            labels = np.array(labels.tolist())
    if labels.dtype.kind == "f" and not (np.isfinite(labels) & (labels == labels.round())).all():
        raise ValueError(
            "Unknown label type: continuous. y must name each cell's population, "
            "by text or by a whole number."
        )
    return np.unique(labels)


def split_numbers(labels: Iterable[object]) -> list[list[str]]:
    """Return the groups of text labels that spell one whole number, such as "1" and "1.0"."""
    groups = defaultdict(list)
    for label in sorted({str(label) for label in labels if isinstance(label, str)}):
        if found := re.fullmatch(r"(-?\d+)(?:[.,]0+)?", label):
            groups[found[1]].append(label)
    return [group for group in groups.values() if len(group) > 1]


def warn_split_numbers(labels: Iterable[object], source: str) -> None:
    """Warn of populations that are split only by how their number is written."""
    if groups := split_numbers(labels):
        listed = "; ".join(" and ".join(map(repr, group)) for group in groups[:_MAX_LISTED])
        listed += f"; and {len(groups) - _MAX_LISTED} more" * (len(groups) > _MAX_LISTED)
        warn_once(
            f"{source} has labels that are one number written in several ways, and count as "
            f"different populations: {listed}. {SPLIT_NUMBERS_ADVICE}",
            stacklevel=3,
        )
