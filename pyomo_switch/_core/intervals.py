"""Interval arithmetic: a range that holds every value which a formula can take on a box."""

import math
from typing import Any

import numpy as np

from pyomo_switch._core.algebra import Residual, Symbolic
from pyomo_switch._problem.formula import FUNCTIONS
from pyomo_switch._problem.terms import Arithmetic

# The relative margin of every enclosure, for the rounding of each operation: a few units in the
# last place.
OUTWARD = 1e-15
_DOMAINS = {
    "sqrt": (0.0, math.inf),
    "log": (5e-324, math.inf),
    "log10": (5e-324, math.inf),
    "asin": (-1.0, 1.0),
    "acos": (-1.0, 1.0),
}


class Interval(Arithmetic):
    __slots__ = ("high", "low")

    def __init__(self, low: float, high: float) -> None:
        self.low = low - OUTWARD * abs(low) if low < math.inf else -math.inf
        self.high = high + OUTWARD * abs(high) if high > -math.inf else math.inf

    def __add__(self, other: Any) -> "Interval":
        low, high = ends(other)
        return Interval(self.low + low, self.high + high)

    def __mul__(self, other: Any) -> "Interval":
        products = [a * b if a and b else 0.0 for a in (self.low, self.high) for b in ends(other)]
        return Interval(min(products), max(products))


def ends(value: Any) -> tuple[float, float]:
    return (value.low, value.high) if isinstance(value, Interval) else (float(value), float(value))


def any_value(table: Any) -> Interval:
    """The Position of a switch that may stand anywhere, also between its values."""
    return Interval(min(table), max(table))


class Intervals(Symbolic):
    """Ranges cover the points where a formula is defined; `defined` says that those are all."""

    def __init__(self) -> None:
        self.defined = True

    def box(self, lower: Any, upper: Any) -> np.ndarray:
        return self.vector(
            [Interval(float(a), float(b)) for a, b in zip(lower, upper, strict=True)]
        )

    def solve(self, residual: Residual, guess: np.ndarray) -> np.ndarray:
        self.defined = False  # no root is promised, nor where it lies
        return self.vector([_EVERYTHING] * len(guess))

    def call(self, name: str, *operands: Any) -> Any:
        if not any(isinstance(operand, Interval) for operand in operands):
            with np.errstate(all="ignore"):
                value = float(FUNCTIONS[name](*operands))
            self.defined &= math.isfinite(value)
            return value if math.isfinite(value) else _EVERYTHING
        low, high = ends(operands[0])
        if name == "div":
            return self._power(*ends(operands[1]), -1.0) * operands[0]
        if name == "pow":
            if isinstance(operands[1], Interval):
                if low <= 0:
                    self.defined = False
                    return _EVERYTHING
                return self.call("exp", self.call("log", operands[0]) * operands[1])
            return self._power(low, high, operands[1])
        if name in ("min", "max"):
            pick, (other_low, other_high) = min if name == "min" else max, ends(operands[1])
            return Interval(pick(low, other_low), pick(high, other_high))
        if name in _DOMAINS:
            low, high = self._within(low, high, *_DOMAINS[name])
        with np.errstate(all="ignore"):
            values = sorted(FUNCTIONS[name]([low, high]).tolist())
        if name in ("abs", "cosh") and low < 0 < high:
            values[0] = float(name == "cosh")
        elif name in ("sin", "cos"):
            peak = math.pi / 2 if name == "sin" else 0.0
            values[0] = -1.0 if meets(low, high, peak + math.pi, math.tau) else values[0]
            values[1] = 1.0 if meets(low, high, peak, math.tau) else values[1]
        elif name == "tan" and meets(low, high, math.pi / 2, math.pi):
            self.defined = False
            return _EVERYTHING
        return Interval(*values)

    def _within(self, low: float, high: float, least: float, most: float) -> tuple[float, float]:
        self.defined &= least <= low and high <= most
        return min(max(low, least), most), max(min(high, most), least)

    def _power(self, low: float, high: float, power: float) -> Interval:
        if power != int(power):
            low, high = self._within(low, high, 0.0, math.inf)
        even, spans_zero = power % 2 == 0, low <= 0 <= high
        if power < 0 and spans_zero:
            self.defined = False
            return Interval(0.0, math.inf) if even or low == 0 else _EVERYTHING
        with np.errstate(all="ignore"):
            values = sorted(np.power([low, high], power).tolist())
        return Interval(0.0 if even and spans_zero and power else values[0], values[1])


_EVERYTHING = Interval(-math.inf, math.inf)


def meets(low: float, high: float, point: float, period: float) -> bool:
    """Whether point + k * period lies in [low, high] for some k, erring towards yes."""
    if not (high - low < period and abs(low) < 1e6):
        return True
    return math.floor((high - point) / period + 1e-9) >= math.ceil((low - point) / period - 1e-9)
