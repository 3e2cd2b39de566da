"""Score each model on whole samples that it was not trained on."""

from functools import lru_cache
from pathlib import Path

import pandas as pd

from ._data import PROTOCOLS, load, load_for_testing
from ._models import DEFAULT, MODELS, OTHERS, POOLED, Gate
from ._report import Log, make_parser, publish
from ._scores import average, score_sample

_TRUST = ["worst F", "flagged", "calibration error", "expected agreement"]
_HEADLINES = {
    "hipc_centre": "T cells from a centre not seen in training",
    "cytof_instrument": "Mass cytometry from another instrument",
    "tissue_donor": "T cells from another donor's tissues",
    "spectral_donor": "Cytokines on 35 channels, another donor",
    "mouse": "Mouse cells under one fixed set of gates",
    "marrow": "Bone marrow, 89% ungated",
    "euroflow": "The paper's cohort (simulated)",
}

Figures = dict[str, dict[str, dict[str, float]]]  # by protocol, model and measure


def evaluate(data: Path, protocol: str, model: str) -> list[dict[str, float]]:
    """Return the scores of each test sample of a protocol."""
    cohort, split = PROTOCOLS[protocol]
    study, scores = load_for_testing(data, protocol), []
    for train, test in split(study.names):
        gate = fit_fold(data, cohort, tuple(train), model)
        scores += [score_sample(gate, study, name) for name in test]
    return scores


@lru_cache(maxsize=3)  # a shifted protocol has the three folds of the one before it
def fit_fold(data: Path, cohort: str, train: tuple[str, ...], model: str) -> Gate:
    return MODELS[model](load(data, cohort).select(train))


def tabulate(figures: Figures) -> dict[str, pd.DataFrame]:
    """Return tables with a row for each protocol."""
    models = list(next(iter(figures.values())))

    def table(chosen: list[str], *keys: str) -> pd.DataFrame:
        return pd.DataFrame(
            {m: {p: _join(by[m], keys) for p, by in figures.items()} for m in chosen}
        )

    main = [model for model in models if model == DEFAULT or model in POOLED]
    tables = {
        "pooled": table(main, "F", "macro F", "count error"),
        "methods": table([model for model in models if model not in main], "F", "macro F"),
    }
    if DEFAULT in models:
        trust = pd.DataFrame({protocol: by[DEFAULT] for protocol, by in figures.items()}).T
        tables["trust"] = trust.reindex(columns=[*_TRUST, "its rank correlation with F"])
    return {name: each.rename_axis("protocol") for name, each in tables.items() if each.size}


def _join(scores: dict[str, float], keys: tuple[str, ...]) -> str:
    return " / ".join(f"{scores[key]:.3f}" if key in scores else "-" for key in keys)


def headline(figures: Figures) -> pd.DataFrame:
    """Compare with the best pooled classifier of each row, and mark our least lead."""
    rows = {}
    for protocol, title in _HEADLINES.items():
        f = {model: scores["F"] for model, scores in figures[protocol].items()}
        best = max(POOLED, key=f.__getitem__)
        rows[title] = f[DEFAULT], f[best], best.removeprefix("pooled_")
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["Default method", "Best pooled", "Which"]
    )
    weakest = (table["Default method"] - table["Best pooled"]).idxmin()
    return table.rename({weakest: f"{weakest} (our least lead)"}).rename_axis("Mean F-measure")


def main(argv: list[str] | None = None) -> None:
    parser = make_parser(__doc__, protocols=PROTOCOLS, models=MODELS)
    parser.set_defaults(models=[DEFAULT, *POOLED, *OTHERS])
    parser.add_argument("--readme", type=Path, help="also replace the headline table of this page")
    args = parser.parse_args(argv)
    log, figures = Log(args.log), {protocol: {} for protocol in args.protocols}
    for model in args.models:
        for protocol in args.protocols:
            scores = log.measure(
                f"accuracy {protocol} {model}", evaluate, args.data, protocol, model
            )
            figures[protocol][model] = average(scores)
    publish(tabulate(figures), args.update)
    if args.readme:
        publish({"headline-accuracy": headline(figures)}, args.readme)


if __name__ == "__main__":
    main()
