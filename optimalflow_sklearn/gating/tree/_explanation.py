"""What a model learnt of a tree, in plain words."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from ..._runtime import list_some
from ...gates import match_gates
from ._examples import Examples
from ._model import TreeTemplates
from ._plots import Plot

_MOST_REASONS = 5
_FIXED = "You never moved these gates, so they are copied unchanged: {}."
_COPIED = "You drew these gates on only one sample, so they are copied unchanged: {}."


def tell_left_out(left_out: Mapping[str, str]) -> str:
    """Name the gates that were not learnt, by their reason."""
    names = defaultdict(list)
    for name, reason in left_out.items():
        names[reason].append(name)
    told = [f"{list_some(each)}, as {reason}" for reason, each in names.items()]
    rest = [name for each in list(names.values())[_MOST_REASONS:] for name in each]
    return "; ".join(told[:_MOST_REASONS]) + (f"; and {list_some(rest)}" if rest else "")


def explain(model: TreeTemplates, left_out: Mapping[str, str], may_gain: bool) -> list[str]:
    """Return a sentence for each way in which the lab treats some of its gates."""
    if len(model.samples) == 1:
        lines = ["With one gated sample, every gate is copied unchanged."]
    elif model.is_pooled:
        lines = list(_on_gates(model, 0))
    else:
        by_template = [list(_on_gates(model, n)) for n in range(len(model.templates))]
        lines = by_template[0]
        if any(own != lines for own in by_template):
            lines = [f"Template {n}: {' '.join(own)}" for n, own in enumerate(by_template)]
    if len(model.strategies) > 1:
        lines.append(
            f"The samples have {len(model.panels)} panel(s) and {len(model.strategies)} gating "
            "strategies. A new sample gets the whole tree of the nearest template of its panel."
        )
    corrections = {
        (path[-1], model.names[i]): None
        for strategy in model.strategies
        for plot in strategy.plots
        for path, gate in plot.gates.items()
        for i, _ in gate.corrections
    }
    if corrections:
        told = list_some((f"{gate!r} in {name!r}" for gate, name in corrections), quoted=False)
        lines.append(f"Your corrections also apply to samples with the same staining: {told}.")
    if may_gain:
        lines.append(
            "If the instrument has changed, the gates move with it and the sample is flagged."
        )
    first = model.strategies[0]
    optional = [marker for marker in first.spellings if marker not in first.frame.markers]
    if optional and model.is_pooled:
        lines.append(
            f"Only some samples have {list_some(optional)}. Other samples go without its gates."
        )
    if left_out:
        lines.append(f"Not learnt: {tell_left_out(left_out)}.")
    return lines


def _on_gates(model: TreeTemplates, number: int) -> Iterator[str]:
    template, kinds = model.templates[number], defaultdict(list)
    strategy, names = model.strategies[template.strategy], match_gates([template.tree])
    others = [each.samples for each in model.strategies]
    for plot in strategy.plots:
        for path, gate in plot.gates.items():
            gate = gate.within([template.samples, strategy.samples], others)
            kinds[_describe(plot, gate, gate.among(strategy.samples).sum())].append(names[path])
    return (kind.format(list_some(gates)) for kind, gates in kinds.items())


def _describe(plot: Plot, gate: Examples, n_drawn: int) -> str:
    if not gate.moves.any():
        return _FIXED if n_drawn > 1 else _COPIED
    if plot.tailoring.stay == 1:
        how = "A new sample gets those of its own batch, if one was gated"
    elif plot.tailoring.follow:
        share = "" if plot.tailoring.follow == 1 and not plot.tailoring.stay else "part of "
        how = f"In a new sample they move {share}the way that the populations have shifted"
    elif plot.tailoring.valley_range or plot.tailoring.similarity_power:
        how = "A new sample gets those of the gated samples whose plot looks most like its own"
    else:
        how = "They did not track the populations, so a new sample gets their average position"
    return f"You adjusted these gates from sample to sample: {{}}. {how}."
