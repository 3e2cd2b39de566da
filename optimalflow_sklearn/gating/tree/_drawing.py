"""Choose a sample's template, weigh the evidence for moving its gates, and draw them."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._runtime import list_some
from ...gates import Axis, GatePath, GateTree, path_text
from ._blocks import subsample
from ._choice import Choice, choose_template, read_markers
from ._derived import apply_to_cells
from ._frame import Cells
from ._grouping import as_near, batch_mates
from ._instrument import Change, find_change
from ._lineage import counterparts
from ._messages import Messages
from ._missing import without_markers
from ._model import TreeTemplates
from ._overrides import Overrides
from ._panels import PanelMatch, Profile
from ._plots import PLOT_CELLS
from ._scoring import f_measure
from ._sources import find_column, is_open
from ._strategy import Drawing, Evidence, Strategy

_ALIKE_GATES = 0.75  # the F-measure between two samples' gates below which the choice matters
FEW_IN_GATE = 50  # in a gate: its F-measure is mostly chance


class Options(NamedTuple):
    """The estimator's parameters that are read for each sample."""

    max_cells: int | None
    check: bool
    may_gain: bool
    overrides: Overrides


class Drawn(NamedTuple):
    """A sample's gates on the model's names for its markers, with the cells that placed them."""

    template: int
    strategy: Strategy
    columns: dict[str, str]
    rows: np.ndarray
    cells: Cells
    gains: Mapping[str, float]
    drawing: Drawing
    automatic: list[GatePath] | None  # the gates that are no evidence; None for the lab's own tree
    messages: Messages

    def on_table(self, tree: GateTree, table: pd.DataFrame) -> GateTree:
        def rename(axis: Axis) -> Axis:
            if (spellings := self.strategy.spellings[axis.marker])[0].formula is None:
                return replace(axis, marker=self.columns[axis.marker])
            formula = next(each.formula for each in spellings if find_column(each, table))
            return replace(axis, formula=formula)

        return tree.with_axes(rename).for_table(table)


def draw_sample(
    model: TreeTemplates, table: pd.DataFrame, name: Hashable, options: Options
) -> Drawn:
    profile, known, messages = Profile.of_table(table), model.recognise(table), Messages()
    parts = model.panels, model.strategies, model.templates
    only = known.template if known else None
    choice = choose_template(*parts, table, profile, name, model.names, only)
    template = model.templates[choice.template]
    strategy = model.strategies[template.strategy]
    extended, columns = read_markers(strategy, table)
    rows, kept = subsample(extended, list(columns.values()), options.max_cells, name)
    cells = {marker: kept[column] for marker, column in columns.items()}
    absent = [marker for marker in strategy.spellings if marker not in columns]
    tree, notes = without_markers(template.tree, absent, strategy.clean_ups, strategy.frame.axes[0])
    if not tree:
        raise ValueError(
            f"Sample {name!r} lacks the marker(s) {list_some(absent)}, without which none of "
            "the gates can be drawn. Train a model for its panel."
        )
    for note in notes:
        messages.add(note, is_warning=not model.is_pooled)
    # A sample that came back from `gate` shows nothing of the gates that it did not change.
    is_new = known is None or known.is_returned
    change = _find_change(model, strategy, profile, choice.match) if is_new else Change()
    evidence = _gather(model, choice, change, columns, options.may_gain)
    drawing = strategy.draw(tree, cells, evidence, options.overrides)
    lost = [path for path in template.tree if path not in tree or is_open(tree[path])]
    own = {} if known is None else known.own_gates(tree.keys() - set(lost), columns)
    if known is not None and own:
        drawing = drawing._replace(tree=drawing.tree.with_gates(own))
        drawing.expected.update(dict.fromkeys(own, 1.0))
        messages.add(f"It is the training sample {known.name!r}, and keeps the gates drawn on it.")
    if is_new:
        if not model.is_pooled:
            lost += _tell_choice(model, choice, drawing, columns, cells, messages)
        messages.on_instrument(change, drawing, columns)
        messages.on_far_gates(drawing.far, is_new_panel=bool(choice.match.n_differences))
        borrowed = {path: i for path, i in drawing.corrected.items() if path not in own}
        messages.on_corrections(borrowed, model.names)
    drawing.expected.update(dict.fromkeys(lost, 0.0))
    automatic = [path for path in drawing.tree if path not in own] if is_new else None
    return Drawn(
        choice.template,
        strategy,
        columns,
        rows,
        cells,
        evidence.gains,
        drawing,
        automatic,
        messages,
    )


def _find_change(
    model: TreeTemplates, strategy: Strategy, profile: Profile, match: PanelMatch
) -> Change:
    panel = model.panels[strategy.panel]
    is_gated = np.array([not model.samples[i].is_returned for i in panel.samples])
    return find_change(panel.select(is_gated) if is_gated.any() else panel, profile, match)


def _gather(
    model: TreeTemplates, choice: Choice, change: Change, columns: Mapping[str, str], may_gain: bool
) -> Evidence:
    def by_marker(factors: Mapping[str, float]) -> dict[str, float]:
        return {marker: factors[own] for marker, own in columns.items() if own in factors}

    gains = by_marker(change.gains) if may_gain else {}
    evidence = Evidence(gains=gains, shifts=by_marker(change.shifts))
    if model.is_pooled:
        return evidence
    is_same_panel = not choice.match.n_differences
    template = model.templates[choice.template]
    strategy = model.strategies[template.strategy]
    mates = batch_mates(choice.distances, model.batch_radii[strategy.panel])
    is_new_batch = set(mates).isdisjoint(template.samples)
    is_one_each = len(model.samples) in (2, len(model.templates))
    is_copied = is_one_each and len(mates) == 1 and not is_new_batch
    panel_mates = strategy.samples if is_same_panel else ()
    return replace(
        evidence,
        groups=[np.array(mates) if is_copied else template.samples, strategy.samples],
        others=[each.samples for each in model.strategies],
        batch=panel_mates if is_new_batch else template.samples,
        is_new_batch=is_new_batch,
        is_copied=is_copied,
        batch_mates={i: choice.distances[i] for i in mates},
        responding=[m for m, own in columns.items() if is_same_panel and own in change.lone],
    )


def _tell_choice(
    model: TreeTemplates,
    choice: Choice,
    drawing: Drawing,
    columns: Mapping[str, str],
    cells: Cells,
    messages: Messages,
) -> list[GatePath]:
    """Tell of a new panel, and of a rival strategy. Return a nearer panel's other gates."""
    template, tree = model.templates[choice.template], drawing.tree
    nearer = () if choice.passed_over is None else model.templates[choice.passed_over].tree
    lost = [path for path in nearer if path not in counterparts(nearer, tree)]
    stayed = [columns[marker] for marker in drawing.stayed]
    messages.on_panel(choice.match, model.names[template.samples[0]], stayed, lost)
    strategy = model.strategies[template.strategy]
    mates = batch_mates(choice.distances, model.batch_radii[strategy.panel])
    rival = next((model.samples[i] for i in mates if i not in strategy.samples), None)
    if rival is not None:
        messages.add(
            f"Its staining also matches {rival.name!r}, which has the same panel but other gates. "
            f"If it should have those and not the gates of {model.names[template.samples[0]]!r}, "
            "train a model for each group.",
            is_warning=_disagree(tree, rival.tree, cells),
        )
    tied = (model.samples[i] for i in as_near(choice.distances) if i in strategy.samples)
    twin = next((each for each in tied if each.template != choice.template), None)
    is_copy = drawing.stayed >= {axis.marker for axis in tree.axes}
    if twin and is_copy and _disagree(tree, model.templates[twin.template].tree, cells):
        messages.add(
            f"Its staining is about as close to {twin.name!r}, whose template has the gates "
            "elsewhere. Check them, or train a model for each batch.",
            is_warning=True,
        )
    nearest = model.samples[next(iter(choice.distances))]
    if nearest.is_returned and not drawing.corrected and (own := nearest.own_gates(tree, columns)):
        messages.add(
            f"Its staining is nearest to {nearest.name!r}, but too far for its correction of "
            f"{list_some(path[-1] for path in own)}. Check whether it needs that too.",
            is_warning=True,
        )
    return lost


def _disagree(tree: GateTree, rival: GateTree, cells: Cells) -> bool:
    """Tell whether a rival has a gate of its own, or other cells in a gate of the same name."""
    pairs = counterparts(rival, tree)
    if len(pairs) < len(rival) or not cells.keys() >= {axis.marker for axis in rival.axes}:
        return True
    few = pd.DataFrame({marker: values[:PLOT_CELLS] for marker, values in cells.items()})
    ours, theirs = apply_to_cells(tree, few), apply_to_cells(rival, few)
    columns = ((theirs[path_text(a)], ours[path_text(b)]) for a, b in pairs.items())
    return any(a.sum() >= FEW_IN_GATE and f_measure(a, b) < _ALIKE_GATES for a, b in columns)
