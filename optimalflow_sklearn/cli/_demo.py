"""optimalflow demo: simulate a cohort, train, gate and write the report."""

import os
import shlex
from argparse import Namespace
from itertools import count
from pathlib import Path

import numpy as np

from ..datasets import make_cytometries
from ..io import write_fcs
from . import _gate, _train
from ._console import one_line, show
from ._parser import parse

_N_GATED, _N_NEW, _N_CELLS = 9, 4, 5000
_COFACTOR = 150  # turns the simulation's scale into an instrument's
_NOTE = "All data in this demonstration are simulated."


def run(args: Namespace) -> int:
    folder = _empty_folder(args.output)
    gated, new, model, results = (
        # An argument that starts with a dash would be read as an option.
        os.path.join(".", path) if str(path).startswith("-") else str(path)
        for path in (folder / name for name in ("gated", "new", "model.joblib", "results"))
    )
    fault = _simulate(Path(gated), Path(new), args.seed)
    show(f"{_NOTE} Wrote {_N_GATED} gated and {_N_NEW} new FCS files in {one_line(folder)}.")
    show(f"To show a flagged sample, {fault}.")
    _train.run(_announce(["train", gated, "-o", model, "--seed", str(args.seed)], args))
    return _gate.run(
        _announce(["gate", model, new, "-o", results], args),
        f"{_NOTE} To show a flagged sample, {fault}.",
    )


def _announce(argv: list[str], args: Namespace) -> Namespace:
    show(f"\n$ optimalflow {one_line(shlex.join(argv))}")
    flags = [f"--{name}" for name in ("debug", "verbose") if getattr(args, name)]
    return parse([*argv, f"--jobs={args.jobs}", *flags])


def _empty_folder(given: Path | None) -> Path:
    if given is None:
        names = ("optimalflow-demo" + (f"-{n}" if n > 1 else "") for n in count(1))
        return Path(next(name for name in names if not os.path.lexists(name)))
    if os.path.lexists(given) and (not given.is_dir() or any(given.iterdir())):
        raise ValueError(f"{given} is in use. Name a new or empty folder for the demonstration.")
    return given


def _simulate(gated: Path, new: Path, seed: int) -> str:
    """Write the samples, the last with two markers exchanged, and return that fault in words."""
    X, y = make_cytometries(_N_GATED + _N_NEW, _N_CELLS, random_state=seed)
    gated.mkdir(parents=True)
    new.mkdir()
    names = list(X.index.unique("sample"))
    tables = {name: (_COFACTOR * np.sinh(X.loc[name])).astype(np.float32) for name in names}
    medians = tables[names[-1]].median()
    dim, bright = medians.idxmin(), medians.idxmax()
    tables[names[-1]] = tables[names[-1]].rename(columns={dim: bright, bright: dim})
    for name in names[:_N_GATED]:
        write_fcs(gated / f"{name}.fcs", tables[name], y.loc[name])
    for name in names[_N_GATED:]:
        write_fcs(new / f"{name}.fcs", tables[name])
    return f"the markers {dim} and {bright} of {names[-1]} are exchanged on purpose"
