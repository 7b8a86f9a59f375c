"""Running a tape on many options, which gives a linear model of the step on each."""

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
    ROW,
    STATES,
)
from pyomo_switch._engines.exact.cost_to_go.kernels import affine_arithmetic
from pyomo_switch._engines.exact.cost_to_go.kernels.affine_arithmetic import Form, flat, reach
from pyomo_switch._engines.exact.cost_to_go.kernels.planes import HUGE, ROUNDING, TINY
from pyomo_switch._engines.runtime.jit import F1, F2, F3, F4, I1, I2, inner, kernel
from pyomo_switch._problem.arrays import Array


@inner
def _load(work: Array, register: int, lane: int) -> Form:
    w = work[register, lane]
    return w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], 0.0, 0.0


@inner
def _store(work: Array, register: int, lane: int, form: Form) -> None:
    w = work[register, lane]
    w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], _, _ = form


@inner
def _span(low: float, high: float) -> tuple[float, float]:
    """The middle and a positive radius; both zero where the range is too large for slopes."""
    size = abs(low) + abs(high)
    if size < HUGE:
        return (low + high) / 2, (high - low) / 2 + ROUNDING * size + 1 / HUGE
    return 0.0, 0.0


@inner
def _argument(work: Array, register: int, lane: int, low: float, high: float) -> float:
    """Stores the middle of a state or an input. Returns its radius, which is its own slope."""
    middle, radius = _span(low, high)
    _store(work, register, lane, flat(middle, 0.0 if radius > 0 else math.inf, low, high))
    return radius


@inner
def _carry(form: Form, a: Form, b: Form, of_a: Array, of_b: Array, result: Array) -> float:
    """Sets the slopes in the inputs, and returns the sum of their sizes.

    The blame of an input is about how much the error would fall if its range were a point. That
    guides the cutting and proves nothing.
    """
    p, q, total = form[8], form[9], 0.0
    fresh = max(form[4] - abs(p) * a[4] - abs(q) * b[4], 0.0)
    by_a, by_b = fresh / (reach(a) + a[4] + TINY), fresh / (reach(b) + b[4] + TINY)
    for j in range(len(result)):
        first, second, blamed = of_a[j, 0], of_b[j, 0], (of_a[j, 1], of_b[j, 1])
        result[j, 0] = slope = p * first + q * second
        blame = by_a * (abs(first) + blamed[0]) + by_b * (abs(second) + blamed[1])
        result[j, 1] = min(blame + abs(p) * blamed[0] + abs(q) * blamed[1], form[4])
        total += abs(slope)
    return total


@inner
def _write_row(form: Form, of_inputs: Array, cell: Array, inputs: Array, row: Array) -> None:
    """From the option's own coordinates to those of the states and inputs."""
    offset, size, m = form[0], abs(form[0]) + form[4], len(of_inputs)
    for i in range(STATES):
        middle, radius = _span(cell[i], cell[HIGH + i])
        row[i] = slope = form[1 + i] / radius if radius > 0 else 0.0
        offset, size = offset - slope * middle, size + abs(slope) * (abs(middle) + radius)
    for j in range(m):
        middle, radius = _span(inputs[j, 0], inputs[j, 1])
        row[ROW + j] = slope = of_inputs[j, 0] / radius if radius > 0 else 0.0
        offset, size = offset - slope * middle, size + abs(slope) * (abs(middle) + radius)
        row[ROW + m + j] = of_inputs[j, 1]
    # This also covers the rounding of whatever is later worked out from the row.
    error = form[4] + 4 * ROUNDING * size + TINY
    row[BELOW], row[ABOVE] = offset - error, offset + error
    row[LEAST], row[MOST] = form[5], form[6]


@kernel(I2, F2, I1, "i8", F1, F2, I1, F3, F3, F4, I1, F3)
def enclose(
    operations: Any,
    numbers: Array,
    outputs: Any,
    states: int,
    data: Array,
    cells: Array,
    owners: Any,
    inputs: Array,
    work: Array,
    slopes: Array,
    undefined: Any,
    models: Array,
) -> None:
    """Fill models[option]. Its cost has LEAST > MOST where the step is nowhere defined.

    `slopes` is [register, lane, input, slope or blame]. It must be zero at first, and stays so for
    the registers that no input reaches.
    """
    nan_spreads, m = True, inputs.shape[1]
    for line in range(len(operations)):
        nan_spreads &= operations[line, 0] != op.RAISED  # 1 ** NaN is 1
    for first in range(0, len(owners), LANES):
        lanes = min(LANES, len(owners) - first)
        # The first registers: each state and input as its middle plus its radius times u, then
        # the data.
        for i in range(lanes):
            undefined[i], cell, box = 0, cells[owners[first + i]], inputs[first + i]
            for j in range(states):
                work[j, i, 1 + j] = _argument(work, j, i, cell[j], cell[HIGH + j])
            for j in range(m):
                radius = _argument(work, states + j, i, box[j, 0], box[j, 1])
                work[states + j, i, 7] = slopes[states + j, i, j, 0] = radius
            for j in range(len(data)):
                _store(work, states + m + j, i, flat(data[j], 0.0, data[j], data[j]))
        # Each operation runs on all lanes, so that it is read only once for them.
        for line in range(len(operations)):
            what, to = operations[line, 0], operations[line, 1]
            a, b, on_inputs = operations[line, 2], operations[line, 3], operations[line, 4]
            p, q, r = numbers[line, 0], numbers[line, 1], numbers[line, 2]
            for i in range(lanes):
                if m and i and not on_inputs and owners[first + i] == owners[first + i - 1]:
                    _store(work, to, i, _load(work, to, i - 1))
                    continue
                left, right = _load(work, a, i), _load(work, b, i)
                if what == op.SUM:
                    form = affine_arithmetic.summed(p, left, q, right, r)
                elif what == op.PRODUCT:
                    form = affine_arithmetic.product(left, right)
                elif what == op.SQUARE:
                    form = affine_arithmetic.square(left)
                elif what == op.CONSTANT:
                    form = flat(p, 0.0, p, p)
                elif what == op.LARGER:
                    form = affine_arithmetic.larger(left, right, p)
                elif what == op.RAISED:
                    form = affine_arithmetic.raised(left, right)
                else:
                    form, defined = affine_arithmetic.curved(what, p, left)
                    undefined[i] |= nan_spreads and not defined
                _store(work, to, i, form)
                if on_inputs:
                    of_a, of_b = slopes[a, i], slopes[b, i]
                    work[to, i, 7] = _carry(form, left, right, of_a, of_b, slopes[to, i])
        for i in range(lanes):
            cell, model = cells[owners[first + i]], models[first + i]
            for row in range(len(outputs)):
                form, of_inputs = _load(work, outputs[row], i), slopes[outputs[row], i]
                _write_row(form, of_inputs, cell, inputs[first + i], model[row])
            if undefined[i]:
                model[0, LEAST], model[0, MOST] = math.inf, -math.inf
