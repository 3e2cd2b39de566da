"""Save other libraries' estimators, whose pickles hold for one version of their library only.

An unfitted one of scikit-learn is saved as its public name and the options that were set, and is
built anew. Any other is kept as the bytes of its pickle, so that a failure to open it can be
caught and explained.
"""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from inspect import signature
from typing import NotRequired, TypedDict, TypeGuard

import numpy as np
import sklearn
from sklearn.base import BaseEstimator

from ._runtime import RemedyError

Convert = Callable[[dict[str, object]], dict[str, object]]


class Packed(TypedDict):
    foreign_class: str
    module: str
    versions: str
    options: NotRequired[dict[str, object]]
    whole: NotRequired[bytes | BaseEstimator]


def is_foreign(value: object) -> bool:
    """Tell an estimator that does not save itself in our format."""
    return isinstance(value, BaseEstimator) and not hasattr(type(value), "_sub_estimator")


def is_packed(value: object) -> TypeGuard[Packed]:
    return type(value) is dict and "foreign_class" in value


def pack_foreign(estimator: BaseEstimator, pack: Convert) -> Packed:
    """Return the state of an estimator; `pack` gives that of its options."""
    state = _describe(estimator, pack)
    if "whole" in state:
        # What a script defines stays an object, since only cloudpickle can send it to a worker.
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            data = pickle.dumps(estimator, protocol=5)
            state["whole"] = estimator if b"__main__" in data else data
    return state


def unpack_foreign(state: Packed | BaseEstimator, unpack: Convert) -> BaseEstimator:
    """Return the estimator, or raise if it does not work with the libraries that are installed."""
    if isinstance(state, BaseEstimator):  # formats 1 and 2 pickled it whole
        state = _describe(state, dict)
        state["versions"] = "an earlier version of its library"
    name, module, options = state["foreign_class"], state["module"], state.get("options")
    options = None if options is None else unpack(options)
    library = import_module(module)  # a missing package is no matter of versions
    try:
        if options is not None:
            return getattr(library, name)(**options)
        whole = state["whole"]
        estimator = pickle.loads(whole) if isinstance(whole, bytes) else whole
        if state["versions"] != _versions(module):
            _try_out(estimator)
        return estimator
    except Exception as error:  # unpickling can raise anything
        if state["versions"] == _versions(module):
            raise
        raise RemedyError(
            f"This model holds a {name} that was saved with {state['versions']}, and does not "
            f"work with {_versions(module)}. Install what it was saved with, or train it again."
        ) from error


def _describe(estimator: BaseEstimator, pack: Convert) -> Packed:
    cls, attributes = type(estimator), vars(estimator)
    public, package = cls.__module__.partition("._")[0], cls.__module__.partition(".")[0]
    is_public = package == "sklearn" and getattr(import_module(public), cls.__name__, None) is cls
    state = Packed(foreign_class=cls.__name__, module=package, versions=_versions(package))
    if not is_public or any(name != name.strip("_") for name in attributes):
        return {**state, "whole": estimator}
    # Defaults are left out, since a later version may drop or rename an option.
    options = {
        name: value
        for name, parameter in signature(cls).parameters.items()
        if type(value := attributes.get(name, parameter.default)) is not type(parameter.default)
        or value != parameter.default
    }
    return {**state, "module": public, "options": pack(options)}


def _versions(module: str) -> str:
    package = module.partition(".")[0]
    own = package != "sklearn" and getattr(sys.modules.get(package), "__version__", None)
    return f"scikit-learn {sklearn.__version__}" + (f" and {package} {own}" if own else "")


def _try_out(estimator: BaseEstimator) -> None:
    """Fail now, and not on the first sample, if the estimator lacks what its code expects."""
    if not hasattr(estimator, "n_features_in_"):
        estimator.get_params()  # as `clone` will
    elif hasattr(estimator, "predict") and not hasattr(estimator, "feature_names_in_"):
        estimator.predict(np.ones((1, estimator.n_features_in_), np.float32))
