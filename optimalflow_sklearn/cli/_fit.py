"""Fit the model that the options describe."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline

from ..gating import GateTreeClassifier
from ..preprocessing import Preprocessor
from ._cohort import CheckedSample
from ._linear import linear_table
from ._notices import collect_warnings, repeat

_BY_THE_USER = ("excluded", "not in channels")  # among the Preprocessor's reasons


def fit_model(model: Pipeline, samples: Sequence[CheckedSample]) -> Pipeline:
    """Fit a model. A tree also gets the markers that only some samples have.

    A Preprocessor keeps the shared ones, but a tree can draw a gate wherever its marker is.
    """
    preprocessor, classifier = model[0], model[-1]
    if not isinstance(classifier, GateTreeClassifier):
        return model.fit(samples, None)
    with collect_warnings() as notices:
        preprocessor.fit(samples)
    repeat(notice for notice in notices if not notice.text.startswith("Left out "))
    classifier.fit([_AllMarkers(sample, preprocessor) for sample in samples])
    return model


@dataclass(frozen=True)
class _AllMarkers:
    """A lazy sample in the form that transformers return: a source, and a function of its table."""

    source: CheckedSample
    preprocessor: Preprocessor

    @property
    def name(self) -> str:
        return self.source.name

    def function(self, table: pd.DataFrame, name: Hashable) -> pd.DataFrame:
        table = linear_table(table, [self.preprocessor])[0]
        refused = {c["name"] for c in self.preprocessor.left_out_ if c["reason"] in _BY_THE_USER}
        refused -= set(self.preprocessor.get_feature_names_out())
        return table.drop(columns=table.columns.intersection(list(refused)))

    def load(self) -> tuple[pd.DataFrame, Any]:
        return self.function(self.source.load()[0], self.name), None
