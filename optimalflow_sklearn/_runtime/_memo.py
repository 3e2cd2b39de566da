"""Remember what was worked out from a part of a model, as sample after sample needs it again."""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

Result = TypeVar("Result")


def kept_while_alive(function: Callable[..., Result]) -> Callable[..., Result]:
    """Cache a function of an unchanging object, and of hashable values, until the object is freed.

    The object need not be hashable, and is saved without the results. They must not refer to it.
    """
    kept: dict[int, dict[tuple, Result]] = {}

    @wraps(function)
    def recall(owner: Any, *values: Any) -> Result:
        if (own := kept.get(key := id(owner))) is None:
            own = kept[key] = {}
            weakref.finalize(owner, kept.pop, key, None)
        if values not in own:
            own[values] = function(owner, *values)
        return own[values]

    return recall
