"""Any classifier, trained on the nearest sample of the group."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import has_fit_parameter

from ..._estimator import explain_singular
from ...templates import Clustering, Summary
from .._rule import Match, Rule, membership
from ._cluster_first import ClusterFirst

_BLOCK = 16_384  # other libraries' classifiers have a high cost per call


@dataclass
class NearestClassifier(ClusterFirst):
    """Trains when a sample arrives: one fitted forest a training sample would be far larger."""

    classifier: BaseEstimator
    summaries: list[Summary]

    def _make_rule(self, match: Match, clustering: Clustering) -> Rule:
        summary = self.summaries[match.nearest]
        # The kept cells favour rare populations; weights or a second draw undo that.
        if has_fit_parameter(self.classifier, "sample_weight"):
            rows: Any = slice(None)
            options = {"sample_weight": summary.cell_weights * len(summary.cells)}
        else:
            rows, options = summary.proportional_rows(), {}
        present, codes = np.unique(summary.codes[rows], return_inverse=True)
        labels = summary.labels[present]
        if len(labels) == 1:
            return Rule(labels, lambda cells: np.ones((1, len(cells))))
        with explain_singular(self.classifier):
            model = clone(self.classifier).fit(summary.cells[rows], codes, **options)

        def probabilities(cells: np.ndarray) -> np.ndarray:
            if hasattr(model, "predict_proba"):
                return model.predict_proba(cells).T
            return membership(model.predict(cells), np.arange(len(labels)))

        return Rule(labels, probabilities, block_size=_BLOCK)
