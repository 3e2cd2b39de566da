"""The `memory` parameter: results kept on disk by the content of their input."""

import hashlib
import os
from collections.abc import Callable
from typing import Any, TypeVar

import joblib
import numpy as np
from sklearn.utils.validation import check_memory

from .. import __version__

Result = TypeVar("Result")


def cached(
    memory: Any,
    function: Callable[..., Result],
    *args: Any,
    ignoring: dict[str, Any] | None = None,
    **kwargs: Any,
) -> Result:
    """Call `function`, or recall its result. `ignoring` holds arguments that cannot change it."""

    def call() -> Result:
        return function(*args, **kwargs, **(ignoring or {}))

    if memory is None:
        return call()
    memory = check_memory(os.fspath(memory) if isinstance(memory, os.PathLike) else memory)
    # joblib watches only the source of `_run`, so the version stands for the code behind it.
    key = __version__, function.__qualname__, joblib.hash([*map(_digest, args), kwargs])
    return memory.cache(_run, ignore=["call"])(key, call)


def _run(key: tuple[str, ...], call: Callable[[], Result]) -> Result:
    return call()


def _digest(value: Any) -> Any:
    """Stand in for a table of cells, which joblib would take longer to hash than we to reduce."""
    if not (isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim == 2):
        return value
    digest = hashlib.sha256()
    for marker in value.T:
        digest.update(np.ascontiguousarray(marker).data)
    return digest.hexdigest(), value.shape, value.dtype.str
