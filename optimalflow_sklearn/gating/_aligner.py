"""The alignment of the transport method, as a transformer."""

from numbers import Integral
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._data import Cohort, Groups, Labels, Panel, PerCell, Sample, Samples, Seed, like_sample
from .._estimator import (
    Estimator,
    SampleTransformerMixin,
    StrOptions,
    changed_options,
    draw_seed,
    warn_idle,
)
from .._runtime import map_blocks, single_blas_thread
from ..templates import CytometryMetaClusterer, fit_part, templates_for
from ._rule import BLOCK
from .alignment import Atlas, align_cohort, find_synonyms, place_sample


class TemplateAligner(OneToOneFeatureMixin, SampleTransformerMixin, Estimator):
    """Correct batch effects, with no control samples, by moving each sample onto its template.

    Each marker gets an increasing map, fitted with the populations' proportions left free, so a
    sample that is rich in one population is not mistaken for a shifted one. The output keeps
    the markers' units, and all templates share one frame. Pass whole samples.

    Parameters
    ----------
    templates : CytometryMetaClusterer or FrozenEstimator, default=None
        Groups the training samples; by default `CytometryMetaClusterer()`. A frozen one is
        not fitted again.
    align : {"piecewise", "affine"}, default="piecewise"
    random_state : int, RandomState or None, default=None
    n_jobs : int, default=None
        Samples handled at once through joblib.

    Attributes
    ----------
    templates_ : CytometryMetaClusterer
        The fitted clone of `templates`.

    Examples
    --------
    >>> from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    >>> from sklearn.pipeline import make_pipeline
    >>> from optimalflow_sklearn.datasets import make_cytometries
    >>> X, y = make_cytometries(n_samples=4, random_state=0)
    >>> model = make_pipeline(TemplateAligner(), LinearDiscriminantAnalysis()).fit(X, y)
    >>> model.score(X, y) > 0.9
    True
    """

    _parameter_constraints: ClassVar[dict] = {
        "templates": [CytometryMetaClusterer, FrozenEstimator, None],
        "align": [StrOptions({"piecewise", "affine"})],
        "random_state": ["random_state"],
        "n_jobs": [Integral, None],
    }

    def __init__(
        self,
        templates: CytometryMetaClusterer | FrozenEstimator | None = None,
        *,
        align: str = "piecewise",
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.templates = templates
        self.align = align
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _default_estimators(self) -> dict[str, BaseEstimator]:
        return {"templates": CytometryMetaClusterer()}

    def fit(self, X: Samples, y: Labels | None = None, groups: Groups | None = None) -> Self:
        """Learn the templates from the gated samples.

        If no sample has labels, the clusters of the most central one are the only template.
        """
        self._validate_params()
        X, templates = templates_for(self, X, draw_seed(self.random_state))
        if changed_options(templates, ["consensus"]):
            warn_idle({"templates__consensus": "on TemplateAligner"}, stacklevel=2)
        cells = Cohort(X, y, groups)
        templates, summaries = fit_part(templates, cells, require_labels=False, n_jobs=self.n_jobs)
        is_used = np.array([each.is_gated for each in summaries]) & (templates.sample_labels_ >= 0)
        used = (
            np.flatnonzero(is_used)
            if is_used.any()
            else [templates.distances_.sum(axis=1).argmin()]
        )
        cohort = align_cohort(
            [summaries[i] for i in used], templates.sample_labels_[used], align=True
        )
        self._atlas = Atlas.of_cohort(cohort, find_synonyms(cohort))
        Panel.of_estimator(templates).store(self)
        self.templates_ = templates
        return self

    def transform(self, X: Samples, groups: Groups | None = None) -> PerCell:
        """Return the aligned cells, in the form of X and with the markers in training order."""
        check_is_fitted(self, "templates_")
        cohort = Cohort(X, groups=groups)
        return cohort.assemble(self.templates_._map(cohort, self, self._transform_sample)[0])

    def fit_transform(
        self, X: Samples, y: Labels | None = None, groups: Groups | None = None
    ) -> PerCell:
        """Fit, then align the same samples without their labels, just as new ones will be."""
        return self.fit(X, y, groups).transform(X, groups)

    def _transform_sample(self, sample: Sample) -> np.ndarray | pd.DataFrame:
        with single_blas_thread():
            move = place_sample(self._atlas, sample.cells, self.align).fit.map
        centre, scale = self._atlas.units.centre, self._atlas.units.scale
        aligned = np.empty_like(sample.cells)

        def fill(rows: slice) -> None:
            aligned[rows] = move((sample.cells[rows] - centre) / scale) * scale + centre

        map_blocks(fill, len(aligned), BLOCK)
        return like_sample(sample, aligned, Panel.of_estimator(self).markers)
