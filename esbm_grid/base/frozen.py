"""Records whose arrays nobody can write, so that what was proven of them stays true."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any, TypeVar

import numpy as np

Record = TypeVar("Record")


def frozen(record: Record) -> Record:
    """An array, or a dataclass with all its arrays, as it is now. What is frozen is not copied."""
    value: Any = record
    if isinstance(value, np.ndarray):
        value = _frozen_array(value)
    elif hasattr(value, "is_frozen"):
        value = value.frozen()
    elif isinstance(value, list | tuple) and value and dataclasses.is_dataclass(value[0]):
        value = tuple(map(frozen, value))
    elif dataclasses.is_dataclass(value):
        changed = {name: new for name, old in _fields(value) if (new := frozen(old)) is not old}
        if changed:
            value = copy.copy(value)
            vars(value).update(changed)
    result: Record = value
    return result


def _frozen_array(values: Any) -> Any:
    owner = values.base if isinstance(values.base, np.ndarray) else values
    if not (values.flags.writeable or owner.flags.writeable):
        return values
    # An axis that only repeats a value stays so, and takes no memory.
    distinct = values[
        tuple(slice(None) if stride else slice(1) for stride in values.strides)
    ].copy()
    distinct.flags.writeable = False
    return distinct if distinct.shape == values.shape else np.broadcast_to(distinct, values.shape)


def lock(value: Any) -> None:
    """`frozen` in place, for arrays that nobody else holds."""
    if isinstance(value, np.ndarray):
        for each in (value, value.base):
            if isinstance(each, np.ndarray):
                each.flags.writeable = False
    elif hasattr(value, "is_frozen"):
        value._locked()
    elif dataclasses.is_dataclass(value):
        for _, part in _fields(value):
            lock(part)


def _fields(record: Any) -> list[tuple[str, Any]]:
    return [(each.name, getattr(record, each.name)) for each in dataclasses.fields(record)]


class Frozen:
    """For a frozen dataclass. Pickling and copying make arrays anew, which are locked again."""

    def _freeze(self) -> None:
        vars(self).update({name: frozen(value) for name, value in _fields(self)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for value in state.values():
            lock(value)
