"""A switch and its rules, checked and with values as indices. The modes are one such switch."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._problem import arrays
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.limits import MAX_MODES
from pyomo_switch._problem.parts import Mode, Switch, Switching

NO_LIMIT = 10**15  # steps


@dataclass(frozen=True)
class Held:
    """Where a switch stands before a step, and for how many steps it has."""

    value: int | None = None
    steps: int = 0


@dataclass(frozen=True, eq=False)
class Rules:
    key: str  # the table that gives them: "switching" or "switches.NAME"
    labels: tuple[Any, ...]  # the modes' names, or the switch's values
    min_dwell: NDArray[np.int64]  # [value]: steps in a row
    max_dwell: NDArray[np.int64]
    allowed: NDArray[np.bool_]  # [from, to]; the diagonal is always true
    max_switches: int | None
    held: Held  # before step 0
    costs: Array  # [from, to]; the diagonal is zero
    # Whether a start may hold any value for no whole step, as a controller's that is called early.
    may_be_unserved: bool = False

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def in_force(self) -> tuple[str, ...]:
        """The rules that some schedule could break."""
        present = {
            "min_dwell": self.min_dwell.max() > 1 or self.held == Held(self.held.value or 0, 0),
            "max_dwell": self.max_dwell.min() < NO_LIMIT,
            "max_switches": self.max_switches is not None,
            "forbidden": not self.allowed.all(),
        }
        return tuple(rule for rule, there in present.items() if there)

    @cached_property
    def priced(self) -> bool:
        return bool(self.costs.any())

    @cached_property
    def entry_costs(self) -> Array:
        """[value]: the least that it costs to change to it."""
        others = np.where(np.eye(len(self), dtype=bool), np.inf, self.costs)
        return others.min(axis=0) if len(self) > 1 else np.zeros(1)

    @cached_property
    def extra_costs(self) -> Array:
        """[from, to]: what a change costs beyond `entry_costs`."""
        return np.maximum(self.costs - self.entry_costs, 0.0)


def index_of_mode(names: Sequence[str], value: Any, key: str) -> int:
    if (name := arrays.name(value, key)) not in names:
        raise InputError(f"{key}: {unknown_name('mode', value, names)}")
    return names.index(name)


def rules_of_modes(switching: Switching, modes: Sequence[Mode], cost: Any = 0.0) -> Rules:
    """A mode's own dwell wins over that of `switching`."""
    names = tuple(str(mode.name) for mode in modes)
    index = partial(index_of_mode, names)
    dwells = {}
    for rule in ("min_dwell", "max_dwell"):
        dwells[rule] = _dwell(switching, rule, "switching", len(names), index)
        for number, mode in enumerate(modes):
            if (own := getattr(mode, rule)) is not None:
                dwells[rule][number] = _steps(own, f"modes[{number + 1}].{rule}")
    costs = _costs(cost, "cost.switch", len(names))
    return _rules("switching", names, switching, "initial_mode", index, costs, **dwells)


def rules_of_switch(switch: Switch, key: str) -> Rules:
    listed = list(switch.values) if isinstance(switch.values, range) else switch.values
    given = arrays.listed(listed, f"{key}.values", "a list of numbers")
    numbers = [_level(each, f"{key}.values") for each in given]
    if not 0 < len(set(numbers)) == len(numbers) <= MAX_MODES:
        raise InputError(
            f"{key}.values: found {shown(switch.values)}; expected 1 to {MAX_MODES} different "
            "numbers."
        )
    values = tuple(
        int(each) if each.is_integer() and abs(each) < 1e15 else each for each in numbers
    )

    def index(value: Any, where: str) -> int:
        if _level(value, where) not in numbers:
            raise InputError(f"{where}: found {shown(value)}; expected one of {shown(values)}.")
        return numbers.index(_level(value, where))

    dwells = {r: _dwell(switch, r, key, len(values), index) for r in ("min_dwell", "max_dwell")}
    costs = _costs(switch.cost, f"{key}.cost", len(values))
    return _rules(key, values, switch, "initial", index, costs, **dwells)


def _level(value: Any, key: str) -> float:
    return float(value) if isinstance(value, bool | np.bool_) else arrays.number(value, key)


def _rules(
    key: str,
    labels: tuple[Any, ...],
    part: Switching | Switch,
    initial_key: str,
    index: Callable[[Any, str], int],
    costs: Array,
    min_dwell: list[int],
    max_dwell: list[int],
) -> Rules:
    for label, least, most in zip(labels, min_dwell, max_dwell, strict=True):
        if least > most:
            raise InputError(
                f"{key}: found min_dwell {least} and max_dwell {most} for {shown(label)}; "
                "expected min_dwell <= max_dwell."
            )
    allowed = np.ones((len(labels), len(labels)), dtype=bool)
    where = f"{key}.forbidden"
    example = shown([[*labels, "2"][:2]]).replace("'", '"')
    expected = f"pairs of different {'modes' if key == 'switching' else 'values'}, as in {example}"
    for pair in arrays.listed(part.forbidden, where, expected):
        ends = [index(end, where) for end in arrays.listed(pair, where, expected)]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise InputError(f"{where}: found {shown(pair)}; expected {expected}.")
        allowed[ends[0], ends[1]] = False
    held = Held()
    if (initial := getattr(part, initial_key)) is not None:
        value = index(initial, f"{key}.{initial_key}")
        served = min_dwell[value] if part.served is None else part.served
        held = Held(value, arrays.whole(served, f"{key}.served", 0, unit=_IN_STEPS))
    elif part.served is not None:
        raise InputError(f"{key}.served: found no {initial_key} for it to count; give that too.")
    limit = part.max_switches
    limit = None if limit is None else arrays.whole(limit, f"{key}.max_switches", 0)
    least_steps, most_steps = (np.array(each, dtype=np.int64) for each in (min_dwell, max_dwell))
    return Rules(key, labels, least_steps, most_steps, allowed, limit, held, costs)


_IN_STEPS = " of steps (not a time)"


def _steps(value: Any, key: str) -> int:
    if key.endswith("min_dwell"):
        return max(1, arrays.whole(value, key, 0, unit=_IN_STEPS))
    if value is None or arrays.number(value, key, infinite=True) == math.inf:
        return NO_LIMIT
    return arrays.whole(value, key, 1, unit=_IN_STEPS)


def _dwell(
    part: Switching | Switch, rule: str, key: str, count: int, index: Callable[[Any, str], int]
) -> list[int]:
    """From one number, one for each value, or a table by value."""
    given, key = getattr(part, rule), f"{key}.{rule}"
    if isinstance(given, Mapping):
        by_index = {index(label, key): each for label, each in given.items()}
        given = [by_index.get(i, 1 if rule == "min_dwell" else None) for i in range(count)]
    if not (isinstance(given, list | tuple) or np.ndim(given)):
        return [_steps(given, key)] * count
    if len(given) != count:
        raise InputError(f"{key}: found {len(given)} numbers; expected one, or {count}.")
    return [_steps(each, key) for each in given]


def _costs(given: Any, key: str, count: int) -> Array:
    return read_cost(given, key, count) * (1 - np.eye(count))


def read_cost(given: Any, key: str, count: int) -> float | Array:
    """The cost of a change: one number, or a matrix [from][to]."""
    is_matrix = isinstance(given, list | tuple) or np.size(given) > 1
    if not (is_matrix or (isinstance(given, str) and "[" in given)):
        return arrays.positive(given, key, or_zero=True)
    costs = arrays.matrix(given, key, count, count)
    if (costs < 0).any() or np.diag(costs).any():
        raise InputError(
            f"{key}: found {shown(costs.tolist())}; expected a matrix [from][to] with zeros on its "
            "diagonal and no negative entry. The cost of staying is a running cost."
        )
    return costs
