"""The base class of every estimator in the package."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from inspect import signature
from typing import Any, Self, TypeVar, cast

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import check_random_state

from .. import _saving
from .._runtime import RemedyError

_PACKAGE = __name__.partition(".")[0]
_Fit = TypeVar("_Fit", bound=Callable[..., Any])


class Estimator(BaseEstimator):
    """A scikit-learn estimator of this package."""

    def __getstate__(self) -> dict[str, Any]:
        return _saving.pack_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes, version = _saving.unpack_state(state)
        super().__setstate__(attributes)
        for base in filter(lambda each: issubclass(each, Estimator), type(self).__mro__):
            for name, parameter in signature(base).parameters.items():
                if parameter.default is not parameter.empty:  # it may be newer than the model
                    self.__dict__.setdefault(name, parameter.default)
        if version < _saving.FORMAT_VERSION:
            _saving.migrations().upgrade_estimator(self, version)

    def __reduce_ex__(self, protocol: Any) -> Any:
        cls = type(self)
        if not cls.__module__.startswith(f"{_PACKAGE}."):  # a user's subclass
            return super().__reduce_ex__(protocol)
        public_module = cls.__module__.partition("._")[0]
        arguments = _saving.FORMAT_VERSION, public_module, cls.__name__
        return _saving.reopen, arguments, self.__getstate__()

    def _default_estimators(self) -> dict[str, BaseEstimator]:
        """Return what None stands for, for each parameter that is itself an estimator."""
        return {}

    def _sub_estimator(self, name: str, seed: int) -> Any:
        """Return a seeded clone of the parameter `name`, or of its default."""
        given = getattr(self, name)
        return seeded(self._default_estimators()[name] if given is None else given, seed)

    def set_params(self, **params: object) -> Self:
        """Set parameters. Nested ones also reach a sub-estimator that was left as None."""
        for name, default in self._default_estimators().items():
            is_nested = any(key.startswith(f"{name}__") for key in params)
            if is_nested and params.get(name, getattr(self, name)) is None:
                params[name] = default
        return super().set_params(**params)


def all_or_nothing(fit: _Fit) -> _Fit:
    """Undo a fit that fails or is interrupted: parts of two fits would give wrong results."""

    @wraps(fit)
    def guarded(self: Estimator, *args: Any, **kwargs: Any) -> Any:
        before = dict(vars(self))
        try:
            return fit(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(_Fit, guarded)


@contextmanager
def explain_singular(estimator: BaseEstimator) -> Iterator[None]:
    """Give the cause and the remedy when another library's estimator cannot invert a matrix."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"{type(estimator).__name__} cannot fit these cells: in some population, markers are "
            "constant, repeat each other or differ hugely in scale. Drop or rescale those "
            "markers, raise its regularisation, or use the default estimator."
        ) from error


def unwrap(model: BaseEstimator) -> BaseEstimator:
    """Return the estimator in a `FrozenEstimator`, or the one that a search has chosen."""
    if isinstance(model, FrozenEstimator):
        return unwrap(model.estimator)
    if hasattr(model, "best_estimator_"):
        return unwrap(model.best_estimator_)
    if hasattr(model, "cv_results_"):
        raise RemedyError(f"This {type(model).__name__} kept no model. Fit it with refit=True.")
    return model


def draw_seed(random_state: Any) -> int:
    """Return the one integer that makes everything after `fit` repeatable."""
    return int(check_random_state(random_state).randint(np.iinfo(np.int32).max))


def seeded(estimator: Any, seed: int) -> Any:
    """Return a clone in which every unset `random_state`, however nested, is `seed`."""
    estimator = clone(estimator)
    params = estimator.get_params()
    unset = [k for k, v in params.items() if k.split("__")[-1] == "random_state" and v is None]
    return estimator.set_params(**dict.fromkeys(unset, seed))
