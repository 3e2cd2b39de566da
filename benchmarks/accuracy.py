"""Score each model on whole samples that it was not trained on."""

from pathlib import Path

import pandas as pd

from ._data import PROTOCOLS, load
from ._models import MODELS, VARIANTS
from ._report import Log, make_parser, publish
from ._scores import average, score_sample

# The rows of the second table: a measure, and the models to give it for.
_OUTPUTS = {
    "proportions": ("proportion error", ["transport", "pooled_lda"]),
    "calibration": ("calibration error", ["transport", "calibrate=False"]),
}


def evaluate(data: Path, protocol: str, model: str) -> list[dict[str, float]]:
    """Return the scores of each test sample of a protocol."""
    cohort, split = PROTOCOLS[protocol]
    study, scores = load(data, cohort), []
    for train, test in split(study.names):
        gate = MODELS[model](study.select(train))
        scores += [score_sample(gate, study, name) for name in test]
    return scores


def tabulate(figures: dict[str, dict[str, dict[str, float]]]) -> dict[str, pd.DataFrame]:
    """Turn figures by protocol, model and measure into tables with a column a protocol."""
    cells = pd.DataFrame({p: {m: _triple(v) for m, v in by.items()} for p, by in figures.items()})
    cells = cells.rename_axis("model")
    is_variant = cells.index.isin(list(VARIANTS))
    outputs = {
        f"{title}, {model}": {p: by[model][measure] for p, by in figures.items()}
        for measure, (title, models) in _OUTPUTS.items()
        for model in models
        if model in cells.index
    }
    tables = {
        "methods": cells[~is_variant],
        "variants": cells[is_variant].drop("calibrate=False", errors="ignore"),
        "outputs": pd.DataFrame(outputs).T.rename_axis("measure"),
    }
    return {name: table for name, table in tables.items() if len(table)}


def _triple(scores: dict[str, float]) -> str:
    keys = "F", "macro F", "worst F"
    return " / ".join(f"{scores[key]:.3f}" if key in scores else "-" for key in keys)


def main(argv: list[str] | None = None) -> None:
    args = make_parser(__doc__, protocols=PROTOCOLS, models=MODELS).parse_args(argv)
    log = Log(args.log)
    figures = {
        protocol: {
            model: average(
                log.measure(f"accuracy {protocol} {model}", evaluate, args.data, protocol, model)
            )
            for model in args.models
        }
        for protocol in args.protocols
    }
    publish(tabulate(figures), args.update)


if __name__ == "__main__":
    main()
