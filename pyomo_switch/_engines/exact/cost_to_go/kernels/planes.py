"""Boxes and planes as tuples, and sums that round downwards."""

import math

from pyomo_switch._core.intervals import OUTWARD
from pyomo_switch._engines.exact.cost_to_go.array_layout import FLOOR
from pyomo_switch._engines.runtime.jit import inner
from pyomo_switch._problem.arrays import Array

ROUNDING = 2 * OUTWARD  # 18 times the error of one operation: its own, and the simulation's
TINY = 1e-300  # more than underflow can lose
HUGE = 1e100  # larger numbers get no slopes, so that no product of them overflows

Box = tuple[float, float, float, float, float, float]
Plane = tuple[float, float, float, float]


@inner
def times(a: float, b: float) -> float:
    """Zero times infinity is zero."""
    product = a * b
    return product if product == product else 0.0


@inner
def box_at(table: Array, row: int) -> Box:
    return table[row, 0], table[row, 1], table[row, 2], table[row, 3], table[row, 4], table[row, 5]


@inner
def plane_at(table: Array, row: int, column: int) -> Plane:
    return (
        table[row, column],
        table[row, column + 1],
        table[row, column + 2],
        table[row, column + 3],
    )


@inner
def put_box(table: Array, row: int, box: Box) -> None:
    table[row, 0], table[row, 1], table[row, 2], table[row, 3], table[row, 4], table[row, 5] = box


@inner
def common(a: Box, b: Box) -> Box:
    low = max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2])
    return low[0], low[1], low[2], min(a[3], b[3]), min(a[4], b[4]), min(a[5], b[5])


@inner
def hull(a: Box, b: Box) -> Box:
    low = min(a[0], b[0]), min(a[1], b[1]), min(a[2], b[2])
    return low[0], low[1], low[2], max(a[3], b[3]), max(a[4], b[4]), max(a[5], b[5])


@inner
def is_empty(a: Box) -> bool:
    return (a[0] > a[3]) | (a[1] > a[4]) | (a[2] > a[5])


@inner
def least(slope: float, low: float, high: float) -> float:
    """The least of slope * x on an interval; NaN if the slope is."""
    return 0.0 if slope == 0 else slope * (low if slope > 0 else high)


@inner
def down(a: float, b: float) -> float:
    """At most a + b; minus infinity if that is not finite."""
    total = a + b - ROUNDING * (abs(a) + abs(b))
    return total if total < math.inf else -math.inf


@inner
def lowest(plane: Plane, box: Box) -> float:
    """At most the least value of the plane on the box."""
    a, b = least(plane[0], box[0], box[3]), least(plane[1], box[1], box[4])
    c = least(plane[2], box[2], box[5])
    return down(plane[3], a + b + c - ROUNDING * (abs(a) + abs(b) + abs(c)))


@inner
def added(a: Plane, b: Plane) -> Plane:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], down(a[3], b[3])


@inner
def less(a: Plane, slopes: Plane) -> Plane:
    """The plane a with these slopes taken off. Its offset stays."""
    return a[0] - slopes[0], a[1] - slopes[1], a[2] - slopes[2], a[3]


@inner
def middling(plane: Plane, box: Box) -> float:
    """Its value in the middle. Like `merit`, this guides choices and proves nothing."""
    a, b = times(plane[0], box[0] + box[3]), times(plane[1], box[1] + box[4])
    return plane[3] + (a + b + times(plane[2], box[2] + box[5])) / 2


@inner
def merit(plane: Plane, box: Box) -> float:
    """How good a lower bound the plane is on the box: the mean of its middle and its lowest."""
    return (middling(plane, box) + lowest(plane, box)) / 2


@inner
def put_bound(table: Array, row: int, column: int, plane: Plane, floor: float) -> None:
    """Stores a bound for the box of that row. The floor replaces a plane mostly under it."""
    box = box_at(table, row)
    bottom = lowest(plane, box)
    if not (bottom > -math.inf and 3 * middling(plane, box) - bottom >= 2 * floor):
        plane = (0.0, 0.0, 0.0, floor)
    table[row, column], table[row, column + 1] = plane[0], plane[1]
    table[row, column + 2], table[row, column + 3] = plane[2], plane[3]
    table[row, column + FLOOR] = floor
