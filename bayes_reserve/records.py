"""Frozen records that own their stored form."""

import types
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self, TypeAliasType, Union, get_args, get_origin, get_type_hints


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """Stored as a dict of its fields, so renaming one changes the fit's format.

    A new field needs a default that gives what older fits meant. For any other change, override `from_stored`.
    """

    def to_stored(self) -> dict[str, Any]:
        """Dicts, lists, numbers, text and arrays alone."""
        return {field.name: _stored(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        kinds = get_type_hints(cls)
        return cls(**{name: _restored(value, kinds[name]) for name, value in stored.items() if name in kinds})


def _stored(value: Any) -> Any:
    if isinstance(value, Record):
        return value.to_stored()
    if isinstance(value, Mapping):
        return {key: _stored(item) for key, item in value.items()}
    return [_stored(item) for item in value] if isinstance(value, list | tuple) else value


def _restored(value: Any, kind: Any) -> Any:
    """Only the field's annotation chooses a class, never the file."""
    kind = kind.__value__ if isinstance(kind, TypeAliasType) else kind
    if get_origin(kind) in (Union, types.UnionType):
        containers = [option for option in get_args(kind) if _holds(option, value)]
        return _restored(value, containers[0]) if containers else value
    if not _holds(kind, value):
        return value
    if get_origin(kind) is None:
        return kind.from_stored(value)
    if isinstance(value, Mapping):
        return {key: _restored(item, get_args(kind)[1]) for key, item in value.items()}
    items = [_restored(item, get_args(kind)[0]) for item in value]
    return tuple(items) if get_origin(kind) is tuple else items


def _holds(kind: Any, value: Any) -> bool:
    """Whether a stored dict or list is one of this kind."""
    origin = get_origin(kind)
    if isinstance(value, Mapping):
        return origin in (dict, Mapping) or (isinstance(kind, type) and issubclass(kind, Record))
    return isinstance(value, list) and origin in (list, tuple)
