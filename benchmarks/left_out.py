"""Tune the default method with one whole cohort left out, and score it on that cohort."""

from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import pandas as pd

from optimalflow_sklearn.gating.aligned import _markers, _sharp

from ._models import DEFAULT
from ._report import Log, make_parser, publish
from ._scores import average
from .accuracy import evaluate, fit_fold

PROTOCOLS = ["tissue_donor", "spectral_donor", "marrow", "mouse"]
# The two settings that most changed the figures: how freely each training sample's gates may lie
# apart, and how much a marker must matter.
SETTINGS = {
    "freer gates": (_sharp, "_OPTIONS", replace(_sharp._OPTIONS, shrinkage=0.005)),
    "stiffer gates": (_sharp, "_OPTIONS", replace(_sharp._OPTIONS, shrinkage=0.2)),
    "more markers": (_markers, "_MIN_LOSS", 0.001),
}


def evaluate_setting(data: Path, protocol: str, setting: str) -> list[dict[str, float]]:
    fit_fold.cache_clear()
    with patch.object(*SETTINGS[setting]):
        return evaluate(data, protocol, DEFAULT)


def leave_out(f: pd.DataFrame) -> pd.DataFrame:
    """From F by protocol and setting, pick for each protocol the best setting of the others."""
    chosen = {protocol: f.drop(protocol).mean().idxmax() for protocol in f.index}
    rows = {
        p: (setting, f.loc[p, setting], f.loc[p, "as released"]) for p, setting in chosen.items()
    }
    columns = ["chosen on the others", "its F", "F as released"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("left out")


def main(argv: list[str] | None = None) -> None:
    args = make_parser(__doc__).parse_args(argv)
    log, f = Log(args.log), pd.DataFrame(index=PROTOCOLS)
    for protocol in PROTOCOLS:
        scores = log.measure(
            f"accuracy {protocol} {DEFAULT}", evaluate, args.data, protocol, DEFAULT
        )
        f.loc[protocol, "as released"] = average(scores)["F"]
    for setting in SETTINGS:
        for protocol in PROTOCOLS:
            name = f"left out {protocol} {setting}"
            scores = log.measure(name, evaluate_setting, args.data, protocol, setting)
            f.loc[protocol, setting] = average(scores)["F"]
    publish({"left-out": leave_out(f)}, args.update)


if __name__ == "__main__":
    main()
