"""Running a tape on many cells, which gives a linear model of the step on each."""

import math
from typing import Any

from pyomo_switch._engines.exact.cost_to_go import array_layout as op
from pyomo_switch._engines.exact.cost_to_go.array_layout import (
    ABOVE,
    BELOW,
    HIGH,
    LANES,
    LEAST,
    MOST,
    STATES,
)
from pyomo_switch._engines.exact.cost_to_go.kernels import affine_arithmetic
from pyomo_switch._engines.exact.cost_to_go.kernels.affine_arithmetic import Form
from pyomo_switch._engines.exact.cost_to_go.kernels.planes import HUGE, ROUNDING, TINY
from pyomo_switch._engines.runtime.jit import F1, F2, F3, I1, I2, inner, kernel
from pyomo_switch._problem.arrays import Array


@inner
def _load(work: Array, register: int, lane: int) -> Form:
    w, r, i = work, register, lane
    return w[r, i, 0], w[r, i, 1], w[r, i, 2], w[r, i, 3], w[r, i, 4], w[r, i, 5], w[r, i, 6]


@inner
def _store(work: Array, register: int, lane: int, form: Form) -> None:
    w, r, i = work, register, lane
    w[r, i, 0], w[r, i, 1], w[r, i, 2], w[r, i, 3], w[r, i, 4], w[r, i, 5], w[r, i, 6] = form


@inner
def _span(cells: Array, cell: int, state: int) -> tuple[float, float]:
    """The middle and a positive radius; both zero where the cell is too large for slopes."""
    low, high = cells[cell, state], cells[cell, HIGH + state]
    size = abs(low) + abs(high)
    if size < HUGE:
        return (low + high) / 2, (high - low) / 2 + ROUNDING * size + 1 / HUGE
    return 0.0, 0.0


@inner
def _write_row(form: Form, cells: Array, cell: int, models: Array, row: int) -> None:
    """From the cell's own coordinates to those of the states."""
    offset, size = form[0], abs(form[0]) + form[4]
    for state in range(STATES):
        middle, radius = _span(cells, cell, state)
        slope = form[1 + state] / radius if radius > 0 else 0.0
        models[cell, row, state] = slope
        offset -= slope * middle
        size += abs(slope) * (abs(middle) + radius)
    # This also covers the rounding of whatever is later worked out from the row.
    error = form[4] + 4 * ROUNDING * size + TINY
    models[cell, row, BELOW], models[cell, row, ABOVE] = offset - error, offset + error
    models[cell, row, LEAST], models[cell, row, MOST] = form[5], form[6]


@kernel(I2, F2, I1, "i8", F1, F2, F3, I1, F3)
def enclose(
    operations: Any,
    numbers: Array,
    outputs: Any,
    states: int,
    data: Array,
    cells: Array,
    work: Array,
    undefined: Any,
    models: Array,
) -> None:
    """Fill models[cell]. Its cost has LEAST > MOST where the step is nowhere defined."""
    nan_spreads = True
    for line in range(len(operations)):
        nan_spreads &= operations[line, 0] != op.RAISED  # 1 ** NaN is 1
    for first in range(0, len(cells), LANES):
        lanes = min(LANES, len(cells) - first)
        # The first registers: each state as its middle plus its radius times u, then the data.
        for i in range(lanes):
            undefined[i] = 0
            for state in range(states):
                middle, radius = _span(cells, first + i, state)
                low, high = cells[first + i, state], cells[first + i, HIGH + state]
                error = 0.0 if radius > 0 else math.inf
                _store(work, state, i, (middle, 0.0, 0.0, 0.0, error, low, high))
                work[state, i, 1 + state] = radius
            for j in range(len(data)):
                _store(work, states + j, i, (data[j], 0.0, 0.0, 0.0, 0.0, data[j], data[j]))
        # Each operation runs on all lanes, so that it is read only once for them.
        for line in range(len(operations)):
            what, to = operations[line, 0], operations[line, 1]
            a, b = operations[line, 2], operations[line, 3]
            p, q, r = numbers[line, 0], numbers[line, 1], numbers[line, 2]
            for i in range(lanes):
                left, right = _load(work, a, i), _load(work, b, i)
                if what == op.SUM:
                    form = affine_arithmetic.summed(p, left, q, right, r)
                elif what == op.PRODUCT:
                    form = affine_arithmetic.product(left, right)
                elif what == op.SQUARE:
                    form = affine_arithmetic.square(left)
                elif what == op.CONSTANT:
                    form = (p, 0.0, 0.0, 0.0, 0.0, p, p)
                elif what == op.LARGER:
                    form = affine_arithmetic.larger(left, right, p)
                elif what == op.RAISED:
                    form = affine_arithmetic.raised(left, right)
                else:
                    form, defined = affine_arithmetic.curved(what, p, left)
                    undefined[i] |= nan_spreads and not defined
                _store(work, to, i, form)
        for i in range(lanes):
            for row in range(len(outputs)):
                _write_row(_load(work, outputs[row], i), cells, first + i, models, row)
            if undefined[i]:
                models[first + i, 0, LEAST], models[first + i, 0, MOST] = math.inf, -math.inf
