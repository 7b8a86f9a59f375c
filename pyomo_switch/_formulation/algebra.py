"""Formulas and schemes as Pyomo expressions."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_switch._discretization import Symbolic
from pyomo_switch._discretization.algebra import Residual
from pyomo_switch._formulation.scaled import Scaled, over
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
            try:
                value = float(pyo.value(start, exception=False))
            except (ArithmeticError, TypeError, ValueError):  # outside a function's domain
                value = 1.0
            variable.set_value(value if abs(value) < 1e15 else 1.0, skip_validation=True)


class StepAlgebra(Symbolic):
    """Works on Scaled values, and gives each state inside a step its own variable.

    Written out, a Runge-Kutta step grows exponentially with its stages.
    """

    def __init__(self, helpers: Helpers, scales: list[Any]) -> None:
        self._helpers, self._scales = helpers, scales

    def call(self, name: str, *operands: Any) -> Any:
        first, last = operands[0], operands[-1]
        if isinstance(first, Scaled) and isinstance(last, float):
            if name == "div":
                return first * (1 / last)
            if name == "pow" and last == 2:
                return first.squared()
        value = call_on_pyomo(name, *map(over, operands))
        return value if isinstance(value, float) else Scaled(value)

    def keep(self, state: np.ndarray) -> np.ndarray:
        return self.solve(lambda kept: kept - state, state)

    def solve(self, residual: Residual, guess: np.ndarray) -> np.ndarray:
        scales = self._scales * (len(guess) // len(self._scales))
        unknowns = self.vector(
            [
                Scaled.of(self._helpers.add(over(value, scale)), scale)
                for scale, value in zip(scales, guess, strict=True)
            ]
        )
        for scale, error in zip(scales, residual(unknowns), strict=True):
            self._helpers.constraints.add(over(error, scale) == 0)
        return unknowns
