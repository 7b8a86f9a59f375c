"""Intervals by the thousand, for piecewise affine and quadratic formulas. NaN means unknown.

A `Span` is an `Interval` on arrays. They are two classes since NumPy is slow on single numbers.
"""

from typing import Any

import numpy as np

from pyomo_switch._core.algebra import Symbolic
from pyomo_switch._core.intervals import OUTWARD
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.formula import call_on_numbers
from pyomo_switch._problem.terms import Arithmetic


class Span(Arithmetic):
    __slots__ = ("high", "low")
    __array_ufunc__ = None  # so that an array times a Span comes here

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.high = low - OUTWARD * np.abs(low), high + OUTWARD * np.abs(high)

    def __add__(self, other: Any) -> "Span":
        if isinstance(other, int | float) and not other:
            return self
        low, high = span_ends(other)
        return Span(self.low + low, self.high + high)

    def __mul__(self, other: Any) -> "Span":
        if isinstance(other, int | float):
            ends = other * self.low, other * self.high
            return self if other == 1 else Span(*(ends if other > 0 else ends[::-1]))
        products = [a * b for a in (self.low, self.high) for b in span_ends(other)]
        return Span(np.min(products, axis=0), np.max(products, axis=0))


def span_ends(value: Any) -> tuple[Any, Any]:
    return (value.low, value.high) if isinstance(value, Span) else (value, value)


class _Spans(Symbolic):
    def box(self, low: Array, high: Array) -> np.ndarray:
        return self.vector(list(map(Span, low, high)))

    def call(self, name: str, *operands: Any) -> Any:
        if not any(isinstance(operand, Span) for operand in operands):
            return call_on_numbers(name, *operands)
        first, last = operands[0], operands[-1]
        if name in ("min", "max"):
            pairs = zip(span_ends(first), span_ends(last), strict=True)
            return Span(*(call_on_numbers(name, *pair) for pair in pairs))
        if name == "div":
            return first * np.divide(1.0, last)
        if name == "pow" and last == 1:
            return first
        least = np.maximum(np.maximum(first.low, -first.high), 0.0)
        size = Span(least, np.maximum(-first.low, first.high))
        assert name == "abs" or (name == "pow" and last == 2), name
        return size if name == "abs" else size * size


SPANS = _Spans()
