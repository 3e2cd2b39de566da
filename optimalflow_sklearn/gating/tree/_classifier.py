"""The classifier of a whole tree of gates: validation and the public outputs."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._data import NAMING_ADVICE, Cohort, Groups, Panel, PerCell, Samples, Seed, Weights
from ..._estimator import Estimator, Interval, StrOptions, all_or_nothing, draw_seed
from ..._runtime import list_some, single_blas_thread
from ...gates import GateTree, path_text
from ...templates import CytometryMetaClusterer, templates_for
from .._result import GatingWarning
from ._excerpt import Excerpt, name_markers, take_excerpt
from ._explanation import explain, tell_left_out
from ._frame import Frame, flatten, on_plots
from ._hierarchy import plan_hierarchy
from ._model import TreeModel
from ._result import GateTreeResult
from ._scoring import f_measure
from ._sources import Source, is_open, list_sources, map_sources
from ._training import TreeTrainer

# y: each sample's gates, or for scoring a Boolean column for each of them.
Gating: TypeAlias = (
    GateTree
    | pd.Series
    | pd.DataFrame
    | Sequence[GateTree | pd.DataFrame]
    | Mapping[Any, GateTree | pd.DataFrame]
)

_CELLS_A_SAMPLE = (5_000, 50_000)  # kept in training: the least for a low gate, and the most
_CELLS_A_COHORT = 3_000_000  # a few hundred megabytes on a large panel


class GateTreeClassifier(ClassifierMixin, Estimator):
    """Learn a hierarchy of gates, and draw it on each new sample in the lab's own shapes.

    X holds compensated, linear values, since the gates bring their own scales. A sample's gates
    depend on all its cells, so pass whole samples.

    Parameters
    ----------
    templates : CytometryMetaClusterer, default=None
        Groups the training samples; by default `CytometryMetaClusterer()`.
    random_state : int, RandomState or None, default=None
    n_jobs : int, default=None
        Samples handled at once through joblib. It never changes a result.
    align : {"piecewise", "affine"} or None, default="piecewise"
        The map of each marker that undoes a shift beyond any in training; None undoes none.
    min_presence : float, default=0.5
        A gate is learnt if at least this share of the samples that have its markers have it.
    check_samples : bool, default=True
        Warn of samples that are unlike the training samples.
    max_cells : int or None, default=50_000
        The gates are placed on at most so many cells of a sample, and applied to all.

    Attributes
    ----------
    classes_ : ndarray of shape (n_gates,)
        The gates' paths, as text.
    tree_ : GateTree
        The barycenter of the training gates.
    training_trees_ : dict
        Each training sample's gates under the model's paths. `tree_` stands in for any ancestor
        that the sample lacks.
    left_out_ : dict
        Why each other gate of the training samples was not learnt.
    templates_ : CytometryMetaClusterer
        The fitted clone of `templates`, on the markers as they are plotted, from 0 to 1.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from optimalflow_sklearn.gates import Axis, GateTree, LogScale, Rectangle
    >>> rng = np.random.default_rng(0)
    >>> X = [pd.DataFrame({"CD3": rng.lognormal(rng.choice([3, 8], 500), 0.5)}) for _ in range(4)]
    >>> tree = GateTree({"T": Rectangle([Axis("CD3", LogScale())], [[300], [np.inf]])})
    >>> model = GateTreeClassifier(random_state=0).fit(X[:3], [tree] * 3)
    >>> model.gate(X[3])[0].tree["T"].points
    ((300.0,), (inf,))
    """

    _parameter_constraints: ClassVar[dict] = {
        "templates": [CytometryMetaClusterer, None],
        "random_state": ["random_state"],
        "n_jobs": [Integral, None],
        "align": [StrOptions({"piecewise", "affine"}), None],
        "min_presence": [Interval(Real, 0, 1, closed="both")],
        "check_samples": ["boolean"],
        "max_cells": [Interval(Integral, 100, None, closed="left"), None],
    }

    def __init__(
        self,
        templates: CytometryMetaClusterer | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        *,
        align: str | None = "piecewise",
        min_presence: float = 0.5,
        check_samples: bool = True,
        max_cells: int | None = 50_000,
    ) -> None:
        self.templates = templates
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.align = align
        self.min_presence = min_presence
        self.check_samples = check_samples
        self.max_cells = max_cells

    def _default_estimators(self) -> dict[str, Any]:
        return {"templates": CytometryMetaClusterer()}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = tags.target_tags.multi_output = True
        return tags

    @all_or_nothing
    def fit(self, X: Samples, y: Gating | None = None, groups: Groups | None = None) -> Self:
        """Learn from gated samples. One warning names the gates that cannot be learnt.

        Parameters
        ----------
        X : table of shape (n_cells, n_markers), or a sequence of samples
        y : GateTree, or a sequence of them, default=None
            Each sample's gates; None for the samples of `io.read_gate_trees`, which carry
            theirs. To cross-validate a stacked table, give a Series of each cell's sample's tree.
        groups : array-like of shape (n_cells,), default=None
            Each cell's sample, if the index of X does not name it.
        """
        self._validate_params()
        seed = draw_seed(self.random_state)
        X, templates = templates_for(self, X, seed)
        excerpts, spellings = name_markers(self._read(*list_sources(X, y, groups)))
        hierarchy, forms = plan_hierarchy(excerpts, self.min_presence)
        if not forms:
            raise ValueError(f"No gate can be learnt: {tell_left_out(hierarchy.left_out)}.")
        if not any(inside.any() for each in excerpts for inside in each.members.values()):
            raise ValueError(
                "No gate holds a cell of any sample. X must have the linear values that the gates "
                'were drawn on: after a Preprocessor, use transformer="passthrough".'
            )
        with single_blas_thread():
            trainer = TreeTrainer(excerpts, hierarchy, forms)
            frame = self._fit_frame(trainer, templates, seed)
            tree, plots, ties = trainer.tree, trainer.fit_plots(seed), tuple(trainer.find_ties())
        used = {axis.marker: spellings[axis.marker] for axis in tree.axes}
        totals = np.array([[e.n_cells, *(e.sums[m] for m in frame.markers)] for e in excerpts])
        self._model = TreeModel(hierarchy, tree, plots, ties, used, frame, totals)
        self.tree_, self.templates_, self.left_out_ = tree, templates, hierarchy.left_out
        self.training_trees_ = {e.name: hierarchy.restate(e.tree, tree) for e in excerpts}
        self.classes_ = np.array([path_text(path) for path in tree], object)
        notes = trainer.audit()
        if hierarchy.left_out:
            notes.append(f"Gates that are not learnt: {tell_left_out(hierarchy.left_out)}.")
        for note in notes:
            warnings.warn(note, GatingWarning, stacklevel=3)
        return self

    def _read(self, cohort: Cohort, sources: list[Source]) -> list[Excerpt]:
        if bare := [source.name for source in sources if not source.tree]:
            raise ValueError(
                f"Fitting requires y to be passed as gates, but the sample(s) {list_some(bare)} "
                "have no GateTree. Give one for each sample, or read them with io.read_gate_trees."
            )
        if not cohort.is_named:
            message = f"X names no samples, so it is fitted as one. {NAMING_ADVICE}"
            warnings.warn(message, stacklevel=4)
        axes = list(dict.fromkeys(axis for s in sources for axis in s.tree.axes))  # type: ignore[union-attr]
        size = int(np.clip(_CELLS_A_COHORT // len(sources), *_CELLS_A_SAMPLE))
        excerpts = map_sources(partial(take_excerpt, axes, size), sources, self.n_jobs)
        head = excerpts[0].head
        is_numbered = list(head.columns) == Panel("", head.shape[1], None).markers
        Panel.of_table(self, head.to_numpy() if is_numbered else head).store(self)
        return excerpts

    def _fit_frame(
        self, trainer: TreeTrainer, templates: CytometryMetaClusterer, seed: int
    ) -> Frame:
        """Fit the templates on the markers and gates that all samples have."""
        axes, excerpts = trainer.shared_axes(), trainer.excerpts
        paths = [path for path in trainer.tree if all(path in own for own in trainer.paths)]
        X, y = {}, {}
        for i, each in enumerate(excerpts):
            X[each.name] = pd.DataFrame(on_plots(axes, each.cells), None, [a.marker for a in axes])
            y[each.name] = flatten({path: trainer.members(i, path) for path in paths}, len(each))
        summaries = templates._fit(Cohort(X, y), require_labels=True, n_jobs=self.n_jobs)
        return Frame.of_summaries(axes, summaries, templates, self.align, seed)

    def explain(self) -> list[str]:
        """Return sentences on what was learnt: which gates move, which never do, which are left."""
        check_is_fitted(self, "tree_")
        return explain(self._model)

    def gate(self, X: Samples, groups: Groups | None = None) -> dict[Hashable, GateTreeResult]:
        """Return a `GateTreeResult` for each sample, by name. A lone unnamed sample is 0."""
        check_is_fitted(self, "tree_")
        cohort, sources = list_sources(X, None, groups)
        results = map_sources(self._gate_sample, sources, self.n_jobs)
        return dict(zip(cohort.names, results, strict=True))

    def predict(self, X: Samples, groups: Groups | None = None) -> PerCell:
        """Return a Boolean DataFrame with a column for each of `classes_`; for a sequence, several.

        A `GatingWarning` tells of any sample that should be looked at, and of any gate that is
        empty, or lets every cell through, because the sample lacks its marker.
        """
        check_is_fitted(self, "tree_")
        cohort, sources = list_sources(X, None, groups)
        found = self._warn(cohort, map_sources(self._predict_sample, sources, self.n_jobs))
        return cohort.assemble(found)

    def true_members(
        self, X: Samples, y: Gating | None = None, groups: Groups | None = None
    ) -> dict[Hashable, pd.DataFrame]:
        """Return the cells in each sample's own gates, to compare with the model's.

        X and y are those of `score`. Each table has a column for those of `classes_` that the
        sample has a gate for, wherever that is in its own tree.
        """
        check_is_fitted(self, "tree_")
        cohort, sources = list_sources(X, y, groups)
        return dict(zip(cohort.names, map_sources(self._truth, sources, self.n_jobs), strict=True))

    def score(
        self,
        X: Samples,
        y: Gating | None = None,
        sample_weight: Weights | None = None,
        groups: Groups | None = None,
    ) -> float:
        """Return the F-measure of the gates that hold a cell, averaged over gates, then samples.

        Besides the forms that `fit` takes, y may have a Boolean column for each gate's path.
        """
        check_is_fitted(self, "tree_")
        cohort, sources = list_sources(X, y, groups)
        pairs = self._warn(cohort, map_sources(self._compare_sample, sources, self.n_jobs))
        scores = []
        for (truth, found), weights in zip(pairs, cohort.split(sample_weight), strict=True):
            each = pd.Series([f_measure(truth[p], found[p], weights) for p in truth], dtype=float)
            scores += [each.mean()] if each.notna().any() else []
        if not scores:
            raise ValueError(
                f"No sample has a cell in any of the model's gates, {list_some(self.classes_)}, "
                "to score against. Pass the samples' gates as y."
            )
        return float(np.mean(scores))

    def _warn(self, cohort: Cohort, results: list[tuple[Any, list[str]]]) -> list:
        # Warnings travel back as text, since those raised in a worker would be lost.
        for name, (_, notes) in zip(cohort.names, results, strict=True):
            for note in notes:
                warnings.warn(f"Sample {name!r}: {note}", GatingWarning, stacklevel=3)
        return [values for values, _ in results]

    def _gate_table(self, table: pd.DataFrame, name: Hashable) -> GateTreeResult:
        return self._model.gate(table, name, self.templates_, self.max_cells, self.check_samples)

    def _gate_sample(self, source: Source) -> GateTreeResult:
        return self._gate_table(source.read(Panel.of_estimator(self))[0], source.name)

    def _predict_sample(self, source: Source) -> tuple[pd.DataFrame, list[str]]:
        result = self._gate_sample(source)
        told = list(result.warnings)
        if lacking := [path for path in self.classes_ if path not in result.members]:
            told.append(f"It lacks a marker of {list_some(lacking)}, whose columns are left False.")
        if opened := [path_text(path) for path, gate in result.tree.items() if is_open(gate)]:
            told.append(f"It lacks a marker of {list_some(opened)}, which lets every cell through.")
        return result.members.reindex(columns=list(self.classes_), fill_value=False), told

    def _truth(self, source: Source, original: pd.DataFrame | None = None) -> pd.DataFrame:
        original = source.read(Panel.of_estimator(self))[1] if original is None else original
        members = source.members(original)
        opened = {path for path, gate in (source.tree or {}).items() if is_open(gate)}
        own = {p: q for p, q in self._model.hierarchy.match(members).items() if q not in opened}
        columns = {path_text(path): members[own[path]] for path in self.tree_ if path in own}
        return pd.DataFrame(columns, original.index, copy=False)

    def _compare_sample(self, source: Source) -> tuple[tuple, list[str]]:
        table, original = source.read(Panel.of_estimator(self))
        truth, result = self._truth(source, original), self._gate_table(table, source.name)
        found = result.members.reindex(columns=truth.columns, fill_value=False)
        return (truth, found), result.warnings
