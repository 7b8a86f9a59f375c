"""Pieces whose bound rises away from where the cheapest inputs lead. See docs/theory.md."""

import math

from pyomo_switch._engines.exact.cost_to_go.array_layout import (
    BOUND,
    OFFSET,
    OUTER,
    OVER,
    PIECE,
    RATE,
    UNDER,
)
from pyomo_switch._engines.exact.cost_to_go.kernels.planes import (
    HUGE,
    TINY,
    Box,
    Plane,
    down,
    plane_at,
    put_bound,
    put_box,
)
from pyomo_switch._engines.exact.cost_to_go.kernels.rows import (
    column_of,
    net_slope,
    range_on,
    row_in_x,
    trimmed,
)
from pyomo_switch._engines.runtime.jit import inner
from pyomo_switch._problem.arrays import Array


@inner
def _at_cheapest(
    model: Array, n: int, i: int, p: Plane, x: Box, v: Array
) -> tuple[float, float, float]:
    """The range of next state i at the cheapest corner of v, and its move for a unit of cost."""
    if i >= n:
        return 0.0, 0.0, 0.0
    (low, high), rate = range_on(row_in_x(model, 1 + i, v[:0]), x), TINY
    for j in range(len(v)):
        under, over = model[1 + i, column_of(j, UNDER)], model[1 + i, column_of(j, OVER)]
        if under != 0 or over != 0:
            slope = net_slope(model, n, p, j)
            corner, ratio = v[j, 0 if slope > 0 else 1], max(abs(under), abs(over)) / abs(slope)
            low, high = low + under * corner, high + over * corner
            rate = max(rate, ratio if ratio < HUGE else math.inf)
    return low, high, rate * (1 + 1e-9)


@inner
def add_ramp(
    model: Array, n: int, p: Plane, x: Box, y: Box, v: Array, at_end: bool, piece: Array
) -> None:
    """Makes a piece pay for the inputs that a move needs beyond the cheapest corner of v.

    A little input takes all of a cell to its target's neighbours. Without the ramp, their bounds
    would spread across the cell for nothing, and by one more cell at each step.
    """
    ends = (
        _at_cheapest(model, n, 0, p, x, v),
        _at_cheapest(model, n, 1, p, x, v),
        _at_cheapest(model, n, 2, p, x, v),
    )
    extra = 0.0  # what it costs to reach y at all
    for i in range(n):
        low, high, rate = ends[i]
        missed = max(y[i] - high, low - y[3 + i]) / rate
        extra = missed if extra < missed < HUGE else extra
    piece[BOUND + OFFSET] = down(piece[BOUND + OFFSET], extra)
    for i in range(n):
        (low, high, rate), slope = ends[i], model[1 + i, i]
        low, high = low - extra * rate, high + extra * rate
        if not at_end:
            low, high = trimmed(slope, x[i], x[3 + i], y[3 + i] - low, high - y[i])
            rate /= abs(slope)
        first, last = piece[i], piece[3 + i]
        if low <= high + (last - first) * 1e-9 and rate < HUGE and last - first < HUGE:
            low, high = min(max(min(low, high), first), last), max(min(max(low, high), last), first)
            piece[i], piece[3 + i], piece[RATE + i] = low, high, rate


@inner
def put_piece(pieces: Array, row: int, box: Box, plane: Plane, floor: float) -> bool:
    """Returns whether it can have a ramp, which rests on the plane and not on the floor."""
    put_box(pieces, row, box)
    put_bound(pieces, row, BOUND, plane, floor)
    if pieces.shape[1] == PIECE:
        return False
    for i in range(3):
        pieces[row, OUTER + i], pieces[row, OUTER + 3 + i] = box[i], box[3 + i]
        pieces[row, RATE + i] = 0.0
    kept = plane_at(pieces, row, BOUND)
    return (
        kept[0] == plane[0] and kept[1] == plane[1] and kept[2] == plane[2] and kept[3] == plane[3]
    )
