"""Affine arithmetic: a value as a linear function of where the state is in its cell.

With the cell scaled to u in [-1, 1]^3, the form (c, d0, d1, d2, e, low, high, r, p, q) says that
the value is within e of c + d . u + g . w, and in [low, high]. It need not hold where the value is
NaN. Here w are the inputs, scaled likewise. They can be many, so the caller keeps their slopes g:
those of a result are p times those of the first operand plus q times those of the second, and
their sizes sum to at most r.
"""

import math

from pyomo_switch._engines.exact.cost_to_go.array_layout import POWER
from pyomo_switch._engines.exact.cost_to_go.kernels.elementary_functions import (
    derivatives,
    domain,
    ordered,
    ranges,
)
from pyomo_switch._engines.exact.cost_to_go.kernels.planes import HUGE, ROUNDING, TINY, times
from pyomo_switch._engines.runtime.jit import inner

Form = tuple[float, float, float, float, float, float, float, float, float, float]


@inner
def flat(centre: float, error: float, low: float, high: float) -> Form:
    """With no slopes."""
    return centre, 0.0, 0.0, 0.0, error, low, high, 0.0, 0.0, 0.0


@inner
def reach(a: Form) -> float:
    """How far the linear part moves from the centre."""
    return abs(a[1]) + abs(a[2]) + abs(a[3]) + a[7]


@inner
def _size(a: Form) -> float:
    """The most that the value can be in size, to which its rounding error is relative."""
    return abs(a[0]) + reach(a) + a[4]


@inner
def settled(a: Form, size: float, relief: float = 0.0) -> Form:
    """Allow for rounding in terms of this size, and let the two enclosures improve each other."""
    c, error = a[0], a[4] + ROUNDING * size + TINY
    low, high = a[5] - ROUNDING * abs(a[5]) - TINY, a[6] + ROUNDING * abs(a[6]) + TINY
    low, high = low if low < math.inf else -math.inf, high if high > -math.inf else math.inf
    spread = reach(a) + error
    usable = abs(c) + spread < HUGE  # false for NaN
    low = c - spread if usable & (c - spread > low) else low
    high = c + spread if usable & (c + spread < high) else high
    width = (high - low) / 2 + ROUNDING * (abs(low) + abs(high))
    if usable & (error - relief <= width + 2 * ROUNDING * size + TINY):
        return c, a[1], a[2], a[3], error, low, high, a[7], a[8], a[9]
    # The slopes say less than the range does, so keep the range alone.
    c, error = ((low + high) / 2, width) if width < HUGE else (0.0, math.inf)
    return flat(c, error, low, high)


@inner
def _mixed(p: float, a: Form, q: float, b: Form, c: float, e: float, r: tuple) -> Form:
    """The slopes of p a + q b, with this centre, error and range."""
    d = p * a[1] + q * b[1], p * a[2] + q * b[2], p * a[3] + q * b[3]
    return c, d[0], d[1], d[2], e, r[0], r[1], abs(p) * a[7] + abs(q) * b[7], p, q


@inner
def summed(p: float, a: Form, q: float, b: Form, number: float) -> Form:
    """p a + q b + number."""
    a_low, a_high = ordered(times(p, a[5]), times(p, a[6]))
    b_low, b_high = ordered(times(q, b[5]), times(q, b[6]))
    low = a_low + b_low + number - ROUNDING * (abs(a_low) + abs(b_low))
    high = a_high + b_high + number + ROUNDING * (abs(a_high) + abs(b_high))
    centre, error = p * a[0] + q * b[0] + number, abs(p) * a[4] + abs(q) * b[4]
    size = abs(p) * _size(a) + abs(q) * _size(b) + abs(number)
    return settled(_mixed(p, a, q, b, centre, error, (low, high)), size)


@inner
def _ends_of_product(a: Form, b: Form) -> tuple[float, float]:
    first = ordered(times(a[5], b[5]), times(a[5], b[6]))
    second = ordered(times(a[6], b[5]), times(a[6], b[6]))
    return min(first[0], second[0]), max(first[1], second[1])


@inner
def scaled(a: Form, corner: float, b: Form) -> Form:
    """a b for an a of the inputs alone, whose linear part is `corner` where all are lowest.

    It is linear about that corner, so the error falls to nothing there: by the size of a's slope
    times b's deviation, for each unit that an input w lies below 1. The caller keeps that relief.
    """
    spread = reach(b) + b[4]
    error = (2 * a[7] + a[4]) * spread + abs(b[0]) * a[4] + abs(corner) * b[4]
    form = _mixed(b[0], a, corner, b, a[0] * b[0], error, _ends_of_product(a, b))
    return settled(form, 2 * _size(a) * _size(b), 2 * a[7] * spread)


@inner
def product(a: Form, b: Form) -> Form:
    """Linear about the two centres. The product of the deviations goes into the error."""
    ends = _ends_of_product(a, b)
    # Each u_i^2 is 1/2, give or take 1/2.
    s0, s1, s2 = a[1] * b[1] / 2, a[2] * b[2] / 2, a[3] * b[3] / 2
    error = (reach(a) + a[4]) * (reach(b) + b[4]) - abs(s0) - abs(s1) - abs(s2)
    error += abs(a[0]) * b[4] + abs(b[0]) * a[4]
    centre = a[0] * b[0] + s0 + s1 + s2
    return settled(_mixed(b[0], a, a[0], b, centre, error, ends), _size(a) * _size(b))


@inner
def square(a: Form) -> Form:
    """Closer than `product`, since the square of the deviation is never negative."""
    near, far = max(max(a[5], -a[6]), 0.0), max(-a[5], a[6])
    half = (reach(a) + a[4]) * (reach(a) + a[4]) / 2
    centre, error = a[0] * a[0] + half, half + 2 * abs(a[0]) * a[4]
    form = _mixed(a[0], a, a[0], a, centre, error, (near * near, far * far))
    return settled(form, _size(a) * _size(a))


@inner
def larger(a: Form, b: Form, floor: float) -> Form:
    """max(a, b), which is known to be at least `floor`. At a kink it lies under its chord."""
    ends = max(max(a[5], b[5]), floor), max(a[6], b[6])
    low, high = summed(1.0, a, -1.0, b, 0.0)[5:7]
    if low >= 0 or high <= 0:
        a, p = (a, 1.0) if low >= 0 else (b, 0.0)
        return a[0], a[1], a[2], a[3], a[4], max(a[5], ends[0]), a[6], a[7], p, 1 - p
    p = high / (high - low)
    q, half = 1 - p, -low * p / 2
    centre, error = p * a[0] + q * b[0] + half, p * a[4] + q * b[4] + half
    c = settled(_mixed(p, a, q, b, centre, error, ends), 2 * (_size(a) + _size(b)))
    return c[0], c[1], c[2], c[3], c[4], max(c[5], ends[0]), c[6], c[7], c[8], c[9]  # no rounding


@inner
def raised(a: Form, b: Form) -> Form:
    """a ** b as a range alone. It holds 1 if a may be 1 or b may be 0, since 1 ** NaN is 1."""
    low, high = -math.inf, math.inf
    if a[5] >= 0:
        first, second = ordered(a[5] ** b[5], a[5] ** b[6]), ordered(a[6] ** b[5], a[6] ** b[6])
        low, high = min(first[0], second[0]), max(first[1], second[1])
    return settled(flat(0.0, math.inf, low, high), 0.0)


@inner
def curved(what: int, power: float, a: Form) -> tuple[Form, bool]:
    """A function of one variable, by Taylor's theorem, and whether it has a value anywhere."""
    low, high = domain(what, power, a[5], a[6])
    if low > high:
        return flat(0.0, math.inf, -math.inf, math.inf), False
    least, most, flattest, steepest = ranges(what, power, low, high)
    middle = (low + high) / 2
    radius = max(high - middle, middle - low)
    value, slope, _ = derivatives(what, power, middle)
    # The remainder lies in [2 under, 2 over]: its middle goes to the centre.
    under = min(flattest, 0.0) * radius * radius / 4
    over = max(steepest, 0.0) * radius * radius / 4
    if what == POWER and 0 < power < 1 and not over - under <= (1 - power) * most / 2:
        # A root bends without limit near 0. But t <= t^p <= t + 1 - p for t in [0, 1].
        middle, value, slope, under, over = 0.0, 0.0, most / high, 0.0, (1 - power) * most / 2
    centre, error = value + slope * (a[0] - middle) + under + over, abs(slope) * a[4] + over - under
    size = abs(value) + abs(slope) * (_size(a) + abs(middle)) + over - under
    return settled(_mixed(slope, a, 0.0, a, centre, error, (least, most)), 2 * size), True
