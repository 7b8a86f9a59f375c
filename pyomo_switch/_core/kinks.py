"""Which kinks of a model need no more than inequalities.

A model writes y = max(a, b) as y >= a and y >= b. That is exact if lowering y never makes the cost
higher or a constraint worse. Otherwise y must also be held down to a or b.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._budget import stop_if_overdue
from pyomo_switch._core.algebra import Residual, Symbolic
from pyomo_switch._core.intervals import Interval, Intervals, ends
from pyomo_switch._core.limits import limits_of
from pyomo_switch._core.program import Part, View, end_part, point_part, step_part
from pyomo_switch._core.start import Start, per_start
from pyomo_switch._core.steps import Steps
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.terms import Arithmetic

_RISING = ("max", "min", "exp", "log", "log10", "sqrt", "atan", "sinh", "tanh", "asin")


@dataclass(frozen=True, eq=False)
class Trend(Arithmetic):
    """A range, and the kinks with which the value may rise and may fall."""

    range: Any
    rises: frozenset[int] = frozenset()
    falls: frozenset[int] = frozenset()

    def __add__(self, other: Any) -> "Trend":
        other = _lifted(other)
        return Trend(self.range + other.range, self.rises | other.rises, self.falls | other.falls)

    def __mul__(self, other: Any) -> "Trend":
        other = _lifted(other)
        both = self.times(other.range, 0.0) + other.times(self.range, 0.0)
        return Trend(self.range * other.range, both.rises, both.falls)

    def times(self, slope: Any, result: Any) -> "Trend":
        """The trend of a result whose slope in this value lies in a range."""
        low, high = ends(slope)
        none: frozenset[int] = frozenset()
        rises = (self.rises if high > 0 else none) | (self.falls if low < 0 else none)
        falls = (self.falls if high > 0 else none) | (self.rises if low < 0 else none)
        return Trend(result, rises, falls)


def _lifted(value: Any) -> Trend:
    return value if isinstance(value, Trend) else Trend(value)


_EITHER = Interval(-1.0, 1.0)


class Trends(Symbolic):
    """Numbers the kinks as it meets them. Those in `unsafe` need more than inequalities."""

    lifts_kinks = True

    def __init__(self) -> None:
        self._ranges = Intervals()
        self.highest: list[float] = []
        self.apart: list[float] = []
        self.unsafe: set[int] = set()

    def call(self, name: str, *operands: Any) -> Trend:
        first, last = _lifted(operands[0]), _lifted(operands[-1])
        ranges = [_lifted(operand).range for operand in operands]
        result = self._ranges.call("max" if name == "larger" else name, *ranges)
        both = first + last
        if name == "larger":
            self.highest.append(ends(result)[1])
            self.apart.append(max(map(abs, ends(first.range - last.range))))
            return Trend(result, both.rises | {len(self.highest) - 1}, both.falls)
        if name in _RISING:
            return both.times(1.0, result)
        if not (last.rises or last.falls) and name == "div":
            return first.times(last.range, result)
        if name == "pow" and isinstance(last.range, float) and last.range > 0:
            return first.times(1.0 if ends(first.range)[0] >= 0 else _EITHER, result)
        return both.times(_EITHER, result)

    def keep(self, state: np.ndarray) -> np.ndarray:
        self.pin(state)
        return state

    def solve(self, residual: Residual, guess: np.ndarray) -> np.ndarray:
        unknowns = self.vector([Trend(Interval(-np.inf, np.inf))] * len(guess))
        self.pin(residual(unknowns))
        return unknowns

    def pin(self, values: Any) -> None:
        for value in map(_lifted, values):
            self.unsafe |= value.rises | value.falls

    def take(self, part: Part) -> None:
        self.pin([*(part.following or ()), *(row.value for row in part.rows if row.equal)])
        for value in (part.cost, *(row.value for row in part.rows)):
            self.unsafe |= _lifted(value).falls


@dataclass(frozen=True, eq=False)
class KnownKinks:
    """In the order of each step's `step_part` and `point_part`, and then of `end_part`."""

    held_down: np.ndarray  # whether inequalities are not enough
    highest: np.ndarray  # the most that each can be
    apart: np.ndarray  # and that its sides can differ by


def has_kinks(steps: Steps) -> bool:
    core = steps.core
    terms: list[Any] = [core.terminal, *core.step_costs]
    terms += core.motions + [each.sides for each in core.general]
    lifted = any(
        getattr(term, "kinked", None) is not getattr(term, "formula", None) for term in terms
    )
    return lifted or any(each.soft is not None for each in core.general)


@per_start
def kinks_of(steps: Steps, start: Start) -> KnownKinks:
    """For any states within the bounds."""
    limits, shape = limits_of(steps, start), (steps.count + 1, steps.states)
    ends = np.minimum(limits.lower, start.x), np.maximum(limits.upper, start.x)
    return kinks_within(steps, start, *(np.broadcast_to(end, shape) for end in ends))


@np.errstate(all="ignore")
def kinks_within(steps: Steps, start: Start, lower: Array, upper: Array) -> KnownKinks:
    """For each x[k] between lower[k] and upper[k]."""
    algebra = Trends()

    def box(low: Any, high: Any) -> np.ndarray:
        return algebra.vector([Trend(each) for each in Intervals().box(low, high)])

    if has_kinks(steps):
        x, v = box(lower[0], upper[0]), box(*steps.core.input_limits)
        positions = steps.combinations.means([Trend(Interval(0, 1))] * steps.combinations.width)
        points, origin = steps.at_points(start).T.tolist(), [0.0] * steps.states
        for k, at in enumerate(steps.on_steps(start).T.tolist(), start=1):
            stop_if_overdue()
            algebra.take(step_part(steps, View(algebra, x, v, positions), at, origin))
            x = box(lower[k], upper[k])
            algebra.take(point_part(steps, algebra, x, points[k]))
        algebra.take(end_part(steps, algebra, x, points[-1]))
    held_down = np.isin(np.arange(len(algebra.highest)), list(algebra.unsafe))
    return KnownKinks(held_down, np.array(algebra.highest), np.array(algebra.apart))
