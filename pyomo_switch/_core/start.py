"""Where a horizon begins: all that changes from one MPC sample to the next."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar

from pyomo_switch._problem import Held
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.series import Series

_Owner = TypeVar("_Owner")
_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class Start:
    x: Array
    time: float
    held: tuple[Held, ...]  # for each switch
    series: Mapping[str, Series]
    _known: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """What is known of it stays in this process."""
        return Start, (self.x, self.time, self.held, self.series)


def per_start(work: Callable[[_Owner, Start], _Value]) -> Callable[[_Owner, Start], _Value]:
    """Do the work once for each start, and keep its result for as long as the start lives."""

    @wraps(work)
    def once(owner: _Owner, start: Start) -> _Value:
        key = (work, owner)
        if key not in start._known:
            start._known[key] = work(owner, start)
        return start._known[key]

    return once
