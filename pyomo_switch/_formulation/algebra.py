"""Formulas and schemes as Pyomo expressions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_switch._discretization import Symbolic
from pyomo_switch._discretization.algebra import Residual
from pyomo_switch._discretization.kinks import Kinks as KnownKinks
from pyomo_switch._formulation.scaled import Scaled, Sum, datum, lifted, over, size_of, value_or
from pyomo_switch._problem.formula import call_on_numbers


def call_on_pyomo(name: str, *operands: Any) -> Any:
    if all(isinstance(operand, int | float) for operand in operands):
        with np.errstate(all="ignore"):
            return float(call_on_numbers(name, *operands))
    first, last = operands[0], operands[-1]
    if name == "div":
        return first / last
    if name == "pow":
        return first ** (int(last) if isinstance(last, float) and last.is_integer() else last)
    if name in ("min", "max"):
        return (first + last + (1 if name == "max" else -1) * abs(first - last)) / 2
    return abs(first) if name == "abs" else getattr(pyo, name)(first)


class Helpers:
    """Variables that stand for an expression, and can be started from its value."""

    def __init__(self, variables: pyo.VarList, constraints: pyo.ConstraintList) -> None:
        self._variables, self.constraints = variables, constraints
        self._starts: list[tuple[Any, Any]] = []

    def add(self, start: Any) -> Any:
        variable = self._variables.add()
        self._starts.append((variable, start))
        return variable

    def initialize(self) -> None:
        for variable, start in self._starts:
            value = value_or(start, 1.0)
            variable.set_value(value if abs(value) < 1e15 else 1.0, skip_validation=True)


class Kinks:
    """Each max(a, b) as a variable above both sides, and where that is not enough, held down.

    It is held below a mean of the two sides, with a share that the solver chooses. Only the
    larger side can then be met, whether or not the share is an integer. If `linear`, a binary share
    lifts the limit of one side or the other instead.
    """

    def __init__(self, block: pyo.Block, binary: bool) -> None:
        block.kink = pyo.VarList(doc="the value of a min, max or abs, scaled")
        block.kink_side = pyo.VarList(domain=pyo.Binary if binary else pyo.UnitInterval)
        block.kink_above, block.kink_down = pyo.ConstraintList(), pyo.ConstraintList()
        self._block, self.linear = block, False
        block.kink_apart = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals)
        self._made: list[tuple[Any, float, Any, Any]] = []  # variable, scale, the scaled sides
        self._down: dict[int, tuple[Any, list[Any]]] = {}

    def __len__(self) -> int:
        return len(self._made)

    def add(self, first: Any, second: Any) -> Scaled:
        scale = max(size_of(first), size_of(second)) or 1.0
        variable, sides = self._block.kink.add(), [over(side, scale) for side in (first, second)]
        for side in sides:
            self._block.kink_above.add(variable >= side)
        self._made.append((variable, scale, sides[0], sides[1]))
        return Scaled(variable, factor=scale)

    def settle(self, known: KnownKinks) -> None:
        block = self._block
        for number, (variable, scale, first, second) in enumerate(self._made):
            top, apart = max(known.highest[number] / scale, 0.0) + 1, known.apart[number] / scale
            variable.setub(float(top) if top < 1e9 else None)
            if known.held_down[number] and number not in self._down:
                share, block.kink_apart[number] = block.kink_side.add(), 0.0
                limits = [second + share * (first - second)]
                if self.linear and apart < 1e6:
                    lift = block.kink_apart[number]
                    limits = [first + lift * (1 - share), second + lift * share]
                self._down[number] = (
                    share,
                    [block.kink_down.add(variable <= most) for most in limits],
                )
            if number in self._down:
                block.kink_apart[number] = float(min(apart, 1e12))
                for row in self._down[number][1]:
                    row.activate() if known.held_down[number] else row.deactivate()

    def initialize(self) -> None:
        for number, (variable, _, *sides) in enumerate(self._made):
            first, second = (value_or(side, 0.0) for side in sides)
            value = max(first, second)
            variable.set_value(value if math.isfinite(value) else 0.0, skip_validation=True)
            if number in self._down:
                self._down[number][0].set_value(int(first >= second))


class StepAlgebra(Symbolic):
    """Works on Sums, and gives each state inside a step its own variable.

    Written out, a Runge-Kutta step grows exponentially with its stages.
    """

    lifts_kinks = True

    def __init__(
        self,
        helpers: Helpers,
        kinks: Kinks,
        origin: Sequence[float],
        scales: list[Any],
        named: Any = None,
        one: Any = None,
    ) -> None:
        """With `named`, an indexed Expression, explicit stages go there and get no variables."""
        self._helpers, self._kinks, self._one = helpers, kinks, one
        self._origin, self._scales, self._named = list(origin), scales, named

    def under(self, one: Scaled) -> "StepAlgebra":
        """For values whose constants are multiplied by `one`."""
        return StepAlgebra(self._helpers, self._kinks, self._origin, self._scales, None, one)

    def call(self, name: str, *operands: Any) -> Any:
        values = [lifted(operand) for operand in operands]
        first, last = values[0], values[-1]
        if name == "larger":
            sides = (Sum(one=self._one) + value for value in values)
            return Sum(variable=self._kinks.add(*sides), one=self._one)
        if not any(value.data or value.variable for value in values):
            return call_on_pyomo(name, *(value.number for value in values))
        if name == "div" and not (last.data or last.variable):
            return first * (1 / last.number)
        if name == "div" and not last.variable:
            return first * datum(1 / over(last))
        if name == "pow" and not (last.data or last.variable) and last.number == 2:
            return first.like(first.joined().squared())
        if not any(value.variable for value in values):
            return datum(call_on_pyomo(name, *map(over, values)))
        if name in ("min", "max"):
            values = [Sum(one=self._one) + value for value in values]
        return Sum(variable=_of_variables(name, values), one=self._one)

    def keep(self, state: np.ndarray) -> np.ndarray:
        if self._named is None:
            return self.solve(lambda kept: kept - state, state)
        kept = []
        for origin, scale, value in zip(self._origin, self._scales, state, strict=True):
            self._named[index := len(self._named)] = over(value - origin, scale)
            kept.append(Sum(origin, variable=Scaled.of(self._named[index], scale)))
        return self.vector(kept)

    def solve(self, residual: Residual, guess: np.ndarray) -> np.ndarray:
        copies = len(guess) // len(self._scales)
        scales, unknowns = self._scales * copies, []
        for origin, scale, value in zip(self._origin * copies, scales, guess, strict=True):
            variable = self._helpers.add(over(Sum(-origin, one=self._one) + value, scale))
            unknowns.append(Sum(origin, variable=Scaled.of(variable, scale), one=self._one))
        for scale, error in zip(scales, residual(self.vector(unknowns)), strict=True):
            self._helpers.constraints.add(over(error, scale) == 0)
        return self.vector(unknowns)


def _of_variables(name: str, values: list[Sum]) -> Scaled:
    """Where a function lets the size of its operands out, they keep it outside."""
    sizes = [size_of(value) or 1.0 for value in values]
    power = {"sqrt": 0.5, "abs": 1.0, "min": 1.0, "max": 1.0}.get(name)
    if name == "pow" and not (values[1].data or values[1].variable):
        power, sizes[1] = values[1].number, 1.0
    elif name in ("min", "max"):
        sizes = [max(size_of(value) for value in values)] * 2
    sizes = [1.0 if 0.01 <= size <= 100 else size for size in sizes]
    with np.errstate(all="ignore"):
        factor = sizes[0] / sizes[1] if name == "div" else float(np.power(sizes[0], power or 0.0))
    if (power is None and name != "div") or not 1e-200 < factor < 1e200:
        factor, sizes = 1.0, [1.0] * len(values)
    return Scaled(call_on_pyomo(name, *map(over, values, sizes)), factor=factor)
