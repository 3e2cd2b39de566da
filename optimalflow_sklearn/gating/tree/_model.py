"""The fitted parts of a tree's classifier, and the steps that one sample takes through them."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._runtime import list_some, single_blas_thread
from ..._saving import saved
from ...gates import Axis, GatePath, GateTree, Shape, path_text
from ...gaussian import Mixture
from ...templates import CytometryMetaClusterer
from .._rule import Match
from ._blocks import apply_in_blocks, axis_columns, subsample
from ._choice import Choice, Template, choose_template, find_columns
from ._controls import Cuts, Pairing, Threshold, move_edge, place_threshold, sample_key
from ._frame import Cells, flatten, on_plots
from ._grouping import as_near, batch_mates
from ._instrument import Change, find_change
from ._lineage import counterparts
from ._missing import check_measured, without_markers
from ._overrides import Overrides
from ._panels import PanelMatch, Profile, TrainingPanel
from ._plots import PLOT_CELLS
from ._remarks import Remarks
from ._result import GateTreeResult
from ._scoring import f_measure
from ._sources import is_open
from ._strategy import Drawing, Evidence, Strategy

_ALIKE_GATES = 0.75  # the F-measure between two samples' gates below which the choice matters
_FEW_CELLS = 50  # in a gate: its F-measure is mostly chance


class Options(NamedTuple):
    """The estimator's parameters that are read for each sample."""

    max_cells: int | None
    check: bool
    may_gain: bool
    overrides: Overrides


@saved
@dataclass(frozen=True)
class GatedSample:
    """What is kept of a training sample.

    Attributes
    ----------
    n_cells, sums
        Its size and the sum of some markers, by which it is known again.
    tree : GateTree
        Its own gates, on the model's names for the markers.
    cuts : dict
        Where those lie among its cells, in case it is a control.
    """

    name: Hashable
    template: int
    n_cells: int
    sums: dict[str, float]
    tree: GateTree
    cuts: Cuts

    @property
    def is_returned(self) -> bool:
        """Whether a model drew its gates, of which the lab may have corrected some."""
        return self.tree._automatic is not None

    def own_gates(self, paths: Collection[GatePath], markers: Collection[str]) -> dict:
        """Return those of some gates that the lab drew or corrected on it."""
        drawn = self.tree.keys() - (self.tree._automatic or set())
        own = {path: gate for path, gate in self.tree.items() if path in drawn and path in paths}
        return {path: gate for path, gate in own.items() if _markers(gate) <= set(markers)}


@saved
@dataclass(frozen=True)
class TreeTemplates:
    """All that is needed to draw the gates on a new sample. It holds no cells.

    Attributes
    ----------
    reaches : list of float
        For each panel, the distance within which two samples may be of one batch.
    axes : tuple of Axis
        Those on which the meta-clusterer saw the samples.
    controls : tuple
        Each training control's name, with a gate and a marker that it is the control for.
    is_pooled : bool
        True for a model of format 2, whose one tree serves all panels.
    """

    samples: list[GatedSample]
    panels: list[TrainingPanel]
    reaches: list[float]
    strategies: list[Strategy]
    templates: list[Template]
    axes: tuple[Axis, ...]
    controls: tuple[tuple[str, GatePath, str], ...] = ()
    is_pooled: bool = False

    @property
    def trees(self) -> list[GateTree]:
        return [template.tree for template in self.templates]

    @property
    def names(self) -> list[Hashable]:
        return [sample.name for sample in self.samples]

    def tell_nearest_panel(self, table: pd.DataFrame) -> str:
        profile = Profile.of_table(table)
        panel = min(self.panels, key=lambda each: each.match(profile).n_differences)
        return panel.match(profile).tell_nearest(self.names[panel.samples[0]])

    def gate(
        self,
        table: pd.DataFrame,
        name: Hashable,
        clusterer: CytometryMetaClusterer,
        options: Options,
        thresholds: Sequence[Threshold] = (),
    ) -> GateTreeResult:
        """Draw the gates on a subsample, and apply them to every cell."""
        # Threads slow these small products down, and could change their rounding.
        with single_blas_thread():
            drawn = self._draw(table, name, options)
            remarks, cells, frame = drawn.remarks, drawn.cells, drawn.strategy.frame
            tree, expected, controls = _copy_thresholds(drawn.drawing, thresholds, remarks)
            placement = frame.place(cells)
            if options.check:
                usual = {m: values / drawn.gains.get(m, 1) for m, values in cells.items()}
                review = frame.review(frame.place(usual) if drawn.gains else placement)
                remarks.on_review(review, self.is_pooled)
            template = placement.index if self.is_pooled else drawn.template
            match = Match(clusterer, lambda: self._summarize(tree, cells), template)
            nearest, distance = match.nearest_name, match.distance
        remarks.on_agreement(expected)
        tree = drawn.on_table(tree, table)
        members = apply_in_blocks(tree, table)
        agreement = pd.Series(
            {path_text(p): f for p, f in expected.items()}, dtype=float, name=name
        )
        return GateTreeResult(
            tree=tree._mark_automatic(drawn.automatic),
            members=members,
            warnings=[*remarks.warnings, *check_measured(tree, table)],
            notes=remarks.notes,
            expected_agreement=_mean_agreement(agreement, members),
            gate_agreement=agreement,
            controls=controls,
            template=template,
            nearest_sample=nearest,
            distance=distance,
            shifts=pd.Series(placement.shifts, frame.markers, name=name),
        )

    def place_on_control(
        self,
        table: pd.DataFrame,
        name: Hashable,
        options: Options,
        rows: Sequence[Pairing],
        sheet: Sequence[Pairing],
    ) -> list[Threshold]:
        """Return the edges that a control sets, parents first. `rows` are its part of the sheet."""
        with single_blas_thread():
            drawn = self._draw(table, name, options)
        tree, thresholds = drawn.drawing.tree, []
        rows = list({(row.path, row.marker): row for row in rows if row.path in tree}.values())
        if not rows:
            raise ValueError(f"The control {name!r} has none of its gates. Check its panel.")
        for row in sorted(rows, key=lambda row: len(row.path)):
            shape, own = tree[row.path], drawn.on_table(tree.select([row.path]), table)
            markers = [axis.marker for axis in getattr(shape, "axes", ())]
            if not isinstance(shape, Shape) or row.marker not in markers:
                raise ValueError(f"The control {name!r} has no gate on {row.marker!r}.")
            columns = axis_columns(own, table)
            values = np.column_stack([columns[a] for a in own[row.path].axes])  # type: ignore[union-attr]
            if parent := row.path[:-1]:
                values = values[apply_in_blocks(own, table)[path_text(parent)].to_numpy()]
            sides = [s.cuts[key][0] for s in self.samples if (key := row[2:4]) in s.cuts]
            learnt = list(self._training_cuts(row, sheet))
            thresholds.append(found := place_threshold(name, row, shape, values, learnt, sides))
            tree = tree if np.isnan(found.value) else move_edge(tree, row.path, found)
        return thresholds

    def _training_cuts(self, row: Pairing, sheet: Sequence[Pairing]) -> Iterator[tuple]:
        """Yield where the lab cut its training controls, or this very control if it is one."""
        named = {*self.controls, *(each[1:4] for each in sheet)}
        key = row.path, row.marker
        known = [s for s in self.samples if (sample_key(s.name), *key) in named and key in s.cuts]
        for sample in [s for s in known if sample_key(s.name) == row.control] or known:
            yield sample.cuts[key]

    def _draw(self, table: pd.DataFrame, name: Hashable, options: Options) -> "_Drawn":
        profile, known, remarks = Profile.of_table(table), self._recognise(table), Remarks()
        parts = self.panels, self.strategies, self.templates
        only = known.template if known else None
        choice = choose_template(*parts, table, profile, name, self.names, only)
        template = self.templates[choice.template]
        strategy = self.strategies[template.strategy]
        columns = find_columns(strategy, table)
        kept = subsample(table, list(columns.values()), options.max_cells, name)[1]
        cells = {marker: kept[column] for marker, column in columns.items()}
        absent = [marker for marker in strategy.spellings if marker not in columns]
        tree, notes = without_markers(
            template.tree, absent, strategy.clean_ups, strategy.frame.axes[0]
        )
        if not tree:
            raise ValueError(
                f"Sample {name!r} lacks the marker(s) {list_some(absent)}, without which none of "
                "the gates can be drawn. Train a model for its panel."
            )
        for note in notes:
            remarks.add(note, is_warning=not self.is_pooled)
        # A sample that came back from `gate` shows nothing of the gates that it did not change.
        is_new = known is None or known.is_returned
        change = self._find_change(strategy, profile, choice.match) if is_new else Change()
        evidence = self._gather(choice, change, columns, options.may_gain)
        drawing = strategy.draw(tree, cells, evidence, options.overrides)
        lost = [path for path in template.tree if path not in tree or is_open(tree[path])]
        own = {} if known is None else known.own_gates(tree.keys() - set(lost), columns)
        if known is not None and own:
            drawing = drawing._replace(tree=drawing.tree.with_gates(own))
            drawing.expected.update(dict.fromkeys(own, 1.0))
            remarks.add(
                f"It is the training sample {known.name!r}, and keeps the gates drawn on it."
            )
        if is_new:
            if not self.is_pooled:
                lost += self._tell_choice(choice, drawing, columns, cells, remarks)
            remarks.on_instrument(change, drawing, columns)
            remarks.on_far_gates(drawing.far, is_new_panel=bool(choice.match.n_differences))
            borrowed = {path: i for path, i in drawing.corrected.items() if path not in own}
            remarks.on_corrections(borrowed, self.names)
        drawing.expected.update(dict.fromkeys(lost, 0.0))
        automatic = [path for path in drawing.tree if path not in own] if is_new else None
        parts = strategy, columns, cells, evidence.gains, drawing, automatic, remarks
        return _Drawn(choice.template, *parts)

    def _find_change(self, strategy: Strategy, profile: Profile, match: PanelMatch) -> Change:
        panel = self.panels[strategy.panel]
        is_gated = np.array([not self.samples[i].is_returned for i in panel.samples])
        return find_change(panel.select(is_gated) if is_gated.any() else panel, profile, match)

    def _gather(
        self, choice: Choice, change: Change, columns: Mapping[str, str], may_gain: bool
    ) -> Evidence:
        def by_marker(factors: Mapping[str, float]) -> dict[str, float]:
            return {marker: factors[own] for marker, own in columns.items() if own in factors}

        gains = by_marker(change.gains) if may_gain else {}
        evidence = Evidence(gains=gains, shifts=by_marker(change.shifts))
        if self.is_pooled:
            return evidence
        is_same_panel = not choice.match.n_differences
        template = self.templates[choice.template]
        strategy = self.strategies[template.strategy]
        mates = batch_mates(choice.distances, self.reaches[strategy.panel])
        is_new_batch = set(mates).isdisjoint(template.samples)
        is_one_each = len(self.samples) in (2, len(self.templates))
        is_copied = is_one_each and len(mates) == 1 and not is_new_batch
        return replace(
            evidence,
            groups=[np.array(mates) if is_copied else template.samples, strategy.samples],
            others=[each.samples for each in self.strategies],
            kin=(() if choice.match.n_differences else strategy.samples)
            if is_new_batch
            else template.samples,
            is_new_batch=is_new_batch,
            is_copied=is_copied,
            batch_mates={i: choice.distances[i] for i in mates},
            responding=[m for m, own in columns.items() if is_same_panel and own in change.lone],
        )

    def _tell_choice(
        self,
        choice: Choice,
        drawing: Drawing,
        columns: Mapping[str, str],
        cells: Cells,
        remarks: Remarks,
    ) -> list[GatePath]:
        """Tell of a new panel, and of a rival strategy. Return a nearer panel's other gates."""
        template, tree = self.templates[choice.template], drawing.tree
        nearer = () if choice.passed_over is None else self.templates[choice.passed_over].tree
        lost = [path for path in nearer if path not in counterparts(nearer, tree)]
        stayed = [columns[marker] for marker in drawing.stayed]
        remarks.on_panel(choice.match, self.names[template.samples[0]], stayed, lost)
        strategy = self.strategies[template.strategy]
        mates = batch_mates(choice.distances, self.reaches[strategy.panel])
        rival = next((self.samples[i] for i in mates if i not in strategy.samples), None)
        if rival is not None:
            remarks.add(
                f"It reads like {rival.name!r} too, which has the same panel but other gates. If "
                f"it should have those and not the gates of {self.names[template.samples[0]]!r}, "
                "train a model for each group.",
                is_warning=_disagree(tree, rival.tree, cells),
            )
        tied = (self.samples[i] for i in as_near(choice.distances) if i in strategy.samples)
        twin = next((each for each in tied if each.template != choice.template), None)
        is_copy = drawing.stayed >= {axis.marker for axis in tree.axes}
        if twin and is_copy and _disagree(tree, self.templates[twin.template].tree, cells):
            remarks.add(
                f"It reads about as much like {twin.name!r}, whose template has the gates "
                "elsewhere. Check them, or train a model for each batch.",
                is_warning=True,
            )
        nearest = self.samples[next(iter(choice.distances))]
        if (
            nearest.is_returned
            and not drawing.corrected
            and (own := nearest.own_gates(tree, columns))
        ):
            remarks.add(
                f"It reads most like {nearest.name!r}, but too unlike it to take its correction of "
                f"{list_some(path[-1] for path in own)}. Check whether it needs that too.",
                is_warning=True,
            )
        return lost

    def _recognise(self, table: pd.DataFrame) -> GatedSample | None:
        """Find a training sample with these very cells: the user's own gates beat any guess."""
        for sample in (each for each in self.samples[::-1] if each.n_cells == len(table)):
            strategy = self.strategies[self.templates[sample.template].strategy]
            columns, plain = find_columns(strategy, table), pd.DataFrame(table, copy=False)
            if columns.keys() >= sample.sums.keys() != set() and all(
                (values := plain[columns[marker]].to_numpy()).dtype.kind in "fiu"
                and np.isclose(total, values.sum(dtype=float), rtol=1e-6, atol=0)
                for marker, total in sample.sums.items()
            ):
                return sample
        return None

    def _summarize(self, tree: GateTree, cells: Cells) -> Mixture:
        few = pd.DataFrame({marker: values[:PLOT_CELLS] for marker, values in cells.items()})
        members = dict(zip(tree, tree.apply(few).to_numpy().T, strict=True))
        labels = flatten(members, {path: f"/{path_text(path)}" for path in tree}, len(few))
        return Mixture.from_cells(on_plots(self.axes, dict(few.items())), labels, min_cells=1)


class _Drawn(NamedTuple):
    """A sample's gates on the model's names for its markers, with the cells that placed them."""

    template: int
    strategy: Strategy
    columns: dict[str, str]
    cells: Cells
    gains: Mapping[str, float]
    drawing: Drawing
    automatic: list[GatePath] | None  # the gates that are no evidence; None for the lab's own tree
    remarks: Remarks

    def on_table(self, tree: GateTree, table: pd.DataFrame) -> GateTree:
        return tree.with_axes(lambda a: replace(a, marker=self.columns[a.marker])).for_table(table)


def _markers(gate: object) -> set[str]:
    return {axis.marker for axis in getattr(gate, "axes", ())}


def _disagree(tree: GateTree, rival: GateTree, cells: Cells) -> bool:
    """Tell whether a rival has a gate of its own, or other cells in a gate of the same name."""
    pairs = counterparts(rival, tree)
    if len(pairs) < len(rival) or not cells.keys() >= {axis.marker for axis in rival.axes}:
        return True
    few = pd.DataFrame({marker: values[:PLOT_CELLS] for marker, values in cells.items()})
    ours, theirs = tree.apply(few), rival.apply(few)
    columns = ((theirs[path_text(a)], ours[path_text(b)]) for a, b in pairs.items())
    return any(a.sum() >= _FEW_CELLS and f_measure(a, b) < _ALIKE_GATES for a, b in columns)


def _copy_thresholds(
    drawing: Drawing, thresholds: Sequence[Threshold], remarks: Remarks
) -> tuple[GateTree, dict[GatePath, float], dict[str, tuple[Hashable, ...]]]:
    """Return the tree with its controls' edges, each gate's expected F, and each one's controls."""
    tree, expected = drawing.tree, dict(drawing.expected)
    controls: dict[str, tuple[Hashable, ...]] = {}
    for each in thresholds:
        path = counterparts([each.path], tree).get(each.path)
        has_gate = path is not None and each.marker in _markers(tree[path])
        remarks.on_control(each, has_gate)
        if path is not None and has_gate and not np.isnan(each.value):
            tree, own = move_edge(tree, path, each), controls.get(path_text(path), ())
            controls[path_text(path)] = tuple(dict.fromkeys((*own, each.control)))
    return tree, expected, controls


def _mean_agreement(agreement: pd.Series, members: pd.DataFrame) -> float:
    """A gate of few cells counts less, and one that is not drawn in full."""
    sizes = [np.count_nonzero(members[name]) if f > 0 else np.inf for name, f in agreement.items()]
    weights = np.array(sizes, float).clip(1e-9, _FEW_CELLS)
    if 2 * (known := agreement.notna()).sum() <= len(agreement):
        return np.nan
    return float(np.average(agreement[known], weights=weights[known]))
