"""Switching rules, checked and with modes as indices."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._problem.arrays import listed, name, whole
from pyomo_switch._problem.parts import Switching


@dataclass(frozen=True, eq=False)
class Rules:
    dwell: NDArray[np.int64]  # [mode]: steps that it runs once entered
    allowed: NDArray[np.bool_]  # [from, to]; the diagonal is always true
    max_switches: int | None
    initial_mode: int | None

    @cached_property
    def any(self) -> bool:
        """Whether some schedule could break a rule."""
        return bool(self.dwell.max() > 1 or not self.allowed.all() or self.max_switches is not None)


def read_rules(switching: Switching, names: Sequence[str], own_dwell: Sequence[Any]) -> Rules:
    """`own_dwell` holds each mode's own min_dwell, or None."""

    def index(value: Any, key: str) -> int:
        if name(value, key) not in names:
            raise InputError(f"{key}: {unknown_name('mode', value, names)}")
        return names.index(name(value, key))

    def steps(value: Any, key: str) -> int:
        return max(1, whole(value, key, 0, unit=" of steps (not a time)"))

    common = steps(switching.min_dwell, "switching.min_dwell")
    dwell = [
        common if own is None else steps(own, f"modes[{mode + 1}].min_dwell")
        for mode, own in enumerate(own_dwell)
    ]
    allowed = np.ones((len(names), len(names)), dtype=bool)
    key, expected = "switching.forbidden", 'pairs of different modes, as in [["1", "2"]]'
    for pair in listed(switching.forbidden, key, expected):
        ends = [index(end, key) for end in listed(pair, key, expected)]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise InputError(f"{key}: found {shown(pair)}; expected {expected}.")
        allowed[ends[0], ends[1]] = False
    limit, initial = switching.max_switches, switching.initial_mode
    return Rules(
        np.array(dwell, dtype=np.int64),
        allowed,
        None if limit is None else whole(limit, "switching.max_switches", 0),
        None if initial is None else index(initial, "switching.initial_mode"),
    )
