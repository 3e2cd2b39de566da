"""What a model learnt of a tree, in plain words."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ..._runtime import list_some
from ...gates import match_gates
from ._model import TreeModel

_MOST_REASONS = 5


def tell_left_out(left_out: Mapping[str, str]) -> str:
    """Name the gates that were not learnt, by their reason."""
    names = defaultdict(list)
    for name, reason in left_out.items():
        names[reason].append(name)
    told = [f"{list_some(each)}, as {reason}" for reason, each in names.items()]
    rest = [name for each in list(names.values())[_MOST_REASONS:] for name in each]
    return "; ".join(told[:_MOST_REASONS]) + (f"; and {list_some(rest)}" if rest else "")


def explain(model: TreeModel) -> list[str]:
    names = match_gates([model.tree])
    examples = {names[path]: each for plot in model.plots for path, each in plot.gates.items()}
    fixed = [name for name, each in examples.items() if not np.nan_to_num(each.offsets).any()]
    moving = [name for name in examples if name not in fixed]
    lines = []
    if fixed:
        lines.append(
            f"Never moved in training: {list_some(fixed)}. These come back unchanged, unless a "
            "sample is shifted beyond any training sample."
        )
    if moving:
        lines.append(f"Moved from sample to sample: {list_some(moving)}.")
    if model.hierarchy.left_out:
        lines.append(f"Not learnt: {tell_left_out(model.hierarchy.left_out)}.")
    return lines
