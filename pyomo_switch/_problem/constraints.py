"""Constraints, checked and cut into single comparisons. Each end of a bound is one of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError
from pyomo_switch._problem import arrays
from pyomo_switch._problem.compiler import Compiler
from pyomo_switch._problem.dependence import Slots, dependence
from pyomo_switch._problem.formula import Formula
from pyomo_switch._problem.kinks import with_kinks
from pyomo_switch._problem.parts import Constraint
from pyomo_switch._problem.rules import index_of_mode
from pyomo_switch._problem.terms import Algebra, Expressions, Given


class Where(Enum):
    POINTS = auto()  # at x[1] ... x[K]
    STEPS = auto()  # on each step, with the state at its start
    END = auto()  # at x[K]


@dataclass(frozen=True, eq=False)
class Requirement:
    """One row: left <= right, or left == right. `_core/rows.py` reads it on a step."""

    key: str  # "bounds.NAME" or "constraints[NUMBER]"
    text: str
    sides: Expressions
    equal: bool = False
    where: Where = Where.POINTS
    modes: tuple[int, ...] | None = None  # under which it applies; None is all
    soft: float | None = None
    tolerance: float | None = None
    mask: int | None = None  # the number of a series that is 1 where it applies, and else 0

    def difference(self, algebra: Algebra, x: np.ndarray, v: np.ndarray, given: Given) -> Any:
        left, right = self.sides.values(algebra, x, v, given)
        return left - right

    def excesses(self, difference: Any) -> list[Any]:
        """By how much each of its inequalities is passed. An equality is two."""
        room = self.tolerance or 0.0
        return [difference - room, -difference - room] if self.equal else [difference - room]

    def masked(self, value: Any, given: Given) -> Any:
        return value if self.mask is None else value * given[1 + self.mask]

    def passed_by(self, amount: float) -> str:
        """A clause for a message."""
        if self.key.startswith("bounds."):
            return f"{self.key.removeprefix('bounds.')} passes its bound by up to {amount:.3g}"
        return f"{self.key} ({self.text}) is broken by up to {amount:.3g}"

    def as_bound(self, slots: Slots) -> tuple[int, float, float] | None:
        """(state, min, max), if all that it does is keep one state to a range at every point."""
        left, right = self.sides.formula.outputs
        if self.where is not Where.POINTS or (self.soft, self.tolerance, self.mask) != (None,) * 3:
            return None
        if type(left) is int and left in slots.states and isinstance(right, float):
            return left, right if self.equal else -math.inf, right
        if type(right) is int and right in slots.states and isinstance(left, float):
            return right, left, left if self.equal else math.inf
        return None


def of_bound(name: str, state: int, low: float, high: float) -> Iterator[Requirement]:
    for limit, sign, sides in ((low, ">=", (low, state)), (high, "<=", (state, high))):
        if math.isfinite(limit):
            formula = Formula((), sides)
            yield Requirement(
                f"bounds.{name}", f"{name} {sign} {limit:.15g}", Expressions(formula, formula)
            )


def of_constraint(
    constraint: Constraint, key: str, compiler: Compiler, mode_names: Sequence[str]
) -> tuple[Constraint, list[Requirement]]:
    """The constraint with its fields checked, and what it requires."""
    source, comparisons = compiler.comparisons(constraint.require, f"{key}.require")
    at = None if constraint.at is None else arrays.choice(constraint.at, f"{key}.at", ["end"])
    soft, tolerance = constraint.soft, constraint.tolerance
    if soft is not None:
        soft = arrays.positive(soft, f"{key}.soft", or_zero=True)
    if tolerance is not None:
        tolerance = arrays.positive(tolerance, f"{key}.tolerance", or_zero=True)
    modes = _modes(constraint.mode, f"{key}.mode", mode_names)
    named = (compiler.chosen_on_steps(formula) for formula, _ in comparisons)
    on_steps = next(filter(None, named), None) or (modes and "a mode")
    if at and on_steps:
        raise InputError(
            f'{key}: found {on_steps} with at = "end", but x[K] comes after the last step; '
            "expected only states, t, series and parameters."
        )
    where = Where.END if at else Where.STEPS if on_steps else Where.POINTS
    slots, rows = compiler.slots, []
    text = source if isinstance(source, str) else "a function"
    for formula, equal in comparisons:
        sides = Expressions(formula, with_kinks(formula, slots, slots.chosen))
        rows.append(Requirement(key, text, sides, equal, where, modes, soft, tolerance))
    if not modes and not any(dependence(f, slots, slots.chosen).degree for f, _ in comparisons):
        raise InputError(f"{key}.require: found no state, input or switch in it; expected one.")
    return replace(constraint, require=source, at=at, soft=soft, tolerance=tolerance), rows


def _modes(given: Any, key: str, names: Sequence[str]) -> tuple[int, ...] | None:
    if given is None:
        return None
    listed = given if isinstance(given, list | tuple) and given else [given]
    return tuple(sorted({index_of_mode(names, name, key) for name in listed}))
