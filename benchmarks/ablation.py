"""Switch off each mechanism in turn, and see what held-out samples lose."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

from optimalflow_sklearn.gates import GatePath
from optimalflow_sklearn.gating.aligned._optimizer import Adam
from optimalflow_sklearn.gating.alignment import MarkerMap
from optimalflow_sklearn.gating.tree import _warp
from optimalflow_sklearn.gating.tree._subsample import Subsample

from . import _data, _gated, gate_trees
from ._models import Gate, fit_optimalflow
from ._report import Log, make_parser, publish
from ._scores import average, score_sample

NOTHING, SEED = "nothing", "nothing, but another seed"
FIXED = "fixed gates"
TREE_PROTOCOLS = {
    "tissue_donor": (_data.TISSUE, _gated.TRAININGS[0]),
    "tissue_one": (_data.TISSUE, _gated.TRAININGS[1]),
    "tissue_corrected": (_data.TISSUE, _gated.TRAININGS[3]),
    "tissue_fixed": (_data.TISSUE, FIXED),
    "spectral_donor": (_data.SPECTRAL, _gated.TRAININGS[0]),
    "spectral_one": (_data.SPECTRAL, _gated.TRAININGS[2]),
    "hipc_centre": (_data.HIPC, _gated.TRAININGS[0]),
    "hipc_one": (_data.HIPC, _gated.TRAININGS[1]),
    "hipc_one_elsewhere": (_data.HIPC, _gated.TRAININGS[2]),
    "hipc_corrected": (_data.HIPC, _gated.TRAININGS[3]),
}


class Off(NamedTuple):
    """How to do without a mechanism: by the estimator's options, or by replacing a private name.

    `becomes` takes what is replaced. With `trains=False` the usual model serves.
    """

    name: str = ""
    becomes: Callable = lambda old: old
    options: tuple[tuple[str, object], ...] = ()
    trains: bool = True

    @contextmanager
    def apply(self) -> Iterator[None]:
        with ExitStack() as stack:
            if self.name:
                name = f"optimalflow_sklearn.gating.{self.name}"
                stack.enter_context(patch(name, self.becomes(resolve_name(name))))
            yield


def _option(**options: object) -> Off:
    return Off(options=tuple(options.items()))


def _value(name: str, value: object, trains: bool = True) -> Off:
    return Off(name, lambda old: value, trains=trains)


def _argument(name: str, position: int, change: Callable, trains: bool = True) -> Off:
    def wrap(old: Callable) -> Callable:
        return lambda *given: old(
            *given[:position], change(given[position]), *given[position + 1 :]
        )

    return Off(name, wrap, trains=trains)


def _first(first: object, *rest: object) -> object:
    return first


def _is_in_same_tree(one: Subsample, path: GatePath, other: Subsample, own: GatePath) -> bool:
    is_same = path == own and one.markers(path) == other.markers(own)
    return is_same and one.tree.keys() >= other.tree.keys()


FLAT = {
    NOTHING: Off(),
    SEED: _option(random_state=1),
    "alignment": _option(align=None),
    "the bend in each marker's map": _option(align="affine"),
    "choosing the markers": _value(
        "_model.find_gate_markers", lambda cohort, *_: np.arange(len(cohort.bandwidth))
    ),
    "borrowing populations": _option(borrow=False),
    "refinement": _option(refine=False),
    "sharp gates": _value(
        "aligned._training.AlignedTrainer._add_sharp_gates",
        lambda self, method, folds, held_out, trials: (method, trials),
    ),
    "asking for evidence before a gate moves": _argument(
        "aligned._method.plan_movement", 2, lambda seen: seen._replace(followed=None), False
    ),
    "noise in training the smooth gates": _argument(
        "aligned._smooth.train_network", 1, lambda options: replace(options, jitter=None)
    ),
    "SOAP in place of Adam": _value("aligned._descent.Soap", Adam),
    "training on cells near an edge": _argument(
        "aligned._descent._draw_batches", 2, lambda _: False
    ),
    "each training sample's own gates": _value("aligned._descent._EFFECT_RATE", 0.0),
    "crediting their moves to the shift": _value("aligned._descent._credit_displacements", _first),
    "averaging two maps": _value("alignment._placement.Placement.blend", _first, False),
    "removing the maps' common bias": _value(
        "alignment._batch.invert_mean_map", lambda maps, cells: MarkerMap.identity(cells.shape[1])
    ),
    "limiting a swollen population's pull": _value(
        "alignment._likelihood._limit_influence", _first, False
    ),
    "refining on every rare cell": _value("aligned._smooth._POOL", 1, False),
    "refining from the template's Gaussians": _value("aligned._smooth._HINT_FLOOR", 1e3, False),
    "choosing the group by its own samples": _argument(
        "_model.place_sample", 0, lambda atlas: replace(atlas, signatures=atlas.templates), False
    ),
    "one name in two places": _value("alignment._frame._find_variants", lambda _: np.zeros(1)),
    "starts from large shifts in training": _argument(
        "_model.place_sample", 0, lambda atlas: replace(atlas, far_maps=[]), False
    ),
    "starts from matching ranges": _value(
        "alignment._placement._match_ranges", lambda _, t, loose: [(t.usual_map, None)], False
    ),
    "a second fit for a missed shift": _value(
        "aligned._method.AlignedMethod.find_missed",
        lambda self, placement, _: np.zeros(placement.cells.shape[1], bool),
        False,
    ),
}
TREE = {
    NOTHING: Off(),
    SEED: _option(random_state=1),
    "following the cells": Off("tree._trials._CHOICES", lambda old: {"stay": old["stay"]}),
    "bending an axis, not only shifting it": _value(
        "tree._warp._BENDS", np.outer(_warp._PLAIN_SHIFT, np.ones(_warp._BINS + 1))
    ),
    "keeping near the batch's own gates": Off(
        "tree._trials._CHOICES", lambda old: {"follow": old["follow"]}
    ),
    "templates within a strategy": _option(templates__n_templates=1),
    "examples from other strategies": _value("tree._training._is_same_gate", _is_in_same_tree),
    "open sides that give way": _value("tree._trials.find_open_sides", lambda *_: ()),
    "more weight on plots that look alike": Off(
        "tree._trials._START", lambda old: replace(old, similarity_power=0.0)
    ),
    "moving less on few cells": _value("tree._plots._THIN", 1e-9),
    "choosing with the other plots' help": _value("tree._trials._OTHER_PLOTS", 0.0),
    "trying plain shifts first": _value("tree._warp._STARTS", np.zeros(1)),
    "fitting a gate of another shape": _value("tree._examples._STEPS", ()),
    "shared edges": _value("tree._training.StrategyTrainer.find_ties", lambda self: ()),
}


@cache  # a shifted protocol has the folds of the one before it
def _fit(data: Path, cohort: str, train: tuple[str, ...], off: Off) -> Gate:
    study = _data.load(data, cohort).select(train)
    with off.apply():  # the checks change no label
        return fit_optimalflow(study, check_samples=False, **dict(off.options))


def score_flat(data: Path, protocol: str, off: Off) -> dict[str, float]:
    cohort, split = _data.PROTOCOLS[protocol]
    study, scores = _data.load_for_testing(data, protocol), []
    for train, test in split(study.names):
        gate = _fit(data, cohort, tuple(train), off if off.trains else FLAT[NOTHING])
        with off.apply():
            scores += [score_sample(gate, study, name) for name in test]
    return average(scores)


_load_gated = cache(_gated.load)


def score_tree(data: Path, protocol: str, off: Off) -> dict[str, float]:
    name, training = TREE_PROTOCOLS[protocol]
    study, scores = _load_gated(data, name), []
    if training == FIXED:
        study, training = gate_trees.with_fixed_gates(study), _gated.TRAININGS[0]
    with off.apply():
        for split in _gated.splits(study, training):
            train = {n: study[n] for n in split.train}
            model = gate_trees.fit(train, check_samples=False, **dict(off.options))
            for each in (study[n] for n in split.test):
                (result,) = model.gate([each.cells]).values()
                scores += gate_trees.f_measures(
                    gate_trees.taught(each, train), result.members
                ).tolist()
    return {"F": float(np.mean(scores))}


def tabulate(figures: dict[str, dict[str, dict[str, float]]], measures: list[str]) -> pd.DataFrame:
    """Return each mechanism's mean change over the protocols, and its largest loss."""
    columns = {}
    for measure in measures:
        table = pd.DataFrame(
            {m: {p: s[measure] for p, s in by.items()} for m, by in figures.items()}
        )
        change = table.drop(columns=NOTHING).sub(table[NOTHING], axis=0)
        columns[f"mean {measure}"] = change.mean().map("{:+.4f}".format)
        worst = change.min().map("{:+.3f}".format) + ", " + change.idxmin()
        columns[f"worst {measure}"] = worst.where(change.min() <= -0.0005, "")
    return pd.DataFrame(columns).rename_axis("without")


def main(argv: list[str] | None = None) -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--flat", nargs="*", choices=list(FLAT), default=list(FLAT))
    parser.add_argument("--tree", nargs="*", choices=list(TREE), default=list(TREE))
    args = parser.parse_args(argv)
    log, tables = Log(args.log), {}
    boards = {
        "flat": (args.flat, FLAT, _data.PROTOCOLS, score_flat, ["F", "macro F"]),
        "tree": (args.tree, TREE, TREE_PROTOCOLS, score_tree, ["F"]),
    }
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for kind, (chosen, known, protocols, score, measures) in boards.items():
            figures = {
                name: {
                    p: log.measure(f"{kind} {p} without {name}", score, args.data, p, known[name])
                    for p in protocols
                }
                for name in dict.fromkeys([NOTHING, *chosen] if chosen else [])
            }
            if figures:
                tables[f"{kind} ablation"] = tabulate(figures, measures)
    publish(tables, args.update)


if __name__ == "__main__":
    main()
