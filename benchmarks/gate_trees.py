"""Score whole trees of gates on held-out donors, beside copied gates and a forest for each gate."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from optimalflow_sklearn import GateTreeClassifier
from optimalflow_sklearn.datasets import make_blood_study
from optimalflow_sklearn.gates import Axis, GateTree, Shape, path_text
from optimalflow_sklearn.io import read_gate_trees

from ._models import forest
from ._report import Log, make_parser, publish

LEAST_CELLS = 50  # in a gate of a sample, for the pair to count
FOREST_CELLS = 10_000
MOST_GAIN = 3.0
FOLDS = 3  # of simulated donors
WORKSPACES = {"tissue_tcell": "workspace.wsp", "spectral_cytokine": "FlowJoWSP_OpenedCopy.wsp"}
SIMULATED = {"simulated": 0.2, "simulated_wide": 0.6}  # the spread of the log gains
STUDIES = [*WORKSPACES, *SIMULATED]


@dataclass(frozen=True)
class Gated:
    """A sample, and its memberships if they were published apart from its tree."""

    cells: pd.DataFrame
    tree: GateTree
    donor: str
    members: pd.DataFrame | None = None


Study = dict[str, Gated]
# From a sample's cells to one or more tables of its memberships, whose scores are averaged.
Gate = Callable[[pd.DataFrame], list[pd.DataFrame]]


def load(data: Path, name: str) -> Study:
    if name in SIMULATED:
        cells, _, trees = make_blood_study(9, gain_spread=SIMULATED[name], random_state=0)
        return {n: Gated(cells[n], trees[n], str(i % FOLDS)) for i, n in enumerate(cells)}
    folder, study = data.absolute() / "workspaces" / name, {}
    for sample in read_gate_trees(folder / WORKSPACES[name], folder):
        place, stem = sample.path.parent, sample.path.stem
        donor = stem.split("_")[-3] if place == folder else place.name
        files = (folder / "membership").glob(f"{donor}_*.parquet")
        own = [pd.read_parquet(path) for path in files if path.stem.split("_")[1] in stem]
        study[sample.name] = Gated(sample.load_gates()[0], sample.tree, donor, *own)
    return study


def column(axis: Axis, cells: pd.DataFrame) -> str | None:
    try:
        return axis.find(cells).column
    except ValueError:
        return None


def fit_ours(model: GateTreeClassifier, train: Study) -> Gate:
    return lambda cells: [model.predict(cells)]


def fit_copies(model: GateTreeClassifier, train: Study) -> Gate:
    """Copy each training sample's gates in turn, less those whose marker the new sample lacks."""

    def copy(tree: GateTree, cells: pd.DataFrame) -> pd.DataFrame:
        found = {(): np.ones(len(cells), bool)}
        for path, gate in tree.items():
            if not isinstance(gate, Shape):
                found[path] = found[path[:-1]] & gate.combine(found)
            elif all(columns := [column(axis, cells) for axis in gate.axes]):
                found[path] = found[path[:-1]] & gate.contains(list(cells[columns].to_numpy().T))
            else:
                found[path] = found[path[:-1]]
        return pd.DataFrame({path_text(path): found[path] for path in tree})

    return lambda cells: [copy(tree, cells) for tree in model.training_trees_.values()]


def fit_forests(model: GateTreeClassifier, train: Study) -> Gate:
    """Train a forest for each gate on its parent's cells, with all the markers of the tree."""
    axes = [a for tree in model.training_trees_.values() for a in tree.axes]
    markers = list(dict.fromkeys(axis.marker for axis in model.tree_.axes))

    def features(cells: pd.DataFrame) -> pd.DataFrame:
        found = {
            marker: next(filter(None, (column(a, cells) for a in axes if a.marker == marker)), None)
            for marker in markers
        }
        return pd.DataFrame({marker: cells[own] for marker, own in found.items() if own})

    tables = {name: each.cells for name, each in train.items()}
    X = pd.concat({name: features(cells) for name, cells in tables.items()})
    y = pd.concat(model.true_members(tables, {name: each.tree for name, each in train.items()}))
    shared, forests = list(X.dropna(axis=1)), {}
    for path, gate in model.tree_.items():
        used = list(dict.fromkeys([*shared, *(a.marker for a in getattr(gate, "axes", ()))]))
        rows = y[path_text(path)].notna() & X[used].notna().all(axis=1)
        if path[:-1]:
            rows &= y[path_text(path[:-1])].ne(False)
        rows = np.random.default_rng(0).permutation(np.flatnonzero(rows))[:FOREST_CELLS]
        forests[path] = forest().fit(X[used].iloc[rows], y[path_text(path)].iloc[rows].astype(bool))

    def gate(cells: pd.DataFrame) -> list[pd.DataFrame]:
        cells, found = features(cells), {(): np.ones(len(cells), bool)}
        for path, each in forests.items():
            inside = found[path] = found[path[:-1]].copy()
            if inside.any() and set(each.feature_names_in_) <= set(cells):
                inside[inside] = each.predict(cells.loc[inside, each.feature_names_in_])
        return [pd.DataFrame({path_text(path): found[path] for path in forests})]

    return gate


METHODS = {"GateTreeClassifier": fit_ours, "copied gates": fit_copies, "forests": fit_forests}


def f_measures(truth: pd.DataFrame, candidates: list[pd.DataFrame]) -> list[float]:
    """Return the F of each gate that has enough true cells, averaged over the candidates."""
    scores = []
    for gate in truth.columns[truth.sum() >= LEAST_CELLS]:
        true = truth[gate].to_numpy()
        found = [each[gate].to_numpy() for each in candidates if gate in each]
        scores.append(np.mean([2 * (true & f).sum() / (true.sum() + f.sum()) for f in found]))
    return scores


def folds(study: Study) -> Iterator[tuple[GateTreeClassifier, Study, Study]]:
    """Yield, for each donor, the model of the others, their samples, and the donor's."""
    for donor in dict.fromkeys(each.donor for each in study.values()):
        train = {name: each for name, each in study.items() if each.donor != donor}
        model = GateTreeClassifier(random_state=0, check_samples=False)
        model.fit({n: e.cells for n, e in train.items()}, {n: e.tree for n, e in train.items()})
        yield model, train, {name: each for name, each in study.items() if name not in train}


def true_members(model: GateTreeClassifier, sample: Gated) -> pd.DataFrame:
    gating = sample.tree if sample.members is None else sample.members
    return model.true_members([sample.cells], [gating])[0]


def compare(study: Study) -> dict[str, float]:
    """Return each method's mean F on the lab's own gates."""
    scores: dict[str, list[float]] = {name: [] for name in METHODS}
    for model, train, test in folds(study):
        for name, fit in METHODS.items():
            gate = fit(model, train)
            for each in test.values():
                scores[name] += f_measures(true_members(model, each), gate(each.cells))
    means = {name: float(np.mean(each)) for name, each in scores.items()}
    return {"gates scored": len(scores["forests"]), **means}


def fixed_gates(study: Study) -> dict[str, float]:
    """Give every sample the tree with the fewest markers, then change each marker's gain."""
    tree = min((each.tree for each in study.values()), key=lambda own: len(own.axes))
    study = {n: Gated(e.cells, tree.for_table(e.cells), e.donor) for n, e in study.items()}
    rng = np.random.default_rng(0)
    scores: dict[str, list[float]] = {"as measured": [], "new gains": [], "new gains, copied": []}
    for model, _, test in folds(study):
        for each in test.values():
            truth = true_members(model, each)
            changed = each.cells * MOST_GAIN ** rng.uniform(-1, 1, each.cells.shape[1])
            changed.attrs = each.cells.attrs
            found = model.predict(each.cells), model.predict(changed), each.tree.apply(changed)
            for own, members in zip(scores.values(), found, strict=True):
                own += f_measures(truth, [members])
    return {name: float(np.mean(each)) for name, each in scores.items()}


def main(argv: list[str] | None = None) -> None:
    args = make_parser(__doc__, studies=STUDIES).parse_args(argv)
    log, tables = Log(args.log), {}
    protocols = {"gate trees": compare, "fixed gates": fixed_gates}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        studies = {name: load(args.data, name) for name in args.studies}
        for title, protocol in protocols.items():
            rows = [log.measure(f"{title} {n}", protocol, each) for n, each in studies.items()]
            tables[title] = pd.DataFrame(rows, pd.Index(list(studies), name="study"))
    publish(tables, args.update)


if __name__ == "__main__":
    main()
