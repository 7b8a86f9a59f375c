"""What the rows of a step's model say: where it leads, from where, and at what least cost.

Boxes of states are tuples. The inputs can be many, so their box v is an array, [input, low or
high], narrowed in place.
"""

import math

from pyomo_switch._engines.exact.cost_to_go.array_layout import (
    ABOVE,
    BELOW,
    LEAST,
    MOST,
    OVER,
    PER_INPUT,
    ROW,
    UNDER,
)
from pyomo_switch._engines.exact.cost_to_go.kernels.planes import (
    Box,
    Plane,
    common,
    down,
    is_empty,
    least,
    lowest,
)
from pyomo_switch._engines.runtime.jit import inner
from pyomo_switch._problem.arrays import Array

Row = tuple[float, float, float, float, float, float, float]
Rows = tuple[Row, Row, Row]  # of the next state
EMPTY = (1.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inner
def column_of(j: int, what: int) -> int:
    """The column of a row that holds this for input j."""
    return ROW + PER_INPUT * j + what


@inner
def row_in_x(model: Array, row: int, v: Array) -> Row:
    """As a model in x alone, with what the inputs can add taken into the remainder."""
    m = model[row]
    below, above = m[BELOW], m[ABOVE]
    for j in range(len(v)):
        below += least(m[column_of(j, UNDER)], v[j, 0], v[j, 1])
        above += least(m[column_of(j, OVER)], v[j, 1], v[j, 0])
    return m[0], m[1], m[2], below, above, m[LEAST], m[MOST]


@inner
def state_rows(model: Array, n: int, v: Array) -> Rows:
    """The rows of the next state. A state that is only padding stays as it is."""
    second = row_in_x(model, 2, v) if n > 1 else (0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    third = row_in_x(model, 3, v) if n > 2 else (0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0)
    return row_in_x(model, 1, v), second, third


@inner
def range_on(row: Row, x: Box) -> tuple[float, float]:
    """Of the row's linear model on the box, remainder included."""
    low = least(row[0], x[0], x[3]) + least(row[1], x[1], x[4]) + least(row[2], x[2], x[5])
    high = least(row[0], x[3], x[0]) + least(row[1], x[4], x[1]) + least(row[2], x[5], x[2])
    return low + row[BELOW], high + row[ABOVE]


@inner
def image(rows: Rows, x: Box) -> Box:
    """A box around where the step takes x: both the models and the plain ranges hold."""
    a, b, c = range_on(rows[0], x), range_on(rows[1], x), range_on(rows[2], x)
    low = rows[0][LEAST], rows[1][LEAST], rows[2][LEAST]
    ranges = low[0], low[1], low[2], rows[0][MOST], rows[1][MOST], rows[2][MOST]
    return common(ranges, (a[0], b[0], c[0], a[1], b[1], c[1]))


@inner
def trimmed(slope: float, low: float, high: float, up: float, below: float) -> tuple[float, float]:
    """The part of [low, high] where slope * x is within `up` of its least, `below` of its most."""
    if slope == 0:
        return low, high
    rise, fall = (up, below) if slope > 0 else (below, up)
    size = abs(slope)
    whole = size * (high - low)  # most ends stay, and need no division
    return (high - fall / size if fall < whole else low), (
        low + rise / size if rise < whole else high
    )


@inner
def narrow(x: Box, v: Array, model: Array, number: int, low: float, high: float) -> Box:
    """A box around the part of x, and of v, where this row's value may lie in [low, high]."""
    row = row_in_x(model, number, v)
    bottom, top = range_on(row, x)
    up, below = high - bottom, top - low
    for j in range(len(v)):
        a = trimmed(model[number, column_of(j, UNDER)], v[j, 0], v[j, 1], up, math.inf)
        b = trimmed(model[number, column_of(j, OVER)], v[j, 0], v[j, 1], math.inf, below)
        v[j, 0], v[j, 1] = max(a[0], b[0]), min(a[1], b[1])
        x = EMPTY if v[j, 0] > v[j, 1] else x
    a, b = trimmed(row[0], x[0], x[3], up, below), trimmed(row[1], x[1], x[4], up, below)
    c = trimmed(row[2], x[2], x[5], up, below)
    return a[0], b[0], c[0], a[1], b[1], c[1]


@inner
def copy_box(source: Array, v: Array) -> None:
    for j in range(len(v)):
        v[j, 0], v[j, 1] = source[j, 0], source[j, 1]


@inner
def allowed_part(model: Array, n: int, x: Box, v: Array) -> Box:
    """A box around the part of an option where the step may be defined and keep the constraints."""
    possible = model[0, LEAST] <= model[0, MOST]
    for row in range(1 + n, len(model)):
        x = narrow(x, v, model, row, -math.inf, 0.0)
        possible = possible and model[row, LEAST] <= 0 and not is_empty(x)
    return x if possible else EMPTY


@inner
def ends_of_move(model: Array, n: int, x: Box, v: Array, target: Box) -> tuple[Box, Box]:
    """Boxes around where a move may begin and end. If either is empty there is no such move."""
    for i in range(n):
        if not is_empty(x):
            x = narrow(x, v, model, 1 + i, target[i], target[3 + i])
    return x, common(target, image(state_rows(model, n, v), x))


@inner
def net_slope(model: Array, n: int, p: Plane, j: int) -> float:
    """The slope in input j of the lower bound on the cost of the step plus p . (next state)."""
    under, over = column_of(j, UNDER), column_of(j, OVER)
    slope = model[0, under] + least(p[0], model[1, under], model[1, over])
    slope += least(p[1], model[2, under], model[2, over]) if n > 1 else 0.0
    return slope + (least(p[2], model[3, under], model[3, over]) if n > 2 else 0.0)


@inner
def composed(model: Array, n: int, p: Plane, v: Array) -> Plane:
    """A plane in x under the cost of the step plus p . (next state), for any inputs in v."""
    cost, rows = row_in_x(model, 0, v[:0]), state_rows(model, n, v[:0])
    offset = cost[BELOW]
    for j in range(len(v)):
        offset = down(offset, least(net_slope(model, n, p, j), v[j, 0], v[j, 1]))
    a, b, c = rows
    shifts = (a[BELOW], b[BELOW], c[BELOW], a[ABOVE], b[ABOVE], c[ABOVE])
    return (
        cost[0] + p[0] * a[0] + p[1] * b[0] + p[2] * c[0],
        cost[1] + p[0] * a[1] + p[1] * b[1] + p[2] * c[1],
        cost[2] + p[0] * a[2] + p[1] * b[2] + p[2] * c[2],
        lowest((p[0], p[1], p[2], offset), shifts),
    )


@inner
def carried(cost: Row, rows: Rows, paid: Plane) -> Plane:
    """The slopes in the next state that match those of paid + cost, by Cramer's rule."""
    a, b, c = rows
    s = paid[0] + cost[0], paid[1] + cost[1], paid[2] + cost[2]
    bc = b[1] * c[2] - b[2] * c[1], b[2] * c[0] - b[0] * c[2], b[0] * c[1] - b[1] * c[0]
    ca = c[1] * a[2] - c[2] * a[1], c[2] * a[0] - c[0] * a[2], c[0] * a[1] - c[1] * a[0]
    ab = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    scale = 1 / (a[0] * bc[0] + a[1] * bc[1] + a[2] * bc[2])
    return (
        (s[0] * bc[0] + s[1] * bc[1] + s[2] * bc[2]) * scale,
        (s[0] * ca[0] + s[1] * ca[1] + s[2] * ca[2]) * scale,
        (s[0] * ab[0] + s[1] * ab[1] + s[2] * ab[2]) * scale,
        0.0,
    )
