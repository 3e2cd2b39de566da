"""Compare training on suggested samples with training on as many picked at random."""

from collections.abc import Hashable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from optimalflow_sklearn import suggest_samples

from ._data import COHORTS, load
from ._models import fit_optimalflow
from ._report import Log, make_parser, publish
from ._scores import score_sample

TEST_CELLS = 5_000


def evaluate(data: Path, cohort: str, picked: list[str]) -> dict[str, dict[str, float]]:
    """Train on the picked samples, and return the scores of each of the others."""
    study = load(data, cohort)
    gate = fit_optimalflow(study.select(picked), calibrate=False)
    test = study.head(TEST_CELLS)
    return {name: score_sample(gate, test, name) for name in study.names if name not in picked}


def compare(data: Path, cohort: str, budget: int, draws: int, log: Log) -> dict[str, object]:
    study, rng = load(data, cohort), np.random.default_rng(budget)

    def score(names: Iterable[Hashable]) -> pd.DataFrame:
        picked = sorted(map(str, names))
        scores = log.measure(f"suggest {cohort} {' '.join(picked)}", evaluate, data, cohort, picked)
        return pd.DataFrame(scores).T

    suggested = score(suggest_samples(study.cells, budget, random_state=0))
    # Only samples in neither pick count, or a pick would gain by taking hard ones out of the test.
    gains = pd.DataFrame(
        (suggested - score(rng.choice(study.names, budget, replace=False))).mean()
        for _ in range(draws)
    )
    row: dict[str, object] = {"cohort": cohort, "budget": budget}
    for key in "F", "macro F":
        row[key] = suggested[key].mean()
        row[f"gain in {key}"] = f"{gains[key].mean():+.3f} ± {gains[key].sem():.3f}"
    return row | {"draws beaten in F": f"{(gains['F'] > 0).sum()} of {draws}"}


def main(argv: list[str] | None = None) -> None:
    parser = make_parser(__doc__, cohorts=COHORTS[:3])
    parser.add_argument("--budgets", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--draws", type=int, default=5, help="random picks for each budget")
    args = parser.parse_args(argv)
    log = Log(args.log)
    rows = [
        compare(args.data, cohort, budget, args.draws, log)
        for cohort in args.cohorts
        for budget in args.budgets
    ]
    publish({"suggest": pd.DataFrame(rows).set_index("cohort")}, args.update)


if __name__ == "__main__":
    main()
