"""Find the options that a user has set, to warn of those that have no effect."""

from collections.abc import Iterable, Mapping
from inspect import signature
from numbers import Number
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._runtime import warn_once


def changed_options(estimator: BaseEstimator, names: Iterable[str]) -> dict[str, Any]:
    """Return the default of each of the named parameters that is set to something else."""
    parameters = signature(type(estimator)).parameters
    defaults = {name: parameters[name].default for name in names if name in parameters}
    return {
        name: default
        for name, default in defaults.items()
        if not _is_same(getattr(estimator, name), default)
    }


def _is_same(value: object, default: object) -> bool:
    is_plain = isinstance(value, str | Number | np.bool_)
    return value is default or (is_plain and bool(value == default))


def idle_options(estimator: BaseEstimator, reasons: Mapping[str, str]) -> dict[str, str]:
    """Keep, of the `reasons` why options have no effect, those of the options that are set."""
    return {name: reasons[name] for name in changed_options(estimator, reasons)}


def warn_idle(reasons: Mapping[str, str], stacklevel: int) -> None:
    """Warn once for each reason: a search over such an option would name a winner by chance."""
    for reason in dict.fromkeys(reasons.values()):
        names = [name for name in reasons if reasons[name] == reason]
        subject = (
            f"{', '.join(names)} {'is set but has' if len(names) == 1 else 'are set but have'}"
        )
        warn_once(f"{subject} no effect {reason}.", stacklevel=stacklevel + 1)
