"""Measure how often the sample checks cry wolf, and how often they find a fault."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimalflow_sklearn import GatingResult, OptimalFlowClassifier

from ._data import COHORTS, EUROFLOW, FOLDS, Study, hold_out, load, read_sample
from ._faults import FAULTS
from ._report import Log, make_parser, publish

FAULTY_CELLS = 20_000
ABNORMAL = "Abnormal"  # how the labels of malignant B cells start
QUIRK, QUIRK_SOURCE = "quirks/c17_swapped_headers.parquet", "c17"
QUIRK_MARKERS = ["'CD38:", "'CD4+CD20:", "'CD56+IgK:", "'CD5:"]

Row = dict[str, Any]


def run(data: Path, cohort: str) -> dict[str, list[Row]]:
    """Hold out each healthy sample once. Diseased samples are never trained on."""
    study, rng = load(data, cohort), np.random.default_rng(0)
    diseased = [name for name in study.names if _is_abnormal(study.labels[name]).any()]
    healthy = hold_out(study.names, diseased)[0]
    found: dict[str, list[Row]] = {"alarms": [], "novel": []}
    for fold in range(FOLDS):
        # Names sort by centre or instrument, so every third leaves each one in training.
        names, test = hold_out(healthy, healthy[fold::FOLDS])
        train = study.select(names)
        model = OptimalFlowClassifier(random_state=0).fit(train.cells, train.labels)
        used = list(model.feature_names_in_[model._model.atlas.columns])
        for name in test:
            found["alarms"] += [
                {"sample": name, "case": case, "expected": words, "warnings": result.warnings}
                for case, cells, words in _cases(data, cohort, name, used, rng)
                for result in model.gate(cells).values()
            ]
        results = model.gate(study.select(diseased).cells) if diseased else {}
        found["novel"] += [_score_mask(study, *each) for each in results.items()]
    return found


def _cases(
    data: Path, cohort: str, name: str, used: list[str], rng: np.random.Generator
) -> Iterator[tuple[str, pd.DataFrame, list[str]]]:
    """Yield a sample as it is and with each fault, and the words a warning should hold."""
    cells = load(data, cohort).cells[name]
    yield "ordinary (false alarms)", cells, []
    for case, fault in FAULTS.items():
        yield case, *fault(cells.iloc[:FAULTY_CELLS], used, rng)
    if (cohort, name) == (EUROFLOW, QUIRK_SOURCE):
        yield "c17 as published", read_sample(data / QUIRK)[0], ["exchanged", *QUIRK_MARKERS]


def _is_abnormal(labels: pd.Series) -> np.ndarray:
    return labels.str.startswith(ABNORMAL).to_numpy()


def _score_mask(study: Study, name: Any, result: GatingResult) -> Row:
    truth = _is_abnormal(study.labels[name])
    hits = (truth & result.novel).sum()
    return {
        "sample": name,
        "abnormal share": truth.mean(),
        "reported": bool(result.novel.any()),
        "recall": hits / truth.sum(),
        "precision": hits / result.novel.sum() if result.novel.any() else np.nan,
    }


def count_alarms(rows: list[Row]) -> dict[str, str]:
    """Return, by case, how many samples had any warning and how many had the right one."""
    counts = {}
    for case in dict.fromkeys(row["case"] for row in rows):
        chosen = [row for row in rows if row["case"] == case]
        counts[case] = f"{sum(bool(row['warnings']) for row in chosen)} of {len(chosen)}"
        if chosen[0]["expected"]:
            counts[case] += f" ({sum(map(_names_the_fault, chosen))})"
    return counts


def _names_the_fault(row: Row) -> bool:
    return any(all(word in text for word in row["expected"]) for text in row["warnings"])


def main(argv: list[str] | None = None) -> None:
    args = make_parser(__doc__, cohorts=COHORTS).parse_args(argv)
    log = Log(args.log)
    found = {c: log.measure(f"checks {c}", run, args.data, c) for c in args.cohorts}
    alarms = {cohort: count_alarms(each["alarms"]) for cohort, each in found.items()}
    tables = {"alarms": pd.DataFrame(list(alarms.values()), list(alarms)).T.rename_axis("case")}
    if novel := [row for each in found.values() for row in each["novel"]]:
        by_sample = pd.DataFrame(novel).groupby("sample")
        reported = by_sample["reported"].sum().map(f"{{}} of {FOLDS}".format)
        tables["novel"] = by_sample.mean().assign(reported=reported)
    publish(tables, args.update)


if __name__ == "__main__":
    main()
