"""Reading the tables of a problem: its parts, and mappings from names to values."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from pyomo_switch._errors import InputError, require_known, shown
from pyomo_switch._problem import arrays
from pyomo_switch._problem.parts import Constraint, Horizon

_Part = TypeVar("_Part")
_REQUIRED = {
    Horizon: ("steps", "the number of steps"),
    Constraint: ("require", 'a comparison, such as "x1 + x2 <= 5"'),
}


class ReadOnly(Mapping[str, Any]):
    """Unlike MappingProxyType it can be pickled, which sweeps need."""

    def __init__(self, entries: dict[str, Any]) -> None:
        self._entries = entries

    def __getitem__(self, name: str) -> Any:
        return self._entries[name]

    def __iter__(self) -> Any:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return repr(self._entries)


def field_names(kind: Any) -> list[str]:
    return [each.name for each in dataclasses.fields(kind) if each.init]


def as_part(kind: type[_Part], value: Any, key: str = "") -> _Part:
    """A part, from itself or from a mapping of its fields."""
    key = key or kind.__name__.lower()
    if isinstance(value, kind):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"{key}: found {shown(value)}; expected a {kind.__name__} or a table.")
    require_known("key", value, field_names(kind), key)
    if (required := _REQUIRED.get(kind)) and required[0] not in value:
        raise InputError(f"{key}.{required[0]}: found nothing; expected {required[1]}.")
    return kind(**value)


def named_items(table: Any, key: str) -> list[tuple[str, str, Any]]:
    if not isinstance(table, Mapping):
        raise InputError(f"{key}: found {shown(table)}; expected a table of names.")
    items = [(arrays.name(name, key), f"{key}.{name}", value) for name, value in table.items()]
    refuse_repeats([name for name, _, _ in items], key)
    return items


def as_range(value: Any, key: str) -> tuple[float, float]:
    if isinstance(value, Mapping):
        require_known("key", value, ("min", "max"), key)
        value = (value.get("min"), value.get("max"))
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise InputError(f"{key}: found {shown(value)}; expected {{ min = ..., max = ... }}.")
    low = -math.inf if value[0] is None else arrays.number(value[0], f"{key}.min", infinite=True)
    high = math.inf if value[1] is None else arrays.number(value[1], f"{key}.max", infinite=True)
    if low > high or low == math.inf or high == -math.inf:
        raise InputError(f"{key}: found min {low:g} and max {high:g}; expected min <= max.")
    return low, high


def refuse_repeats(names: Sequence[str], among: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise InputError(f"{among}: found the name {shown(name)} twice; expected each once.")
        seen.add(name)
