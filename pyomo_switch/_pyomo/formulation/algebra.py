"""Formulas and schemes as Pyomo expressions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_switch._core import Symbolic
from pyomo_switch._core.algebra import Residual
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.formula import call_on_numbers
from pyomo_switch._pyomo.formulation.auxiliary import Helpers, Kinks
from pyomo_switch._pyomo.formulation.scaled import (
    Scaled,
    Sum,
    datum,
    lifted,
    over,
    size_of,
    weighted_sums,
)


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

    def affine(self, matrix: Array, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        rows, values = matrix.tolist(), [lifted(value) for value in (*x, *v, 1.0)]
        offsets = [(column, value.number) for column, value in enumerate(values) if value.number]
        numbers = [sum((row[c] * n for c, n in offsets if row[c]), 0.0) for row in rows]
        data = weighted_sums(rows, [value.data for value in values])
        variables = weighted_sums(rows, [value.variable for value in values])
        parts = zip(numbers, data, variables, strict=True)
        # Of the values in a hull, only those with a variable have been copied and carry `one`.
        return self.vector([Sum(*own, self._one if own[2] else None) for own in parts])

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
    """A function of variables. Its operands' sizes become a factor where f(s*x) = g(s)*f(x)."""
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
