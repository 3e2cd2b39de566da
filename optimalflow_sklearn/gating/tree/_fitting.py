"""From gated samples to templates: group them, then learn each strategy's gates and checks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import call
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._data import Cohort
from ..._runtime import list_some, share_if_started
from ...gates import Axis, GatePath, GateTree, Shape, match_gates
from ...templates import CytometryMetaClusterer, Summary
from ._choice import Template
from ._controls import FEW_CELLS, Cuts, measure_cut
from ._explanation import tell_left_out
from ._frame import UNGATED, Frame, flatten, on_plots
from ._grouping import (
    Plan,
    batch_mates,
    batch_radius,
    group_templates,
    keep_groups,
    plan_strategies,
)
from ._missing import find_optional
from ._model import GatedSample, TreeTemplates
from ._panels import group_by_panel
from ._pruning import find_passable, prune
from ._shared_plots import SharedPlots
from ._sources import is_clock
from ._strategy import Strategy
from ._subsample import Subsample, commonest, fill_axis, name_markers
from ._training import StrategyTrainer
from ._trials import Fold


class Fitted(NamedTuple):
    """The model, each sample's gates that it kept, why it left out others, and warnings."""

    model: TreeTemplates
    trees: list[GateTree]
    left_out: dict[str, str]
    warnings: list[str]


def fit_templates(
    subsamples: Sequence[Subsample],
    clusterer: CytometryMetaClusterer,
    min_presence: float,
    align: str | None,
    seed: int,
    n_jobs: int | None,
    frozen: Mapping[int, int],
) -> Fitted:
    """Learn the gates of some samples, and fit `clusterer` to them or to `frozen` groups."""
    given, spellings = name_markers(subsamples)
    pruned, reasons = prune(given)
    panels = group_by_panel([each.profile for each in pruned])
    plans, outvoted = plan_strategies(pruned, panels, min_presence)
    names = match_gates([*(each.tree for each in given), *(each.tree for each in pruned)])
    left_out = {names[path]: reason for path, reason in (reasons | outvoted).items()}
    _check_plans(plans, pruned, left_out)
    collected: dict = {}
    trainers = [StrategyTrainer(pruned, plan, collected) for plan in plans]

    reading, gating = np.full((2, len(pruned), len(pruned)), np.inf)
    for panel in panels:
        reading[np.ix_(panel.samples, panel.samples)] = panel.distances()
    for trainer in trainers:
        gating[trainer.plan.samples] = trainer.gate_distances()[trainer.plan.samples]
    axes = _usual_axes(trainers)
    group = partial(group_templates, clusterer, plans, gating, reading)
    if frozen:
        group = partial(keep_groups, frozen, plans, reading)
    owners = {i: number for number, plan in enumerate(plans) for i in plan.samples}
    trees = [
        each.tree.select(path for path in each.tree if path in plans[owners[i]].gates)
        for i, each in enumerate(pruned)
    ]

    def summarize() -> tuple[list[Summary], list[Cuts]]:
        summaries = clusterer._fit(_as_plotted(pruned, axes), True, n_jobs, group=group)
        return summaries, list(map(_measure_cuts, pruned, trees))

    shared = SharedPlots(trainers)
    learnt, summarized = share_if_started(call, shared.jobs(seed), summarize)
    summaries, cuts = summarized
    labels = clusterer.sample_labels_

    owner_of = np.array([owners[i] for i in range(len(pruned))])
    batch_radii = [
        batch_radius(reading[np.ix_(p.samples, p.samples)], labels[p.samples]) for p in panels
    ]
    folds = _folds(reading, labels, owner_of, [batch_radii[plans[n].panel] for n in owner_of])
    usual = [trainer.tree(np.array(trainer.plan.samples)) for trainer in trainers]
    passable = find_passable(pruned)
    clean_ups = [tuple(path for path in tree if path in passable) for tree in usual]
    checked = [_needed_axes(axes, *each, pruned) for each in zip(usual, clean_ups, strict=True)]
    checks = {own: _plan_frame(axes, pruned, summaries, labels, align, own) for own in checked}
    fitted, plots = share_if_started(call, checks.values(), partial(shared.tailor, learnt, folds))
    frames = dict(zip(checks, fitted, strict=True))
    templates = []
    for members in (np.flatnonzero(labels == label) for label in range(labels.max() + 1)):
        owner = owners[members[0]]
        densities = tuple(
            (tuple(each.plot.gates), each.plot.axes[:2], each.density(members))
            for each in plots[owner]
        )
        templates.append(Template(owner, members, trainers[owner].tree(members), densities))
    strategies = []
    for n, trainer in enumerate(trainers):
        members, ties = np.array(trainer.plan.samples), tuple(trainer.find_ties())
        markers = {axis.marker: spellings[axis.marker] for axis in usual[n].axes}
        parts = [each.plot for each in plots[n]], ties, markers, frames[checked[n]], clean_ups[n]
        strategies.append(Strategy(trainer.plan.panel, members, *parts))

    samples = []
    for i, (owner, label) in enumerate(zip(owner_of, labels.tolist(), strict=True)):
        if label < 0:  # dropped as noise
            label = next(n for n, own in enumerate(templates) if own.strategy == owner)
        samples.append(_keep(pruned[i], trees[i], cuts[i], label))
    model = TreeTemplates(samples, panels, batch_radii, strategies, templates, axes)
    return Fitted(model, trees, left_out, list(_warn(trainers, left_out)))


def _check_plans(
    plans: Sequence[Plan], subsamples: Sequence[Subsample], left_out: dict[str, str]
) -> None:
    for plan in plans:
        if all(is_clock(a) for gate in plan.gates.values() for a in getattr(gate, "axes", ())):
            whose = f" from {list_some(subsamples[i].name for i in plan.samples)}" * (
                len(plans) > 1
            )
            why = tell_left_out(left_out) or "none is drawn on a marker"
            raise ValueError(f"No gate can be learnt{whose}: {why}.")
    if not any(inside.any() for each in subsamples for inside in each.members.values()):
        raise ValueError(
            "No gate holds a cell of any sample. X must have the linear values that the gates "
            'were drawn on: after a Preprocessor, use transformer="passthrough".'
        )


def _usual_axes(trainers: Sequence[StrategyTrainer]) -> tuple[Axis, ...]:
    """Return each marker that a gate is drawn on, on its usual scale."""
    shown = [a for each in trainers for own in each.axes.values() for a in own if not is_clock(a)]
    markers = dict.fromkeys(axis.marker for axis in shown)
    usual = (Axis(m, commonest(a.scale for a in shown if a.marker == m)) for m in markers)
    return tuple(fill_axis(axis, trainers[0].subsamples) for axis in usual)


def _as_plotted(subsamples: Sequence[Subsample], axes: Sequence[Axis]) -> Cohort:
    names = match_gates([each.tree for each in subsamples], reserved=[UNGATED])
    markers = [axis.marker for axis in axes]
    X = {each.name: pd.DataFrame(on_plots(axes, each.cells), None, markers) for each in subsamples}
    return Cohort(X, {each.name: flatten(each.members, names, len(each)) for each in subsamples})


def _needed_axes(
    axes: Sequence[Axis],
    tree: GateTree,
    clean_ups: Sequence[GatePath],
    subsamples: Sequence[Subsample],
) -> tuple[Axis, ...]:
    """Return those of the markers that a sample must have for a strategy's gates."""
    markers = dict.fromkeys(axis.marker for axis in tree.axes)
    unshared = [m for m in markers if not all(m in each.cells for each in subsamples)]
    needed = markers.keys() - set(find_optional(tree, unshared, clean_ups))
    return tuple(axis for axis in axes if axis.marker in needed)


def _plan_frame(
    axes: Sequence[Axis],
    subsamples: Sequence[Subsample],
    summaries: Sequence[Summary],
    labels: np.ndarray,
    align: str | None,
    shown: Sequence[Axis],
) -> Callable[[], Frame]:
    """Return a job that fits the checks on every sample with these markers, of any panel."""
    columns = [axes.index(axis) for axis in shown]
    used = [
        i
        for i, each in enumerate(subsamples)
        if labels[i] >= 0 and all(axis.marker in each.cells for axis in shown)
    ]
    groups = np.unique(labels[used], return_inverse=True)[1]
    chosen = [summaries[i].select(columns) for i in used]
    return partial(Frame.of_summaries, shown, chosen, groups, align)


def _folds(
    reading: np.ndarray, labels: np.ndarray, strategies: np.ndarray, batch_radii: Sequence[float]
) -> tuple[list[Fold], list[Fold]]:
    """Hold out each sample alone, and then with its whole template.

    Its own gates helped to group it, so it is given its batch as a new sample is: by its staining.
    """
    alone: list[Fold] = []
    with_template: list[Fold] = []
    for i, distances in enumerate(reading):
        is_other, is_same = np.arange(len(labels)) != i, strategies == strategies[i]
        for folds, is_seen in ((alone, is_other), (with_template, labels != labels[i])):
            seen = {j: distances[j] for j in np.flatnonzero(is_seen & is_same).tolist()}
            mates = batch_mates(seen, batch_radii[i])
            folds.append(Fold(is_seen, labels == labels[mates[0]] if mates else is_same))
    return alone, with_template


def _measure_cuts(sample: Subsample, tree: GateTree) -> Cuts:
    cuts: Cuts = {}
    for path, gate in tree.items():
        parent = sample.parent_cells(path)
        if isinstance(gate, Shape) and parent.sum() >= FEW_CELLS and not sample.is_automatic(path):
            markers = [sample.columns[axis] for axis in gate.axes]
            cells = np.column_stack([sample.cells[marker][parent] for marker in markers])
            cuts |= {(path, m): measure_cut(gate, n, cells) for n, m in enumerate(markers)}
    return cuts


def _keep(sample: Subsample, tree: GateTree, cuts: Cuts, template: int) -> GatedSample:
    tree = tree.with_axes(lambda axis: replace(axis, marker=sample.columns[axis], detector=None))
    sums = {axis.marker: sample.sums[axis.marker] for axis in tree.axes if not is_clock(axis)}
    return GatedSample(sample.name, template, sample.n_cells, sums, GateTree(tree), cuts)


def _warn(trainers: Sequence[StrategyTrainer], left_out: dict[str, str]) -> Iterator[str]:
    if wrong := dict.fromkeys(name for trainer in trainers for name in trainer.audit()):
        yield (
            f"The gate(s) {list_some(wrong)} hold other cells on the values in X than they did "
            "when they were drawn, so they may be placed badly. Check that X has the gates' own "
            "compensation, and that they were not drawn on uncompensated values."
        )
    if left_out:
        yield f"Gates that are not learnt: {tell_left_out(left_out)}."
    samples = trainers[0].subsamples
    returned = [each for each in samples if each.tree._automatic is not None]
    is_changed = any(each.is_corrected(path) for each in returned for path in each.tree)
    if 0 < len(returned) < len(samples) and not is_changed:
        yield (
            f"The gates of {list_some(each.name for each in returned)} are all as a model drew "
            "them, so they teach nothing. Save your corrections in their workspace."
        )
