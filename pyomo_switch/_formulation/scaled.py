"""Pyomo expressions that keep their size outside, as a factor.

A global solver gives each subexpression a variable of its own, with absolute tolerances. Dividing
a whole equation by its scale is therefore not enough: every part of it has to be near 1.
"""

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from pyomo_switch._problem.terms import Arithmetic


@dataclass(frozen=True, slots=True)
class Scaled(Arithmetic):
    """The value factor * unit * body: a float, an expression of Params or None, and about 1."""

    body: Any
    unit: Any = None
    unit_size: float = 1.0  # the unit's value when the model was built
    factor: float = 1.0

    @classmethod
    def of(cls, body: Any, unit: Any) -> "Scaled":
        return cls(body, unit, pyo.value(unit))

    def over(self, unit: Any = None, factor: float = 1.0) -> Any:
        """A plain Pyomo expression for this value divided by factor * unit."""
        ratio = self.factor / factor
        if self.unit is not unit:
            ratio = ratio if self.unit is None else ratio * self.unit
            ratio = ratio if unit is None else ratio / unit
        return ratio * self.body

    def __add__(self, other: Any) -> "Scaled":
        if not isinstance(other, Scaled):
            if not other:
                return self
            other = Scaled(1.0, factor=other)
        if abs(other.factor) * other.unit_size > 100 * abs(self.factor) * self.unit_size:
            return other + self
        factor = 1.0 if 0.01 <= abs(self.factor) <= 100 else self.factor  # 1 reads best
        body = self.over(self.unit, factor) + other.over(self.unit, factor)
        return Scaled(body, self.unit, self.unit_size, factor)

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Scaled):
            factor = self.factor * other
            return Scaled(self.body, self.unit, self.unit_size, factor) if factor else 0.0
        units = [each.unit for each in (self, other) if each.unit is not None]
        unit = units[0] * units[1] if len(units) == 2 else next(iter(units), None)
        size, factor = self.unit_size * other.unit_size, self.factor * other.factor
        return Scaled(self.body * other.body, unit, size, factor) if factor else 0.0

    def squared(self) -> Any:
        product = self * self
        if not isinstance(product, Scaled):
            return product
        return Scaled(self.body**2, product.unit, product.unit_size, product.factor)


def over(value: Any, unit: Any = None) -> Any:
    """A Scaled value or a number, divided by `unit`, as a plain Pyomo expression."""
    if isinstance(value, Scaled):
        return value.over(unit)
    return float(value) if unit is None else float(value) / unit
