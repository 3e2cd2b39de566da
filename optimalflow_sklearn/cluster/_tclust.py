"""Trimmed, restricted Gaussian clustering."""

from numbers import Integral, Real
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._data import Panel, Seed, Table, check_cells, choose_rows
from .._estimator import (
    ClusterTransformerMixin,
    Estimator,
    Interval,
    StrOptions,
    all_or_nothing,
    idle_options,
    warn_idle,
)
from .._runtime import map_blocks, single_blas_thread, warn_once
from ..gaussian import RESTRICTIONS, GaussianKernel, Mixture, softmax_with_log_sum
from ._selection import background_widths, contaminated_score
from ._tclust_starts import Search, count_starts
from ._tclust_steps import Outcome, Problem, count_trimmed, iterate, restrict
from ._tclust_units import choose_units

_TIE = 1e-9  # scores this close differ by rounding alone
_MARGIN = 1e-6  # below the least kept score: far above rounding, far below a real difference


class TClust(ClusterTransformerMixin, ClusterMixin, Estimator):
    """Gaussian clusters of restricted spread, with the least likely cells trimmed.

    Maximises the sum of ``log(weight * density)`` of each cell under its own cluster, leaving
    out the ``ceil(alpha * n_cells)`` cells that fit worst [1]_. The result does not depend
    on the order of the rows.

    Parameters
    ----------
    n_clusters : int, default=3
        Ignored when `init` is a `Mixture`.
    alpha : float, default=0.05
        The share of cells to trim, in [0, 1).
    restriction : {"eigenvalue", "determinant"}, default="eigenvalue"
        Bound the ratio of any two eigenvalues of the covariances, which suits markers on
        like scales, or of any two determinants, which leaves the clusters' shapes free.
    restriction_factor : float, default=12
        The largest ratio allowed, at least 1. Eigenvalues never differ by more than 1e12.
    equal_weights : bool, default=False
        Give every cluster the same weight, whatever its size.
    assignment : {"hard", "mixture"}, default="hard"
        With "mixture", cells are shared among clusters and scored by the mixture's density.
    init : "random" or Mixture, default="random"
        A `Mixture` is the only start, and the clusters keep the order of its components.
        Its markers are matched to those of `X` by name if both have names, and otherwise
        by position. Its covariances may be singular.
    n_init : int or "auto", default="auto"
        The number of random starts. The best third go on every few steps; then variations
        on the winner are tried, ``n_init // 4`` at a time, and the best is finished.
        "auto" is 500 for small problems, falling to 50 for large ones.
    max_iter : int, default=100
        The most steps taken to finish a start.
    random_state : int, RandomState or None, default=None
        Seeds the random starts.
    n_jobs : int, default=None
        The number of batches of random starts run at once. It does not change the result.
    tol : float, default=1e-6
        Mixture assignment stops when a step gains less than this for each cell. Hard
        assignment stops when no cell changes cluster.
    subsample : bool, default=True
        Compare random starts on subsamples that grow as the starts are thinned. The last
        steps always use every cell. False is slower, but kinder to very small clusters.

    Attributes
    ----------
    labels_ : ndarray of shape (n_cells,)
        Each cell's cluster, or -1 if trimmed. Cells that tie with a kept cell are kept too,
        so that equal rows have equal labels.
    weights_ : ndarray of shape (n_clusters,)
        A cluster that lost all its cells keeps its place, with weight 0.
    means_ : ndarray of shape (n_clusters, n_markers)
    covariances_ : ndarray of shape (n_clusters, n_markers, n_markers)
    objective_ : float
        The sum of `score_samples` over the cells that are not trimmed.
    threshold_ : float
        Cells that score below this are outliers. Minus infinity when `alpha` is 0.
    n_iter_ : int
        The steps taken to finish the best start.
    converged_ : bool
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_markers,)
        Only when `X` has string column names.

    References
    ----------
    .. [1] García-Escudero, Gordaliza, Matrán and Mayo-Iscar (2008). A general trimming
       approach to robust cluster analysis. Annals of Statistics 36:1324.

    Examples
    --------
    >>> from optimalflow_sklearn import TClust
    >>> X = [[0.0], [1.0], [2.0], [10.0], [11.0], [12.0], [90.0]]
    >>> model = TClust(2, alpha=0.1, random_state=0).fit(X)
    >>> sorted(model.means_.ravel().round(3).tolist()), int(model.labels_[-1])
    ([1.0, 11.0], -1)
    """

    _parameter_constraints: ClassVar[dict[str, list[object]]] = {
        "n_clusters": [Interval(Integral, 1, None, closed="left")],
        "alpha": [Interval(Real, 0, 1, closed="left")],
        "restriction": [StrOptions(set(RESTRICTIONS))],
        "restriction_factor": [Interval(Real, 1, None, closed="left")],
        "equal_weights": ["boolean"],
        "assignment": [StrOptions({"hard", "mixture"})],
        "init": [StrOptions({"random"}), Mixture],
        "n_init": [StrOptions({"auto"}), Interval(Integral, 1, None, closed="left")],
        "max_iter": [Interval(Integral, 1, None, closed="left")],
        "tol": [Interval(Real, 0, None, closed="left")],
        "subsample": ["boolean"],
        "random_state": ["random_state"],
        "n_jobs": [Integral, None],
    }

    def __init__(
        self,
        n_clusters: int = 3,
        alpha: float = 0.05,
        restriction: str = "eigenvalue",
        restriction_factor: float = 12,
        equal_weights: bool = False,
        assignment: str = "hard",
        init: str | Mixture = "random",
        n_init: int | str = "auto",
        max_iter: int = 100,
        random_state: Seed = None,
        n_jobs: int | None = None,
        *,
        tol: float = 1e-6,
        subsample: bool = True,
    ) -> None:
        self.n_clusters = n_clusters
        self.alpha = alpha
        self.restriction = restriction
        self.restriction_factor = restriction_factor
        self.equal_weights = equal_weights
        self.assignment = assignment
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.subsample = subsample
        self.random_state = random_state
        self.n_jobs = n_jobs

    @all_or_nothing
    def fit(self, X: Table, y: object = None) -> Self:
        """Cluster the cells `X`, of shape (n_cells, n_markers). `y` is ignored."""
        self._validate_params()
        warn_idle(self._idle_options(), stacklevel=3)
        cells = np.ascontiguousarray(self._check(X, reset=True), dtype=float)
        problem = Problem(
            self.alpha,
            self.restriction,
            self.restriction_factor,
            self.equal_weights,
            self.assignment == "mixture",
            self.tol,
        )
        n_trimmed, init = count_trimmed(len(cells), self.alpha), self._match_init()
        self._check_size(len(cells), n_trimmed)
        # One order for any order of the rows. Viewed as pairs of float32, all 64 bits count.
        order = choose_rows(cells.view(np.float32), None)
        cells = cells.take(order, axis=0)
        centre, scale = choose_units(cells, init, per_marker=self.restriction == "determinant")
        with single_blas_thread():
            outcome = self._optimise((cells - centre) / scale, centre, scale, problem, init)
            run = outcome.runs.take(0)
            covariances = run.covariances() * np.outer(scale, scale)
            self.weights_ = run.weights / run.weights.sum()
            self.means_ = centre + scale * run.means
            self.covariances_ = (covariances + covariances.swapaxes(1, 2)) / 2
            labels, scores = self._label_and_score(cells)

        ranked = np.partition(scores, n_trimmed)
        self.objective_ = float(ranked[n_trimmed:].sum())
        self.threshold_ = _place_threshold(ranked[n_trimmed], ranked[:n_trimmed])
        self.labels_ = np.empty_like(labels)
        self.labels_[order] = np.where(scores >= self.threshold_, labels, -1)
        self.n_iter_, self.converged_ = int(outcome.n_iter[0]), bool(outcome.converged[0])
        if not self.converged_:
            warn_once(
                f"TClust did not converge in max_iter={self.max_iter} steps. Raise max_iter.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return self

    def predict(self, X: Table) -> np.ndarray:
        """Return each cell's cluster, or -1 where it scores below `threshold_`."""
        labels, scores = self._label_and_score(self._check(X))
        return np.where(scores >= self.threshold_, labels, -1)

    def predict_proba(self, X: Table) -> np.ndarray:
        """Return (n_cells, n_clusters) posterior probabilities, for outliers too."""
        cells = self._check(X)
        return softmax_with_log_sum(self._kernel().log_densities(cells).T)[0].T

    def score_samples(self, X: Table) -> np.ndarray:
        """Return each cell's term of the objective.

        That is ``log(weight * density)`` under its best cluster or, with
        ``assignment="mixture"``, the log-density of the mixture.
        """
        return self._label_and_score(self._check(X))[1]

    def transform(self, X: Table) -> np.ndarray | pd.DataFrame:
        """Return each cell's Mahalanobis distance to each cluster: (n_cells, n_clusters)."""
        cells = self._check(X)
        kernel = GaussianKernel(self.means_, self.covariances_)
        return self._like(X, kernel.mahalanobis(cells))

    def score(self, X: Table, y: object = None, sample_weight: ArrayLike | None = None) -> float:
        """Return a penalised mean log-likelihood, by which to choose `n_clusters` and `alpha`.

        Each cell is scored under its best cluster or, with probability `alpha`, as an outlier
        from anywhere in the range of `X`. BIC's penalty for the clusters is taken off.
        Greater is better. `y` is ignored.
        """
        cells = self._check(X)
        k, d = self.means_.shape
        # In a marker that hardly varies, the background is no narrower than the clusters.
        least = np.sqrt(2 * np.pi * np.einsum("kii->ki", self.covariances_).min(axis=0))
        widths = np.maximum(background_widths(cells), least)
        n_parameters = k * (d + d * (d + 1) // 2 + (not self.equal_weights))
        densities = self._kernel().best(cells)[1]
        return contaminated_score(
            densities, widths, self.alpha, n_parameters, len(self.labels_), sample_weight
        )

    def _idle_options(self) -> dict[str, str]:
        reasons = {}
        if self.assignment == "hard":
            reasons["tol"] = "under assignment='hard', only under 'mixture'"
        if isinstance(self.init, Mixture):
            unused = ["n_init", "subsample"] + ["n_clusters"] * (self.n_clusters != len(self.init))
            reasons |= dict.fromkeys(unused, "when init is a Mixture, only on random starts")
        return idle_options(self, reasons)

    def _check(self, X: Table, reset: bool = False) -> np.ndarray:
        if not reset:
            check_is_fitted(self, "means_")
        return check_cells(self, X, reset=reset)

    def _match_init(self) -> Mixture | None:
        """Return the given start, if any, with its markers in the order of X's."""
        if not isinstance(self.init, Mixture):
            return None
        panel = Panel.of_estimator(self)
        if panel.names and self.init.markers:
            return self.init.select(panel.names)
        if self.init.means.shape[1] != panel.size:
            raise ValueError(
                f"init has {self.init.means.shape[1]} markers but X has {panel.size}. "
                "Build init from the same markers, in the same order."
            )
        return self.init

    def _check_size(self, n_cells: int, n_trimmed: int) -> None:
        needed = 1 if isinstance(self.init, Mixture) else self.n_clusters
        if n_cells - n_trimmed < needed:
            raise ValueError(
                f"Trimming alpha={self.alpha} of n_samples={n_cells} cells leaves "
                f"{n_cells - n_trimmed}, too few for {needed} cluster(s). "
                "Give more cells, or lower n_clusters or alpha."
            )

    def _optimise(
        self,
        cells: np.ndarray,
        centre: np.ndarray,
        scale: np.ndarray,
        problem: Problem,
        init: Mixture | None,
    ) -> Outcome:
        if init is not None:
            means = (init.means - centre) / scale
            covariances = init.covariances / np.outer(scale, scale)
            start = restrict(init.weights[None], means[None], covariances[None], problem)
            return iterate(cells, start, problem, self.max_iter)
        n_init = self.n_init
        if isinstance(n_init, str):
            n_init = count_starts(cells.size, self.n_clusters)
        rng = check_random_state(self.random_state)
        search = Search(cells, problem, self.max_iter, self.subsample, rng, self.n_jobs)
        return search.run(self.n_clusters, n_init)

    def _kernel(self) -> GaussianKernel:
        return GaussianKernel(self.means_, self.covariances_, self.weights_)

    def _label_and_score(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kernel = self._kernel()
        if self.assignment == "hard":
            return kernel.best(cells)
        labels, scores = np.empty(len(cells), dtype=np.intp), np.empty(len(cells))

        def fill(rows: slice) -> None:
            shares, scores[rows] = softmax_with_log_sum(kernel.score_block(cells[rows]))
            labels[rows] = shares.argmax(axis=0)

        map_blocks(fill, len(cells), kernel.block_size)
        return labels, scores


def _place_threshold(lowest_kept: float, trimmed: np.ndarray) -> float:
    """Return a score just under the kept cells', so that rounding cannot trim one later."""
    if not len(trimmed):
        return -np.inf
    gaps = lowest_kept - trimmed
    return float(lowest_kept - gaps[gaps > _TIE].min(initial=2 * _MARGIN) / 2)
