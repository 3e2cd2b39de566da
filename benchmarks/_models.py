"""The models compared. Each learns from a Study and returns a function that gates a sample."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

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
from optimalflow_sklearn.gating._classifier import METHODS as CLASSIFIER_METHODS

from ._data import Study

LDA_CELLS, TREE_CELLS = 200_000, 20_000

# From a sample's cells to their labels, and their confidence if it is to be scored.
Gate = Callable[[pd.DataFrame], tuple[np.ndarray, np.ndarray | None]]


def forest(n_trees: int = 50) -> RandomForestClassifier:
    return RandomForestClassifier(n_trees, min_samples_leaf=2, random_state=0)


def fit_pooled(classifier: Any, n_cells: int, train: Study) -> Gate:
    X, y = pd.concat(train.cells), pd.concat(train.labels)
    rows = np.random.default_rng(0).permutation(len(X))[:n_cells]
    model = clone(classifier).fit(X.iloc[rows], train.merge_noise(y.iloc[rows]))
    return lambda cells: (model.predict(cells), None)


def fit_aligned_lda(train: Study) -> Gate:
    aligner = TemplateAligner(random_state=0)
    aligned = replace(train, cells=aligner.fit_transform(train.cells, train.labels))
    gate = fit_pooled(LinearDiscriminantAnalysis(), LDA_CELLS, aligned)
    return lambda cells: gate(aligner.transform(cells))


def fit_flowmeans(train: Study) -> Gate:
    return lambda cells: (FlowMeans(random_state=0).fit_predict(cells), None)


def fit_optimalflow(train: Study, **options: Any) -> Gate:
    # The checks change no label, and have a benchmark of their own.
    model = OptimalFlowClassifier(check_samples=False, random_state=0, **options)
    model.fit(train.cells, train.labels)

    def gate(cells: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        (result,) = model.gate(cells).values()
        return result.labels, result.confidence

    return gate


# Without the penalty, boosting diverges on populations of a few cells.
_BOOSTING = HistGradientBoostingClassifier(
    max_iter=50, max_leaf_nodes=15, l2_regularization=1, early_stopping=False, random_state=0
)
_PAPER_METHODS = [name for name in CLASSIFIER_METHODS if name != "transport"]
METHODS: dict[str, Callable[[Study], Gate]] = {
    "transport": fit_optimalflow,
    "aligner_lda": fit_aligned_lda,
    "pooled_lda": partial(fit_pooled, LinearDiscriminantAnalysis(), LDA_CELLS),
    "pooled_forest": partial(fit_pooled, forest(), TREE_CELLS),
    "pooled_boosting": partial(fit_pooled, _BOOSTING, TREE_CELLS),
    "flowmeans": fit_flowmeans,
    **{name: partial(fit_optimalflow, method=name, classifier=forest()) for name in _PAPER_METHODS},
}
# Calibration changes no label, so the variants save its time.
_uncalibrated = partial(fit_optimalflow, calibrate=False)
VARIANTS: dict[str, Callable[[Study], Gate]] = {
    "calibrate=False": _uncalibrated,
    "align=None": partial(_uncalibrated, align=None),
    "align=affine": partial(_uncalibrated, align="affine"),
    "refine=False": partial(_uncalibrated, refine=False),
    "refine=True": partial(_uncalibrated, refine=True),
    "borrow=False": partial(_uncalibrated, borrow=False),
    "n_templates=1": partial(_uncalibrated, templates=CytometryMetaClusterer(n_templates=1)),
}
MODELS = METHODS | VARIANTS
