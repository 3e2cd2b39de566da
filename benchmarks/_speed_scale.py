"""Large samples, large cohorts, the cache and start-up."""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV

from optimalflow_sklearn import CytometryMetaClusterer, OptimalFlowClassifier
from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.io import SampleFile
from optimalflow_sklearn.model_selection import LeaveOneSampleOut

from ._speed_core import N_CELLS, Workload
from ._speed_study import inflate
from ._timing import peak_megabytes, seconds


def measure_cells(work: Workload) -> dict[str, str]:
    small, large = (inflate(work.new, factor * len(work.new), 0)[0] for factor in (3, 30))
    figures = {}
    for method in "transport", "qda_template":
        model = OptimalFlowClassifier(method=method, random_state=0).fit(work.X, work.y)
        short, long = (seconds(partial(model.predict, cells)) for cells in (small, large))
        single, double = (
            peak_megabytes(partial(model.predict, large.astype(kind))) for kind in "fd"
        )
        figures |= {
            f"`{method}`, {len(large):,} cells": f"{long:.1f} s ({short:.2f} s for a tenth)",
            f"`{method}`, working memory": f"{single:.0f} MB (float32), {double:.0f} MB (float64)",
        }
    return figures


def measure_files(scale: float) -> dict[str, str]:
    n_samples, n_cells = max(round(1000 * scale), 7), round(N_CELLS * scale)
    X, y = make_cytometries(n_samples + 7, max(n_cells // 20, 500), 10, 27, 7, random_state=0)
    with tempfile.TemporaryDirectory() as folder:
        paths = []
        for seed, (name, cells) in enumerate(X.groupby("sample", sort=False)):
            table, rows = inflate(cells, n_cells, seed)
            paths.append(Path(folder, f"{name}.parquet"))
            table.assign(label=y[name].to_numpy()[rows]).to_parquet(
                paths[-1], use_dictionary=["label"]
            )
        # A fresh process, so that its peak memory is that of the fit alone.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            elapsed, peak, score = pool.submit(_fit_files, paths[:-7], paths[-7:]).result()
    return {
        f"`fit` from {n_samples:,} files of {n_cells:,} cells": f"{elapsed:.0f} s, {peak:.0f} MB",
        "its F on 7 more": f"{score:.3f}",
    }


def _fit_files(train: list[Path], test: list[Path]) -> tuple[float, float, float]:
    start = time.perf_counter()
    model = OptimalFlowClassifier(random_state=0).fit([SampleFile(path) for path in train], None)
    elapsed = time.perf_counter() - start
    # Linux only; unlike getrusage, this does not count the process that started this one.
    status = Path("/proc/self/status")
    peak = status.read_text().split("VmHWM:")[1].split()[0] if status.exists() else "nan"
    return elapsed, float(peak) * 1024 / 1e6, model.score([SampleFile(p) for p in test], None)


def measure_shortcut(work: Workload) -> dict[str, str]:
    """Force the distance of large cohorts on a small one, where the exact one can be had."""
    exact, quick = (CytometryMetaClusterer(max_exact=n).fit(work.X, work.y) for n in (None, 1))
    models = (
        OptimalFlowClassifier(each, random_state=0).fit(work.X, work.y) for each in (exact, quick)
    )
    first, second = (model.predict(work.new) for model in models)
    error = np.abs(exact.distances_ - quick.distances_).max()
    agreement = adjusted_rand_score(exact.sample_labels_, quick.sample_labels_)
    return {
        "large-cohort distance: largest error": f"{error:.4f}",
        "its groups against the exact ones (adjusted Rand)": f"{agreement:.2f}",
        "labels that it changes": f"{np.mean(first != second):.2%}",
    }


def measure_cache(work: Workload) -> dict[str, str]:
    grid = {"method": ["transport", "qda_template", "hungarian"], "reject_below": [None, 0.8]}

    first_out = [next(LeaveOneSampleOut().split(work.X))]

    def fitting(memory: str | None) -> float:
        model = OptimalFlowClassifier(memory=memory, random_state=0)
        search = GridSearchCV(model, grid, cv=first_out, refit=False).fit(work.X, work.y)
        return search.cv_results_["mean_fit_time"].sum()

    with tempfile.TemporaryDirectory() as folder:
        gain = fitting(None) / fitting(folder)
    return {"`memory=`, fits of a search over 6 settings": f"{gain:.1f} x faster"}


def measure_start_up() -> dict[str, str]:
    commands = {
        "`import optimalflow_sklearn`": ["-c", "import optimalflow_sklearn"],
        "importing the classifier": ["-c", "from optimalflow_sklearn import OptimalFlowClassifier"],
        "importing `sklearn.mixture`, for comparison": ["-c", "import sklearn.mixture"],
        "`optimalflow --help`": ["-m", "optimalflow_sklearn", "--help"],
    }
    run = partial(subprocess.run, check=True, capture_output=True)
    return {
        name: f"{seconds(partial(run, [sys.executable, *arguments])):.2f} s"
        for name, arguments in commands.items()
    }
