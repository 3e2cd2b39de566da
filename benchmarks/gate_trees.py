"""Score whole trees of gates on held-out samples, beside copied gates and a forest a gate."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from optimalflow_sklearn import GateTreeClassifier
from optimalflow_sklearn.gates import Axis, path_text

from ._data import HIPC
from ._gated import SIMULATED, STUDIES, TRAININGS, Gated, Study, load, splits
from ._models import forest
from ._report import Log, make_parser, publish

LEAST_CELLS = 50  # in a gate of a sample, for the pair to count
FOREST_CELLS = 10_000
MOST_GAIN = 3.0
HEADLINE = {
    ("tissue_tcell", TRAININGS[0]): "Tissue T cells, from other donors",
    ("tissue_tcell", TRAININGS[1]): "Tissue T cells, from one sample of the donor",
    ("tissue_tcell", TRAININGS[3]): "Tissue T cells, from other donors and that one sample",
    ("spectral_cytokine", TRAININGS[0]): "Cytokines on 35 channels, from other donors",
    (HIPC, TRAININGS[0]): "Blood T cells, from other centres",
    (HIPC, TRAININGS[2]): "Blood T cells, from one sample of another centre",
}


def column(axis: Axis, cells: pd.DataFrame) -> str | None:
    try:
        return axis.find(cells).column
    except ValueError:
        return None


def copy_gates(sources: list[Gated], cells: pd.DataFrame) -> list[pd.DataFrame]:
    """Apply the gates of each source with the sample's panel, or else of any that apply."""
    found = []
    for source in [each for each in sources if list(each.cells) == list(cells)] or sources:
        with suppress(ValueError):
            found.append(source.tree.for_table(cells).apply(cells))
    return found


def fit_forests(model: GateTreeClassifier, train: Study) -> Callable[..., pd.DataFrame]:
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

    def gate(cells: pd.DataFrame) -> pd.DataFrame:
        cells, found = features(cells), {(): np.ones(len(cells), bool)}
        for path, each in forests.items():
            inside = found[path] = found[path[:-1]].copy()
            if inside.any() and set(each.feature_names_in_) <= set(cells):
                inside[inside] = each.predict(cells.loc[inside, each.feature_names_in_])
        return pd.DataFrame({path_text(path): found[path] for path in forests})

    return gate


def namesake(gate: str, gates: Iterable[str]) -> str | None:
    """Return the gate whose path ends most like this one's, if any has its name."""

    def n_shared(other: str) -> tuple[bool, int]:
        pairs = zip(gate.split("/")[::-1], other.split("/")[::-1], strict=False)
        return other == gate, int(np.cumprod([a == b for a, b in pairs]).sum())

    return max((other for other in gates if n_shared(other)[1]), key=n_shared, default=None)


def f_measures(truth: pd.DataFrame, found: pd.DataFrame) -> pd.Series:
    """Return the F of each gate that has enough true cells: 0 if it was not drawn."""
    scores = {}
    for gate in truth.columns[truth.sum() >= LEAST_CELLS]:
        own, true = namesake(gate, found.columns), truth[gate].to_numpy()
        drawn = np.zeros_like(true) if own is None else found[own].to_numpy()
        scores[gate] = 2 * (true & drawn).sum() / (true.sum() + drawn.sum())
    return pd.Series(scores, dtype=float)


def taught(sample: Gated, train: Study) -> pd.DataFrame:
    """Return the sample's own gates, of those that some training sample has."""
    known = {path_text(path) for each in train.values() for path in each.tree}
    truth = sample.tree.apply(sample.cells)
    return truth[[gate for gate in truth if namesake(gate, known)]]


def fit(train: Study, **options: object) -> GateTreeClassifier:
    X, y = ({n: getattr(each, part) for n, each in train.items()} for part in ("cells", "tree"))
    return GateTreeClassifier(random_state=0).set_params(**options).fit(X, y)


def compare(study: Study, training: str) -> dict[str, float]:
    """Return each method's mean F on the lab's own gates, and how well ours knows its errors."""
    tables, flags = [], []
    for split in splits(study, training):
        model = fit(train := {name: study[name] for name in split.train})
        forests = fit_forests(model, train) if training == TRAININGS[0] else None
        for cells, truth in ((study[n].cells, taught(study[n], train)) for n in split.test):
            copies = copy_gates([study[name] for name in split.copied], cells)
            if len(train) == 1 and not copies:  # it lacks a marker of the only gated sample
                continue
            (result,) = model.gate([cells]).values()
            table = f_measures(truth, result.members).to_frame("GateTreeClassifier")
            table["copied gates"] = pd.DataFrame([f_measures(truth, c) for c in copies]).mean()
            table["forests"] = f_measures(truth, forests(cells)) if forests else np.nan
            expected = result.gate_agreement
            table["expected"] = [expected.get(namesake(g, expected.index)) for g in table.index]
            tables.append(table.astype(float))
            flags.append(bool(result.warnings))
    scores = pd.concat(tables)
    rank = scores.corr("spearman").loc["expected", "GateTreeClassifier"]
    means = scores.drop(columns="expected").mean().to_dict()
    return {"gates": len(scores), **means, "flagged": np.mean(flags), "rank correlation": rank}


def with_fixed_gates(study: Study) -> Study:
    """Give every sample the tree with the fewest markers."""
    tree = min((each.tree for each in study.values()), key=lambda own: len(own.axes))
    return {n: Gated(e.cells, tree.for_table(e.cells), e.batch) for n, e in study.items()}


def fixed_gates(study: Study) -> dict[str, float]:
    """Score fixed gates as measured, and after changing each marker's gain."""
    study, rng = with_fixed_gates(study), np.random.default_rng(0)
    scores: dict[str, list[float]] = {"as measured": [], "new gains": [], "new gains, copied": []}
    for split in splits(study, TRAININGS[0]):
        model = fit({name: study[name] for name in split.train})
        for each in (study[name] for name in split.test):
            changed = each.cells * MOST_GAIN ** rng.uniform(-1, 1, each.cells.shape[1])
            changed.attrs = each.cells.attrs
            found = [result.members for result in model.gate([each.cells, changed]).values()]
            for own, drawn in zip(scores.values(), [*found, each.tree.apply(changed)], strict=True):
                own += f_measures(each.tree.apply(each.cells), drawn).tolist()
    return {name: float(np.mean(each)) for name, each in scores.items()}


def main(argv: list[str] | None = None) -> None:
    parser = make_parser(__doc__, studies=STUDIES)
    parser.add_argument("--readme", type=Path, help="also replace the headline table of this page")
    args = parser.parse_args(argv)
    log, own, fixed = Log(args.log), {}, {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for name in args.studies:
            study = load(args.data, name)
            for training in TRAININGS[:1] if name in SIMULATED else TRAININGS:
                own[name, training] = log.measure(f"{name}, {training}", compare, study, training)
            if name != HIPC:  # whose values are not linear, and so have no gain
                fixed[name] = log.measure(f"{name}, fixed gates", fixed_gates, study)
    table = pd.DataFrame.from_dict(own, "index").rename_axis(["study", "trained on"])
    by_study = pd.DataFrame.from_dict(fixed, "index").rename_axis("study")
    publish({"gate trees": table, "fixed gates": by_study}, args.update)
    if args.readme:
        rows = table.loc[list(HEADLINE), ["GateTreeClassifier", "copied gates"]]
        rows.index = pd.Index(HEADLINE.values(), name="Mean F-measure of each gate")
        publish(
            {"headline-trees": rows.set_axis(["Gate tree", "Copied gates"], axis=1)}, args.readme
        )


if __name__ == "__main__":
    main()
