"""The format of saved estimators.

An estimator is pickled as plain data under a format version. The package's private records
become tagged dicts, so saved files name no private class and those are free to move.

To change what is saved, raise `FORMAT_VERSION`, convert older states, and add a fixture of the
new format beside the old ones in the tests. An estimator converts its own in `_upgrade`, and a
record with `formerly` or in `__setstate__`.
A new parameter, or a new field with a default, needs neither.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

from ._saving_foreign import is_foreign, is_packed, pack_foreign, unpack_foreign

FORMAT_VERSION = 3
_VERSION_KEY = "format_version"
_RECORD_KEY = "__record__"
_RECORDS: dict[str, type] = {}
_RENAMED: dict[type, dict[str, str]] = {}

Record = TypeVar("Record", bound=type)


def saved(cls: Record) -> Record:
    """Mark a dataclass as part of the format: its name and its fields are then fixed."""
    _RECORDS[cls.__name__] = cls
    return cls


def formerly(name: str | None = None, /, **fields: str) -> Callable[[Record], Record]:
    """Let a saved record be read under its earlier `name`, and its fields as ``old="new"``."""

    def register(cls: Record) -> Record:
        _RECORDS[name or cls.__name__], _RENAMED[cls] = cls, fields
        return cls

    return register


def pack_state(attributes: dict[str, Any]) -> dict[str, Any]:
    return {_VERSION_KEY: FORMAT_VERSION, **_pack(attributes)}


def unpack_state(state: dict[str, Any]) -> tuple[dict[str, Any], int]:
    """Return the attributes, and the version of the format that they were saved in."""
    state = dict(state)
    _check_version(version := state.pop(_VERSION_KEY))
    return _unpack(state), version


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


def _pack(value: Any) -> Any:
    if _RECORDS.get(type(value).__name__) is type(value):
        return {_RECORD_KEY: type(value).__name__, **_pack(vars(value))}
    if is_foreign(value):
        return pack_foreign(value, _pack)
    if type(value) is dict:
        return {key: _pack(item) for key, item in value.items()}
    return type(value)(map(_pack, value)) if type(value) in (list, tuple) else value


def _unpack(value: Any) -> Any:
    if is_packed(value) or is_foreign(value):
        return unpack_foreign(value, _unpack)
    if type(value) is not dict:
        return type(value)(map(_unpack, value)) if type(value) in (list, tuple) else value
    fields = {key: _unpack(item) for key, item in value.items() if key != _RECORD_KEY}
    if _RECORD_KEY not in value:
        return fields
    record: Any = object.__new__(_RECORDS[value[_RECORD_KEY]])
    renamed = _RENAMED.get(type(record), {})
    fields = {renamed.get(key, key): item for key, item in fields.items()}
    getattr(record, "__setstate__", vars(record).update)(fields)
    return record
