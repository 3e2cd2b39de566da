"""Take a fitted model apart, to draw what its last step sees."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._data import Cohort, Panel, SampleHandle, as_table, is_sample_sequence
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


def each_sample(X: Any, groups: Any = None) -> Iterator[tuple[Hashable, Any]]:
    """Yield the name and the table, or unloaded handle, of each sample."""
    X = X if is_sample_sequence(X) else as_table(X)
    cohort = Cohort(X, groups=groups)
    return zip(cohort.names, cohort.split(X), strict=True)


def only_sample(X: Any) -> tuple[Hashable, Any]:
    """Return the name and the table or handle of the one sample in X."""
    samples = list(each_sample([X] if isinstance(X, SampleHandle) else X))
    if len(samples) > 1:
        raise ValueError(
            f"X holds {len(samples)} samples, and this display shows one. "
            f"Pass one, as X.loc[{samples[0][0]!r}] does."
        )
    return samples[0]


def preprocess(steps: list[Any], last: Any, name: Hashable, sample: Any) -> Any:
    """Return the cells of a sample as the last step sees them, in the order of its markers."""
    table = sample.load()[0] if isinstance(sample, SampleHandle) else sample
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
