"""Samples with their gates, from every form of X and y."""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._data import Cohort, Panel, SampleSource, as_table, is_sample_sequence, marker_names
from ..._panel import Channel, without_attrs
from ..._runtime import list_some, spread
from ...gates import Axis, Gate, GatePath, GateTree, Rectangle, Shape, parse_path

Members = dict[GatePath, np.ndarray]
Result = TypeVar("Result")

_BELOW_ANY_CELL = -1e12  # finite, as file formats want a range to have a bound
_Y_FORMS = (
    "Give one GateTree for all samples, a list or dict with one for each, or, for a stacked "
    "table, a Series with each cell's sample's tree."
)


@dataclass(frozen=True)
class Source(SampleSource):
    """One sample as it was given, with its tree or its memberships if y has them."""

    gating: GateTree | pd.DataFrame | None = None

    @property
    def where(self) -> str:
        return f"Sample {self.name!r}"

    @property
    def tree(self) -> GateTree | None:
        found = getattr(self.data, "tree", None) if self.gating is None else self.gating
        return found if isinstance(found, GateTree) else None

    def read(self, panel: Panel | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the table, and the same cells as they were before any step of a Pipeline."""
        original = self.load_original(all_channels=True)[0]
        table = self.transform(original)
        if marker_names(table, self.where) is None:
            panel = panel or Panel.of_table(self, table)
            index = getattr(table, "index", None)
            table = pd.DataFrame(panel.select(table, self.name), index, panel.markers, copy=False)
        table = _without_blanks(table)
        return table, original if isinstance(original, pd.DataFrame) and self.steps else table

    def members(self, original: pd.DataFrame) -> Members:
        """Return the cells of each gate that can be computed, and pass over the other gates."""
        if isinstance(self.gating, pd.DataFrame):
            if len(self.gating) != len(original):
                raise ValueError(
                    f"{self.where} has {len(original)} cells but y has {len(self.gating)} rows."
                )
            given = {str(n): v for n, v in self.gating.items() if not v.isna().any()}
            if others := [n for n, values in given.items() if not values.isin([0, 1]).all()]:
                raise ValueError(
                    f"{self.where} has other values than True and False in the column(s) "
                    f"{list_some(others)} of y. Give a Boolean column for each gate."
                )
            return {parse_path(n): values.to_numpy(bool) for n, values in given.items()}
        if (tree := self.tree) is None:
            return {}
        absent = {axis for axis in tree.axes if find_column(axis, original) is None}
        shapes = {path: gate for path, gate in tree.items() if isinstance(gate, Shape)}
        blind = [path for path, shape in shapes.items() if absent & set(shape.axes)]
        if doubtful := [
            path[-1]
            for path in blind
            if not any(map(is_clock, shapes[path].axes)) and any(p[:-1] == path for p in tree)
        ]:
            warnings.warn(
                f"X lacks a marker of the gate(s) {list_some(doubtful)}, so the gates below them "
                "are taken to hold more cells than they do. Keep that marker in X.",
                stacklevel=2,
            )
        passing = dict.fromkeys(blind, open_gate(Axis(str(original.columns[0]))))
        # X is compensated unless it says otherwise, and stacking tables drops their record.
        matrix = None if original.attrs.get("compensated") is None else tree.spillover
        found = GateTree(tree.with_gates(passing), matrix).apply(original)
        columns = zip(tree, found.items(), strict=True)
        return {path: values.to_numpy() for path, (_, values) in columns if path not in blind}


def _without_blanks(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the columns that are all NaN, as `pd.concat` leaves those that a sample lacks."""
    first = without_attrs(table).iloc[:1]
    blank = [name for name in first.columns[first.isna().any()] if table[name].isna().all()]
    return table.drop(columns=blank) if blank else table


def list_sources(X: Any, y: Any, groups: Any) -> tuple[Cohort, list[Source]]:
    """Pair each sample of X with its part of y."""
    X = X if is_sample_sequence(X) else as_table(X)
    cohort = Cohort(X, groups=groups)
    pairs = zip(cohort.sources(), _split_gating(cohort, X, y), strict=True)
    sources = [Source(s.name, s.data, steps=s.steps, gating=gating) for s, gating in pairs]
    for source in sources:
        if not isinstance(source.gating, GateTree | pd.DataFrame | None):
            raise ValueError(f"y has a {type(source.gating).__name__} for a sample. {_Y_FORMS}")
    return cohort, sources


def _split_gating(cohort: Cohort, X: Any, y: Any) -> Iterator[Any]:
    if isinstance(y, GateTree):
        return iter([y] * len(cohort))
    # An index of numbers may be mere positions, but the samples' names say whose each tree is.
    is_by_name = isinstance(y, pd.Series) and y.index.inferred_type == "string"
    if is_by_name and y.index.is_unique and set(y.index) == set(cohort.names):
        y = y.to_dict()
    if isinstance(y, Mapping):
        if missing := [name for name in cohort.names if name not in y]:
            raise ValueError(f"y has no gates for the sample(s) {list_some(missing)}.")
        return (y[name] for name in cohort.names)
    if y is None or not cohort.is_stacked:
        return cohort.split(y)
    if isinstance(y, list | tuple):
        if len(y) == len(cohort):
            return iter(y)
        y = np.fromiter(y, object, len(y))
    if len(y) != len(X):
        raise ValueError(f"X has {len(X)} cells but y has {len(y)} rows. {_Y_FORMS}")
    return map(_one_tree, cohort.split(y))


def _one_tree(part: Any) -> Any:
    if isinstance(part, pd.DataFrame) or np.ndim(part) != 1:
        return part
    first, *others = {id(each): each for each in part}.values()
    if isinstance(first, GateTree) and any(each != first for each in others):
        raise ValueError("y gives several trees to the cells of one sample. Name the samples in X.")
    return first


def keep_workspaces(sources: list[Source]) -> dict[str, Any] | None:
    """Return the FlowJo workspaces that the samples come from, and each sample's place in them.

    First comes the one in which the lab gated most samples itself.
    """
    found = [(s, origin) for s in sources if (origin := getattr(s.data, "_origin", None))]
    found = [(source, origin) for source, origin in found if origin.wsp.is_file()]
    if not found:
        return None
    origins = {origin.wsp: origin for _, origin in found}
    n_gated = Counter(o.wsp for s, o in found if getattr(s.tree, "_automatic", None) is None)
    order = sorted(origins, key=lambda wsp: -n_gated[wsp])
    return {
        "workspaces": [(origins[wsp].pack(), str(wsp.parent)) for wsp in order],
        "samples": {
            s.name: (order.index(o.wsp), o.id, os.path.realpath(s.data.path))  # type: ignore[union-attr]
            for s, o in found
        },
    }


def keep_files(sources: list[Source], workspaces: dict[str, Any] | None) -> list[dict[str, Any]]:
    """Return the file and gates of each sample that has them from a workspace, to train on again.

    A sample keeps its id only if it is in the workspace that new samples are added to.
    """
    places, found = workspaces["samples"] if workspaces else {}, []
    for source in sources:
        if kept := getattr(source.data, "_keep", lambda: None)():
            is_first = places.get(source.name, [None])[0] == 0
            found.append(kept | {"tree": source.tree, "id": kept["id"] if is_first else None})
    return found


def map_sources(
    function: Callable[[Source], Result], sources: list[Source], n_jobs: int | None
) -> list[Result]:
    """Apply `function` wherever joblib is configured to. Only files are worth a process."""
    return spread(function, sources, n_jobs, "processes" if sources[0].is_lazy else "threads")


def find_column(axis: Axis, table: pd.DataFrame) -> str | None:
    try:
        return axis.find(table).column
    except ValueError:
        return None


def is_clock(axis: Axis) -> bool:
    """Tell an axis, such as time, that describes the acquisition and not the cell."""
    channel = Channel.parse(axis.marker, axis.detector)
    return channel.is_counter or channel.bookkeeping in ("time", "row number")


def open_gate(axis: Axis) -> Rectangle:
    """Return a gate that takes every cell."""
    return Rectangle([axis], [[_BELOW_ANY_CELL], [np.inf]])


def is_open(gate: Gate) -> bool:
    """Tell an `open_gate`, which stands in for one that could not be drawn."""
    return isinstance(gate, Shape) and len(gate.axes) == 1 and gate.points[0][0] == _BELOW_ANY_CELL
