"""Values of degree at most two in z, for reading matrices off formulas and off whole steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.formula import call_on_numbers
from pyomo_switch._problem.terms import Arithmetic


class NotQuadratic(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Polynomial(Arithmetic):
    """linear @ z + the sum of weight * (left @ z) * (right @ z) over `products`.

    The last entry of z is 1. Coefficients may have batch axes in front, as when they vary with
    the step.
    """

    linear: Array
    products: tuple[tuple[Any, Array, Array], ...] = ()

    __array_ufunc__ = None  # so that an array times a Polynomial comes here

    def lifted(self, other: Any) -> "Polynomial":
        if isinstance(other, Polynomial):
            return other
        linear = np.zeros((*np.shape(other), self.linear.shape[-1]))
        linear[..., -1] = other
        return Polynomial(linear)

    def __add__(self, other: Any) -> "Polynomial":
        other = self.lifted(other)
        return Polynomial(self.linear + other.linear, self.products + other.products)

    def __mul__(self, other: Any) -> "Polynomial":
        if not isinstance(other, Polynomial):
            scaled = tuple((other * weight, left, right) for weight, left, right in self.products)
            return Polynomial(np.asarray(other)[..., None] * self.linear, scaled)
        if self.products or other.products:
            raise NotQuadratic
        return Polynomial(np.zeros(self.linear.shape[-1]), ((1.0, self.linear, other.linear),))


def variables(count: int) -> list[Polynomial]:
    return [Polynomial(row) for row in np.eye(count, count + 1)]


def call_on_polynomials(name: str, *operands: Any) -> Any:
    if not any(isinstance(operand, Polynomial) for operand in operands):
        return call_on_numbers(name, *operands)
    first, last = operands[0], operands[-1]
    if name == "div" and not isinstance(last, Polynomial):
        return first * np.divide(1.0, last)
    if name == "pow" and not isinstance(last, Polynomial):
        if np.all(last == 1):
            return first
        if np.all(last == 2):
            return first * first
    raise NotQuadratic
