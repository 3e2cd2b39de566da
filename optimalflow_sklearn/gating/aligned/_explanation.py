"""Say in plain words what training chose."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from ..alignment import Atlas
from ._method import AlignedMethod
from ._movement import Overrides
from ._sharp import FOLLOWED

_STILL = 0.025  # standard units by which a gate may usually move and yet be called fixed
_MAX_NAMED = 15


def explain(
    method: AlignedMethod, atlas: Atlas, markers: Sequence[str], aligns: bool, given: Overrides
) -> list[str]:
    used = [markers[i] for i in atlas.columns]
    sentences = [_on_markers(used, len(markers)), *_on_gates(method, used, aligns)]
    if given.fixed.any():
        named = ", ".join(compress(markers, given.fixed))
        sentences.append(f"As you asked, the gates never move on {named}.")
    if given.follow.any() and aligns:
        named = ", ".join(compress(markers, given.follow))
        sentences.append(f"As you asked, the gates follow every shift in {named}.")
    refines = method.refinement.weight >= 0.5 and not given.fixed[atlas.columns].any()
    if refines and method.sharp_weight < 1:
        sentences.append("Populations move on their own too, so each is sought in the new sample.")
    if method.validation is None:
        return [*sentences, "The model has no figures from held-out samples."]
    errors = method.validation.errors
    calibration = "is calibrated on them" if method.temperature != 1 else "is left as it is"
    return [
        *sentences,
        f"On {len(errors)} training sample(s) held out in turn, smaller models matched "
        f"{1 - errors.mean():.1%} of your labels ({1 - errors.max():.1%} in the worst). "
        f"Confidence {calibration}.",
    ]


def _on_markers(used: list[str], n_markers: int) -> str:
    if len(used) == n_markers:
        return f"All {n_markers} markers are used."
    named = f": {', '.join(used)}" if len(used) <= _MAX_NAMED else ""
    return (
        f"Your labels depend on {len(used)} of the {n_markers} markers{named}. "
        "The others steer neither the alignment nor the labels."
    )


def _on_gates(method: AlignedMethod, used: list[str], aligns: bool) -> list[str]:
    if not aligns:
        return ["Alignment is off, so the gates stay where they were in training."]
    if method.sharp is None or method.batch is None:
        return ["Gates that follow the populations match yours, so each sample is aligned in full."]
    far = "A shift well beyond those in training is still undone if several markers show it."
    if method.validation is None:
        return ["The gates stay put for a sample that reads like the one in training.", far]
    follow = method.sharp.follow
    moves = (follow * method.batch.usual_shifts > _STILL) & (follow > FOLLOWED)
    if moves.any():
        named = ", ".join(f"{used[i]} ({follow[i]:.0%})" for i in np.flatnonzero(moves))
        return [f"Your gates follow a share of a shift in {named}, and so do the model's.", far]
    how = "do not move between samples" if method.is_exact else "do not follow the populations"
    return [f"Your gates {how}, so the model keeps them in place.", far]
