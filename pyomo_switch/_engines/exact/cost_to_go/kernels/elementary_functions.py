"""Functions of one variable: their values, slopes, and ranges on an interval."""

import math

from pyomo_switch._core.intervals import meets
from pyomo_switch._engines.exact.cost_to_go.array_layout import (
    ASIN,
    ATAN,
    COS,
    COSH,
    EXP,
    LOG,
    POWER,
    SIN,
    SINH,
    TAN,
)
from pyomo_switch._engines.runtime.jit import apart, inner

Range = tuple[float, float]

_meets = inner(meets)


@inner
def ordered(a: float, b: float) -> Range:
    return (a, b) if a <= b else (b, a)


@inner
def _power(x: float, power: float) -> float:
    if power == 0.5:
        return math.sqrt(x)
    return 1 / x if power == -1 else x * x * x if power == 3 else x**power


@apart
def derivatives(what: int, power: float, x: float) -> tuple[float, float, float]:
    """The value, and the first two derivatives. The latter two may be NaN."""
    if what == POWER:
        f = _power(x, power)
        if abs(f) < 1e-280:  # too few digits are left to divide
            return f, power * x ** (power - 1), power * (power - 1) * x ** (power - 2)
        return f, power * f / x, power * (power - 1) * f / x / x
    if what == EXP:
        f = math.exp(x)
        return f, f, f
    if what == LOG:
        return math.log(x), 1 / x, -1 / x / x
    if what == SIN:
        return math.sin(x), math.cos(x), -math.sin(x)
    if what == COS:
        return math.cos(x), -math.sin(x), -math.cos(x)
    if what == TAN:
        f = math.tan(x)
        return f, 1 + f * f, 2 * f * (1 + f * f)
    if what == ASIN:
        slope = 1 / math.sqrt((1 - x) * (1 + x))
        return math.asin(x), slope, x * slope * slope * slope
    if what == ATAN:
        slope = 1 / (1 + x * x)
        return math.atan(x), slope, -2 * x * slope * slope
    if what == SINH:
        return math.sinh(x), math.cosh(x), math.sinh(x)
    if what == COSH:
        return math.cosh(x), math.sinh(x), math.cosh(x)
    f, slope = math.tanh(x), 1 / math.cosh(x) / math.cosh(x)
    return f, slope, -2 * f * slope


@inner
def domain(what: int, power: float, low: float, high: float) -> Range:
    """The part of the interval where the function has a value; crossed if there is none."""
    if what == ASIN:
        return max(low, -1.0), min(high, 1.0)
    # A fractional power of minus infinity has a value: that of plus infinity.
    if what == POWER and power % 1 != 0 and low == -math.inf:
        return 0.0, math.inf
    if what == LOG or (what == POWER and power % 1 != 0):
        return low if low > 0 else 0.0, high
    return low, high


@inner
def ranges(what: int, power: float, low: float, high: float) -> tuple[float, float, float, float]:
    """Of the value and of the second derivative, on an interval within the domain."""
    first, _, first_bend = derivatives(what, power, low)
    last, _, last_bend = derivatives(what, power, high)
    least, most = ordered(first, last)
    flattest, steepest = ordered(first_bend, last_bend)
    if math.isnan(first_bend + last_bend):
        flattest, steepest = -math.inf, math.inf
    # Those are right where both are monotone. What follows adds the turning points and poles.
    if what == POWER:
        if low <= 0 <= high and power < 0:
            return least if power % 1 != 0 else -math.inf, math.inf, -math.inf, math.inf
        if low < 0 < high and power % 2 == 0:
            least = flattest = 0.0
    elif what == COSH:
        if low < 0 < high:
            least = flattest = 1.0
    elif what == TAN:
        if _meets(low, high, math.pi / 2, math.pi):
            return -math.inf, math.inf, -math.inf, math.inf
    elif SIN <= what <= COS:
        peak = math.pi / 2 if what == SIN else 0.0
        least = -1.0 if _meets(low, high, peak + math.pi, 2 * math.pi) else least
        most = 1.0 if _meets(low, high, peak, 2 * math.pi) else most
        flattest, steepest = -most, -least
    elif what >= ATAN and what != SINH:
        # atan bends most at 0.577, by 0.6495, and tanh at 0.658, by 0.7698.
        bend = 0.65 if what == ATAN else 0.77
        flattest = -bend if low < 0.66 and high > 0.57 else flattest
        steepest = bend if low < -0.57 and high > -0.66 else steepest
    return least, most, flattest, steepest
