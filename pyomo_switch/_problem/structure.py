"""Recognising affine modes and quadratic costs in formulas, which opens them to exact methods."""

import numpy as np

from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.dependence import Slots
from pyomo_switch._problem.formula import Formula
from pyomo_switch._problem.kinks import with_kinks
from pyomo_switch._problem.polynomials import (
    NotQuadratic,
    Polynomial,
    call_on_polynomials,
    variables,
)
from pyomo_switch._problem.terms import (
    Affine,
    CostTerm,
    Dynamics,
    ScalarFormula,
    Squares,
    VectorFormula,
    square_root,
)

_ROUNDING = 8 * float(np.finfo(float).eps)


def _expand(formula: Formula, slots: Slots) -> list[Polynomial] | None:
    """None unless every output is a polynomial in x and v with constant coefficients."""
    if formula.reads(slots.given):
        return None
    z = variables(slots.time.start)
    try:
        with np.errstate(over="raise", invalid="raise"):
            values = formula.run(call_on_polynomials, [*z, *[None] * len(slots.given)])
    except (NotQuadratic, FloatingPointError):
        return None
    return [z[0].lifted(value) for value in values]


def as_dynamics(formula: Formula, slots: Slots) -> Dynamics:
    rows = _expand(formula, slots)
    if rows is None or any(row.products for row in rows):
        return VectorFormula(formula, with_kinks(formula, slots, [*slots.inputs, *slots.switches]))
    return Affine(np.array([row.linear for row in rows]))


def as_cost(formula: Formula, slots: Slots) -> CostTerm:
    expanded = _expand(formula, slots)
    with np.errstate(all="ignore"):
        factor = None if expanded is None else _factor(expanded[0])
    if factor is None or not np.isfinite(factor).all():
        return ScalarFormula(formula, with_kinks(formula, slots, slots.chosen))
    return Squares(factor, formula)


def _factor(polynomial: Polynomial) -> Array | None:
    one = polynomial.lifted(1.0).linear
    linear = polynomial.linear
    products = [*polynomial.products]
    products.append((1.0, linear, one) if linear[:-1].any() else (linear[-1], one, one))
    if all(weight >= 0 and np.array_equal(left, right) for weight, left, right in products):
        # Written as a sum of squares: keep those, since expanding (x - 1e8)**2 loses x.
        rows = [np.sqrt(weight) * left for weight, left, _ in products if weight > 0]
        return np.array(rows).reshape(len(rows), len(one))
    return _completed_square(*map(np.array, zip(*products, strict=True)))


def _completed_square(weights: Array, lefts: Array, rights: Array) -> Array | None:
    """|R (z - centre)|^2 + least, if the cost has a least value that is not negative.

    The products are evaluated at the centre as they were written. Multiplied out around zero,
    their constants would swamp that value.
    """
    root = square_root((weights[:, None] * lefts[:, :-1]).T @ rights[:, :-1], _ROUNDING)
    if root is None or not len(root) or not np.isfinite(root).all():
        return None

    def slope(z: Array, left: Array, right: Array, weight: Array) -> Array:
        return ((weight * (left @ z)) @ right + (weight * (right @ z)) @ left)[:-1]

    unit = np.linalg.norm(root, axis=0)
    unit[unit == 0] = 1.0
    inverse = np.linalg.pinv(root / unit) / unit[:, None]
    z = np.eye(lefts.shape[1])[-1]
    for _ in range(3):  # Newton's method; the later rounds take out the rounding of the first
        z[:-1] -= inverse @ (inverse.T @ slope(z, lefts, rights, weights)) / 2
    sizes = np.abs(z), np.abs(lefts), np.abs(rights), np.abs(weights)
    if not (np.abs(slope(z, lefts, rights, weights)) <= _ROUNDING * slope(*sizes)).all():
        return None  # it falls for ever in some direction
    terms = weights * (lefts @ z) * (rights @ z)
    least = terms.sum()
    if not least >= -_ROUNDING * np.abs(terms).sum():
        return None
    rows = np.column_stack([root, -root @ z[:-1]])
    return np.vstack([rows, np.sqrt(least) * np.eye(len(z))[-1]]) if least > 0 else rows
