"""Recognising affine modes and quadratic costs in formulas, which opens them to exact methods."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.formula import Formula
from pyomo_switch._problem.terms import (
    Affine,
    Arithmetic,
    CostTerm,
    Dynamics,
    ScalarFormula,
    Squares,
    VectorFormula,
    square_root,
)


class _NotQuadratic(Exception):
    pass


@dataclass(frozen=True, eq=False)
class _Polynomial(Arithmetic):
    """linear @ z + the sum of weight * (left @ z) * (right @ z) over `products`."""

    linear: Array
    products: tuple[tuple[float, Array, Array], ...] = ()

    def lifted(self, other: Any) -> "_Polynomial":
        if isinstance(other, _Polynomial):
            return other
        return _Polynomial(np.append(np.zeros(len(self.linear) - 1), other))

    def __add__(self, other: Any) -> "_Polynomial":
        other = self.lifted(other)
        return _Polynomial(self.linear + other.linear, self.products + other.products)

    def __mul__(self, other: Any) -> "_Polynomial":
        if not isinstance(other, _Polynomial):
            scaled = tuple((other * weight, left, right) for weight, left, right in self.products)
            return _Polynomial(other * self.linear, scaled)
        if self.products or other.products:
            raise _NotQuadratic
        return _Polynomial(0 * self.linear, ((1.0, self.linear, other.linear),))


def _call(name: str, value: Any, second: Any = None) -> _Polynomial:
    if name == "div" and isinstance(second, float):
        return value * (1 / second)
    if name == "pow" and isinstance(second, float) and second in (1.0, 2.0):
        return value if second == 1 else value * value
    raise _NotQuadratic


def _expand(formula: Formula, variables: int) -> list[_Polynomial] | None:
    if formula.reads(range(variables, variables + 1)):  # time
        return None
    arguments = [_Polynomial(row) for row in np.eye(variables + 1)]
    try:
        with np.errstate(over="raise", invalid="raise"):
            return [arguments[0].lifted(value) for value in formula.run(_call, arguments)]
    except (_NotQuadratic, FloatingPointError):
        return None


def as_dynamics(formula: Formula, variables: int) -> Dynamics:
    rows = _expand(formula, variables)
    if rows is None or any(row.products for row in rows):
        return VectorFormula(formula)
    return Affine(np.array([row.linear for row in rows]))


def as_cost(formula: Formula, variables: int) -> CostTerm:
    expanded = _expand(formula, variables)
    with np.errstate(all="ignore"):
        factor = None if expanded is None else _factor(expanded[0])
    if factor is None or not np.isfinite(factor).all():
        return ScalarFormula(formula)
    return Squares(factor)


def _factor(polynomial: _Polynomial) -> Array | None:
    one = polynomial.lifted(1.0).linear
    linear = polynomial.linear
    products = [*polynomial.products]
    products.append((1.0, linear, one) if linear[:-1].any() else (linear[-1], one, one))
    if all(weight >= 0 and np.array_equal(left, right) for weight, left, right in products):
        # Written as a sum of squares: keep those, since expanding (x - 1e8)**2 loses x.
        rows = [np.sqrt(weight) * left for weight, left, _ in products if weight > 0]
        return np.array(rows).reshape(len(rows), len(one))
    weights, lefts, rights = map(np.array, zip(*products, strict=True))
    return square_root((weights[:, None] * lefts).T @ rights)
