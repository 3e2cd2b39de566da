"""The models compared. Each learns from a Study and returns a function that gates a sample."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier

from optimalflow_sklearn import (
    CytometryMetaClusterer,
    FlowMeans,
    OptimalFlowClassifier,
    TemplateAligner,
)
from optimalflow_sklearn.gating._options import METHODS

from ._data import Study

POOLED_CELLS = 200_000


class Gated(NamedTuple):
    """A sample's labels, and what else the model says of them."""

    labels: np.ndarray
    confidence: np.ndarray | None = None
    expected_agreement: float = np.nan
    is_flagged: bool = False


Gate = Callable[[pd.DataFrame], Gated]


def forest(n_trees: int = 50) -> RandomForestClassifier:
    return RandomForestClassifier(n_trees, min_samples_leaf=2, random_state=0)


def fit_pooled(classifier: Any, train: Study) -> Gate:
    X, y = pd.concat(train.cells), pd.concat(train.labels)
    rows = np.random.default_rng(0).permutation(len(X))[:POOLED_CELLS]
    model = clone(classifier).fit(X.iloc[rows], train.merge_noise(y.iloc[rows]))
    return lambda cells: Gated(model.predict(cells))


def fit_aligned_lda(train: Study) -> Gate:
    aligner = TemplateAligner(random_state=0)
    aligned = replace(train, cells=aligner.fit_transform(train.cells, train.labels))
    gate = fit_pooled(LinearDiscriminantAnalysis(), aligned)
    return lambda cells: gate(aligner.transform(cells))


def fit_flowmeans(train: Study) -> Gate:
    return lambda cells: Gated(FlowMeans(random_state=0).fit_predict(cells))


def fit_optimalflow(train: Study, **options: Any) -> Gate:
    model = (
        OptimalFlowClassifier(random_state=0).set_params(**options).fit(train.cells, train.labels)
    )

    def gate(cells: pd.DataFrame) -> Gated:
        (found,) = model.gate(cells).values()
        return Gated(found.labels, found.confidence, found.expected_agreement, bool(found.warnings))

    return gate


# Without the penalty, boosting diverges on populations of a few cells.
_BOOSTING = HistGradientBoostingClassifier(
    max_iter=150, l2_regularization=1, early_stopping=False, random_state=0
)
_unchecked = partial(fit_optimalflow, check_samples=False)  # the checks change no label
DEFAULT = "transport"
POOLED: dict[str, Callable[[Study], Gate]] = {
    "pooled_lda": partial(fit_pooled, LinearDiscriminantAnalysis()),
    "pooled_forest": partial(fit_pooled, forest(100)),
    "pooled_boosting": partial(fit_pooled, _BOOSTING),
}
OTHERS: dict[str, Callable[[Study], Gate]] = {
    **{name: partial(_unchecked, method=name) for name in METHODS if name != DEFAULT},
    "classifier_nearest": partial(_unchecked, method="classifier_nearest", classifier=forest()),
    "aligner_lda": fit_aligned_lda,
    "flowmeans": fit_flowmeans,
}
VARIANTS: dict[str, Callable[[Study], Gate]] = {
    "calibrate=False": partial(_unchecked, calibrate=False),
    "align=None": partial(_unchecked, align=None),
    "align=affine": partial(_unchecked, align="affine"),
    "refine=False": partial(_unchecked, refine=False),
    "refine=True": partial(_unchecked, refine=True),
    "borrow=False": partial(_unchecked, borrow=False),
    "n_templates=1": partial(_unchecked, templates=CytometryMetaClusterer(n_templates=1)),
}
MODELS = {DEFAULT: fit_optimalflow} | POOLED | OTHERS | VARIANTS
