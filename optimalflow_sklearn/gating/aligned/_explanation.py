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
        sentences.append("Populations also shift one by one, so each is located in a new sample.")
    if method.validation is None:
        return [*sentences, "The model has no figures from held-out samples."]
    errors = method.validation.errors
    calibration = "was adjusted to match" if method.temperature != 1 else "was not adjusted"
    return [
        *sentences,
        f"On {len(errors)} gated sample(s) left out of training in turn, quick trials matched "
        f"{1 - errors.mean():.1%} of your labels ({1 - errors.max():.1%} in the worst). "
        f"The confidence of each label {calibration}.",
    ]


def _on_markers(used: list[str], n_markers: int) -> str:
    if len(used) == n_markers:
        return f"All {n_markers} markers are used."
    named = f": {', '.join(used)}" if len(used) <= _MAX_NAMED else ""
    return (
        f"Your labels depend on {len(used)} of the {n_markers} markers{named}. "
        "The others are not used for gating."
    )


def _on_gates(method: AlignedMethod, used: list[str], aligns: bool) -> list[str]:
    if not aligns:
        return ["Alignment is off, so the gates stay where they were in training."]
    if method.sharp is None or method.batch is None:
        return ["Your gates track the populations, so a shift in staining is corrected in full."]
    far = "A shift far larger than any in training is corrected only if several markers show it."
    if method.validation is None:
        return ["The gates are copied to samples whose staining matches the gated one.", far]
    follow = method.sharp.follow
    moves = (follow * method.batch.usual_shifts > _STILL) & (follow > FOLLOWED)
    if moves.any():
        named = ", ".join(f"{used[i]} ({follow[i]:.0%})" for i in np.flatnonzero(moves))
        return [f"Like yours, the gates move by this share of a shift in staining: {named}.", far]
    how = "do not move between samples" if method.is_exact else "do not follow the populations"
    return [f"Your gates {how}, so the model keeps them in place.", far]
