"""Take a fitted model apart, to draw what its last step sees."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._data import CellTable, Panel
from .._estimator import unwrap
from ..gating import GateTreeClassifier, OptimalFlowClassifier
from ._colors import population_colors

CLASSIFIERS = (OptimalFlowClassifier, GateTreeClassifier)


def split_model(model: Any, *kinds: type) -> tuple[list[Any], Any]:
    """Return a model's transformers and its last step, which must be of one of `kinds`."""
    steps = []
    while isinstance(model := unwrap(model), Pipeline):
        steps += [unwrap(step) for _, step in model.steps[:-1] if step not in (None, "passthrough")]
        model = model.steps[-1][1]
    if not isinstance(model, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(
            f"The model must be a fitted {names}, or a Pipeline or search that ends in one; "
            f"got {type(model).__name__}."
        )
    check_is_fitted(model, "templates_")
    return steps, model


def preprocess(steps: list[Any], last: Any, name: Hashable, table: CellTable) -> CellTable:
    """Return the cells of a sample as the last step sees them, in the order of its markers."""
    if isinstance(table, pd.DataFrame):
        table = table.copy(deep=False)
        table.index = pd.RangeIndex(len(table))  # the index must not split the sample again
    for step in steps:
        table = step.transform(table)
    panel = Panel.of_estimator(last)
    cells = panel.select(table, name)
    return cells if panel.names is None else pd.DataFrame(cells, columns=panel.markers, copy=False)


def model_colors(model: Any) -> Mapping[Hashable, str]:
    """Return the colours of all populations that a classifier or meta-clusterer knows."""
    if hasattr(model, "classes_"):
        return population_colors(model._outcomes())
    return population_colors(label for each in model.mixtures_ for label in each.labels)
