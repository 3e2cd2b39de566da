"""Compare trees of samples with those of the learning distances, as the paper does."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.spatial.distance import squareform
from scipy.stats import pearsonr, spearmanr

from optimalflow_sklearn import Mixture, similarity_distance
from optimalflow_sklearn.metrics import f_measure, median_f_measure
from optimalflow_sklearn.transport._plan import ground_costs

from ._data import COHORTS, Study, database, load
from ._models import forest
from ._report import Log, make_parser, publish

FOREST_CELLS, TREES = 5_000, 20


def _mean_cost(a: Mixture, b: Mixture, ground: str) -> float:
    return float(ground_costs(a, b, ground).mean())


DISTANCES: dict[str, Callable[[Mixture, Mixture], float]] = {
    "similarity": similarity_distance,
    "mean KL": partial(_mean_cost, ground="kl"),
    "mean Mahalanobis": partial(_mean_cost, ground="mahalanobis"),
}
METRICS = {"F": f_measure, "median F": median_f_measure}


def learning_distances(study: Study) -> dict[str, np.ndarray]:
    """Return `metrics.learning_distance` for all pairs, condensed, from one forest a sample."""
    scores = np.zeros((len(METRICS), len(study.names), len(study.names)))
    for row, train in enumerate(study.names):
        model = forest(TREES).fit(study.cells[train], study.labels[train])
        for column, test in enumerate(study.names):
            pair = study.labels[test], model.predict(study.cells[test])
            scores[:, row, column] = [f(*pair, noise_labels=study.noise) for f in METRICS.values()]
    return {
        name: squareform(1 - (each + each.T) / 2, checks=False)
        for name, each in zip(METRICS, scores, strict=True)
    }


def compare(data: Path, cohort: str) -> list[dict[str, object]]:
    """Return, for each distance, its agreement with both learning distances."""
    study = load(data, cohort)
    study = study.select(database(study.names))
    truths = learning_distances(study.head(FOREST_CELLS))
    mixtures = [Mixture.from_cells(study.cells[name], study.labels[name]) for name in study.names]
    rows = []
    for name, distance in DISTANCES.items():
        values = np.array([distance(a, b) for a, b in combinations(mixtures, 2)])
        row: dict[str, object] = {"cohort": cohort, "distance": name}
        for metric, truth in truths.items():
            heights = (cophenet(linkage(each, "complete")) for each in (values, truth))
            row[f"cophenetic, {metric}"] = pearsonr(*heights).statistic
            row[f"rank, {metric}"] = spearmanr(values, truth).statistic
        rows.append(row)
    return rows


def main(argv: list[str] | None = None) -> None:
    args = make_parser(__doc__, cohorts=COHORTS[:3]).parse_args(argv)
    log = Log(args.log)
    rows = [row for c in args.cohorts for row in log.measure(f"trees {c}", compare, args.data, c)]
    publish({"trees": pd.DataFrame(rows).set_index("cohort")}, args.update)


if __name__ == "__main__":
    main()
