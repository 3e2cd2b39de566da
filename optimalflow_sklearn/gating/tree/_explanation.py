"""What a model learnt of a tree, in plain words."""

from collections import defaultdict
from collections.abc import Mapping

from ..._runtime import list_some
from ...gates import match_gates
from ._model import TreeModel
from ._plots import Plot

_MOST_REASONS = 5
_FIXED = "Never moved, so they come back unchanged: {}."


def tell_left_out(left_out: Mapping[str, str]) -> str:
    """Name the gates that were not learnt, by their reason."""
    names = defaultdict(list)
    for name, reason in left_out.items():
        names[reason].append(name)
    told = [f"{list_some(each)}, as {reason}" for reason, each in names.items()]
    rest = [name for each in list(names.values())[_MOST_REASONS:] for name in each]
    return "; ".join(told[:_MOST_REASONS]) + (f"; and {list_some(rest)}" if rest else "")


def explain(model: TreeModel) -> list[str]:
    """Return a sentence for each way in which the lab treats some of its gates."""
    names = match_gates([model.tree])
    if len(model.totals) == 1:
        lines = ["One sample cannot show how gates move, so they are copied as they are."]
    else:
        kinds = defaultdict(list)
        for plot in model.plots:
            for path, gate in plot.gates.items():
                kinds[_describe(plot) if gate.moves.any() else _FIXED].append(names[path])
        lines = [kind.format(list_some(gates)) for kind, gates in kinds.items()]
    if model.frame.batch.align:
        lines.append("If a sample is shifted beyond any in training, all gates move with it.")
    if optional := [marker for marker in model.spellings if marker not in model.frame.markers]:
        lines.append(
            f"Only some samples have {list_some(optional)}. Other samples go without its gates."
        )
    if model.hierarchy.left_out:
        lines.append(f"Not learnt: {tell_left_out(model.hierarchy.left_out)}.")
    return lines


def _describe(plot: Plot) -> str:
    if not (plot.habits.follow or plot.habits.play or plot.habits.likeness):
        return "Moved, but not in step with the cells, so drawn at their mean place: {}."
    if not plot.habits.follow:
        return "Moved, and drawn as on the training samples that look most alike: {}."
    share = "all" if plot.habits.follow == 1 else "part"
    return f"Moved with the cells, by {share} of their shift: {{}}."
