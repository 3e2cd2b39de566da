"""The time of the main operations, in units of one scikit-learn EM iteration."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ot.gaussian import bures_wasserstein_distance

from optimalflow_sklearn import CytometryMetaClusterer, Mixture, OptimalFlowClassifier, TClust
from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.gaussian._bures import wasserstein_distances

from ._data import EUROFLOW, database, load
from ._timing import em_seconds, iteration_seconds, seconds, show_seconds

N_CELLS = 100_000


@dataclass(frozen=True)
class Workload:
    """Gated samples, a new sample, a smaller one to cluster, and a number of components."""

    X: pd.DataFrame
    y: pd.Series
    new: pd.DataFrame
    small: pd.DataFrame
    n_components: int


def generate(n_samples: int, n_markers: int, n_populations: int, scale: float) -> Workload:
    n_cells = round(N_CELLS * scale)
    X, y = make_cytometries(
        n_samples + 1, n_cells, n_markers, n_populations, n_groups=7, random_state=0
    )
    new = X.iloc[-n_cells:].copy()
    return Workload(X.iloc[:-n_cells], y.iloc[:-n_cells], new, new[: n_cells // 2], n_populations)


def read(data: Path) -> Workload:
    study = load(data, EUROFLOW)
    train = study.select(database(study.names))
    X, y = (pd.concat(part, names=["sample", "cell"]) for part in (train.cells, train.labels))
    return Workload(X, y, study.cells["c02"][:N_CELLS], study.cells["c07"], 27)


def measure_unit(scale: float) -> float:
    """Return G for 10 markers and 27 populations."""
    return em_seconds(np.ascontiguousarray(generate(6, 10, 27, scale).new), 27)


def measure_core(work: Workload) -> dict[str, str]:
    cells, k = np.ascontiguousarray(work.new), work.n_components
    unit = em_seconds(cells, k)

    def show(time: float) -> str:
        return f"{show_seconds(time)} ({time / unit:.3g} G)"

    start = Mixture(np.ones(k), cells[:k], [np.cov(cells.T)] * k)
    step = iteration_seconds(lambda n: _run_exactly(TClust(init=start, max_iter=n), cells), 2, 8)
    default = OptimalFlowClassifier(random_state=0)
    fit = seconds(partial(default.fit, work.X, work.y), repeats=1)
    qda = OptimalFlowClassifier(CytometryMetaClusterer(7), method="qda_template", random_state=0)
    qda.fit(work.X, work.y)
    return {
        "G": f"{unit:.2f} s",
        "one TClust iteration": show(step),
        "`predict`, `qda_template`, 7 templates": show(seconds(partial(qda.predict, work.new))),
        "`predict`, default": show(seconds(partial(default.predict, work.new))),
        "`CytometryMetaClusterer.fit`": show(
            seconds(partial(CytometryMetaClusterer().fit, work.X, work.y))
        ),
        "default `fit`": show(fit),
        **_measure_starts(work.small, show),
        "all-pairs Bures, against POT": _measure_bures(cells.shape[1], len(cells) // 100),
    }


def _run_exactly(model: TClust, cells: np.ndarray) -> None:
    if model.fit(cells).n_iter_ < model.max_iter:
        raise RuntimeError("TClust converged early, so its iterations cannot be timed.")


def _measure_starts(cells: pd.DataFrame, show: Any) -> dict[str, str]:
    models = [
        TClust(10, alpha=0.05, restriction_factor=100, n_init=50, random_state=seed)
        for seed in range(5)
    ]
    times = [seconds(partial(model.fit, cells), repeats=1) for model in models]
    return {
        "TClust from 50 starts, median of 5 seeds": show(np.median(times)),
        "its worst objective": f"{min(model.objective_ for model in models):,.0f}",
    }


def _measure_bures(n_markers: int, n: int) -> str:
    n = n * 10 // max(n_markers, 10)  # fewer of the larger matrices
    rng = np.random.default_rng(0)
    means, factors = rng.normal(size=(n, n_markers)), rng.normal(size=(n, n_markers, 3 * n_markers))
    covariances = factors @ factors.swapaxes(1, 2)
    ours = seconds(partial(wasserstein_distances, means, covariances), repeats=1)

    def peer() -> None:  # in strips, as all pairs at once take many gigabytes
        for rows in np.array_split(np.arange(n), 10):
            bures_wasserstein_distance(means[rows], means, covariances[rows], covariances)

    return f"{seconds(peer, repeats=1) / ours:.0f} x faster"
