"""The format of saved estimators.

An estimator is pickled as plain data under a format version. The dataclasses that it holds become
dicts tagged with the class's name, so a saved file names no private module. `_migrations` converts
what earlier formats hold.
"""

from dataclasses import is_dataclass
from functools import cache, partial
from importlib import import_module
from pkgutil import walk_packages
from types import ModuleType
from typing import Any

from ._saving_foreign import is_foreign, is_packed, pack_foreign, unpack_foreign

FORMAT_VERSION = 3
_VERSION_KEY = "format_version"
_RECORD_KEY = "__record__"
_RECORD_PACKAGES = tuple(f"{__package__}.{p}" for p in ("gates", "gaussian", "templates", "gating"))
_SHARED = "Axis"  # a tree model repeats a few of these thousands of times

Fields = dict[str, Any]


def pack_state(attributes: Fields) -> Fields:
    return {_VERSION_KEY: FORMAT_VERSION, **_pack(attributes, {})}


def unpack_state(state: Fields) -> tuple[Fields, int]:
    """Return the attributes, and the version of the format that they were saved in."""
    state = dict(state)
    _check_version(version := state.pop(_VERSION_KEY))
    return _unpack(state, version, {}), version


def migrations() -> ModuleType:
    """It needs every layer of the package, and so is loaded only for an older model."""
    return import_module("._migrations", __package__)


def reopen(version: int, module: str, name: str) -> Any:
    """Return a blank estimator. Every saved file calls this by name, so it must not move.

    It runs before the state is read, which in a newer file may name classes unknown here.
    """
    _check_version(version)
    cls = getattr(import_module(module), name)
    return cls.__new__(cls)


def _check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was saved in format {version} by a newer optimalflow_sklearn; this "
            f"release reads formats up to {FORMAT_VERSION}. Upgrade the package to open it."
        )


def _is_record(cls: object) -> bool:
    return is_dataclass(cls) and cls.__module__.startswith(_RECORD_PACKAGES)


@cache
def record_classes() -> dict[str, list[type]]:
    """Return the dataclasses that a model may hold, by name. A test keeps those distinct."""
    found: dict[str, list[type]] = {}
    for package in map(import_module, _RECORD_PACKAGES):
        for module in walk_packages(package.__path__, f"{package.__name__}."):
            for name, cls in vars(import_module(module.name)).items():
                if isinstance(cls, type) and _is_record(cls) and cls.__module__ == module.name:
                    found.setdefault(name, []).append(cls)
    return found


def _pack(value: Any, shared: dict[object, Fields]) -> Any:
    """Equal axes become one dict, which pickle then writes once."""
    if type(value) in (list, tuple):
        return type(value)(_pack(item, shared) for item in value)
    if type(value) is dict:
        return {key: _pack(item, shared) for key, item in value.items()}
    if _is_record(type(value)):
        is_shared = (name := type(value).__name__) == _SHARED
        if is_shared and value in shared:
            return shared[value]
        record = {_RECORD_KEY: name, **_pack(vars(value), shared)}
        return shared.setdefault(value, record) if is_shared else record
    return pack_foreign(value, partial(_pack, shared=shared)) if is_foreign(value) else value


def _unpack(value: Any, version: int, shared: dict[int, object]) -> Any:
    if is_packed(value) or is_foreign(value):
        return unpack_foreign(value, partial(_unpack, version=version, shared=shared))
    if type(value) in (list, tuple):
        return type(value)(_unpack(item, version, shared) for item in value)
    if type(value) is not dict:
        return value
    if id(value) in shared:
        return shared[id(value)]
    fields = {key: _unpack(item, version, shared) for key, item in value.items()}
    if (name := fields.pop(_RECORD_KEY, None)) is None:
        return fields
    if version < FORMAT_VERSION:
        name, fields = migrations().upgrade_record(name, fields)
    if name is None:
        return fields
    record: Any = object.__new__(*record_classes()[name])
    getattr(record, "__setstate__", vars(record).update)(fields)
    return shared.setdefault(id(value), record) if name == _SHARED else record
