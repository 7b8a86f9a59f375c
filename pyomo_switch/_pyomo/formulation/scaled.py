"""Pyomo expressions that keep their size outside, as a factor.

A global solver gives each subexpression a variable of its own, with absolute tolerances. Dividing
a whole equation by its scale is therefore not enough: every part of it has to be near 1.
"""

import math
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from pyomo_switch._problem.terms import Arithmetic


# Neither class is ever changed. They are not frozen, as that makes each far slower to create.
@dataclass(slots=True)
class Scaled(Arithmetic):
    """The value factor * unit * body.

    `factor` is a float, `unit` an expression of Params or None, and `body` an expression near 1.
    """

    body: Any
    unit: Any = None
    unit_size: float = 1.0  # the unit's value when the model was built
    factor: float = 1.0

    @classmethod
    def of(cls, body: Any, unit: Any) -> "Scaled":
        if isinstance(unit, float):
            return cls(body, factor=unit)
        return cls(body, unit, pyo.value(unit))

    def over(self, unit: Any = None, factor: float = 1.0) -> Any:
        """A plain Pyomo expression for this value divided by factor * unit."""
        ratio = self.factor / factor
        if self.unit is not unit:
            ratio = ratio if self.unit is None else ratio * self.unit
            ratio = ratio if unit is None else ratio / unit
        return self.body if type(ratio) is float and ratio == 1 else ratio * self.body

    def __add__(self, other: Any) -> "Scaled":
        if not isinstance(other, Scaled):
            if not other:
                return self
            other = Scaled(1.0, factor=other)
        if abs(other.factor) * other.unit_size > 100 * abs(self.factor) * self.unit_size:
            return other + self
        factor = _outside(self.factor)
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


@dataclass(slots=True)
class Sum(Arithmetic):
    """A value in three parts: a number, an expression of Params, and one of variables.

    Kept apart, large numbers cancel before they can set the size of the rest. `one` is what the
    first two are multiplied by when the parts are joined: see `hull`.
    """

    number: float = 0.0
    data: Any = 0.0  # Scaled, or 0.0
    variable: Any = 0.0
    one: Any = None

    def __add__(self, other: Any) -> "Sum":
        if not isinstance(other, Sum):
            return Sum(self.number + float(other), self.data, self.variable, self.one)
        data, variable = _plus(self.data, other.data), _plus(self.variable, other.variable)
        one = other.one if self.one is None else self.one
        return Sum(self.number + other.number, data, variable, one)

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Sum):
            by = float(other)
            if not by:
                return 0.0
            return Sum(self.number * by, self.data * by, self.variable * by, self.one)
        for first, second in ((self, other), (other, self)):
            if not (second.data or second.variable):
                return first * second.number
        for first, second in ((self, other), (other, self)):
            if not second.variable:
                by = second.constant
                return Sum(0.0, first.constant * by, first.variable * by, first.one)
        return Sum(variable=self.joined() * other.joined(), one=self.one)

    @property
    def constant(self) -> Any:
        return self.data + self.number

    def joined(self) -> Any:
        """As one Scaled value or a number."""
        return _plus(self.variable, self.constant if self.one is None else self.constant * self.one)

    def like(self, value: Any) -> "Sum":
        """A function of this value, given as Scaled."""
        return Sum(variable=value, one=self.one) if self.variable else Sum(data=value)


def _plus(first: Any, second: Any) -> Any:
    """Most parts are 0.0, and a model of many steps adds millions of them."""
    return first + second if first and second else first or second


def _outside(factor: float) -> float:
    """The factor of a sum whose leading term has this one. 1 prints best."""
    return 1.0 if 0.01 <= abs(factor) <= 100 else factor


def weighted_sums(rows: list[list[float]], values: list[Any]) -> list[Any]:
    """rows @ values, for values that are Scaled or 0.0.

    Adding the terms one by one gives the same, but takes most of the time to build a large model.
    """
    used = [(column, value) for column, value in enumerate(values) if value]
    sums: list[Any] = []
    for row in rows:
        terms = [(row[column] * value.factor, value) for column, value in used if row[column]]
        sizes = [abs(factor) * value.unit_size for factor, value in terms]
        if not any(sizes):
            sums.append(0.0)
            continue
        least = max(sizes) / 100
        factor, lead = next(t for t, size in zip(terms, sizes, strict=True) if not size < least)
        factor, unit = _outside(factor), lead.unit
        bodies = [
            own / factor * value.body
            if value.unit is unit
            else Scaled(value.body, value.unit, factor=own).over(unit, factor)
            for own, value in terms
        ]
        body = pyo.quicksum(bodies) if bodies[1:] else bodies[0]
        sums.append(Scaled(body, unit, lead.unit_size, factor))
    return sums


def lifted(value: Any) -> Sum:
    return value if isinstance(value, Sum) else Sum(float(value))


def size_of(value: Any) -> float:
    value = lifted(value).joined()
    return abs(value.factor) * value.unit_size if isinstance(value, Scaled) else abs(value)


def datum(expression: Any, size: float | None = None) -> Sum:
    """An expression of Params, whose size is that of its present value unless given."""
    if size is None:
        size = abs(value_or(expression, 1.0))
    size = size if 0 < size < math.inf and not 0.01 <= size <= 100 else 1.0
    return Sum(data=Scaled(expression / size, factor=size))


def value_or(expression: Any, fallback: float) -> float:
    try:
        return float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):  # outside a function's domain
        return fallback


def over(value: Any, unit: Any = None) -> Any:
    """A Sum, a Scaled value or a number, divided by `unit`, as a plain Pyomo expression."""
    value = value.joined() if isinstance(value, Sum) else value
    if isinstance(value, Scaled):
        return value.over(unit)
    return float(value) if unit is None else float(value) / unit
