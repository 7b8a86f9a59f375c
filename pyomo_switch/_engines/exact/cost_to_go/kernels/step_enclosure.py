"""Running a tape on many options, which gives a linear model of the step on each."""

import math
from typing import Any

from pyomo_switch._engines.exact.cost_to_go import array_layout as op
from pyomo_switch._engines.exact.cost_to_go.array_layout import (
    ABOVE,
    BELOW,
    BLAME,
    HIGH,
    LANES,
    LEAST,
    MOST,
    OVER,
    PER_INPUT,
    RELIEF,
    ROW,
    SLOPE,
    STATES,
    UNDER,
)
from pyomo_switch._engines.exact.cost_to_go.kernels import affine_arithmetic
from pyomo_switch._engines.exact.cost_to_go.kernels.affine_arithmetic import Form, flat, reach
from pyomo_switch._engines.exact.cost_to_go.kernels.planes import HUGE, ROUNDING, TINY
from pyomo_switch._engines.runtime.jit import F1, F2, F3, F4, I1, I2, apart, inner, kernel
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
def _is_of_inputs(a: Form) -> bool:
    return (a[7] > 0) & (a[1] == 0) & (a[2] == 0) & (a[3] == 0)


@apart
def _scale(a: Form, b: Form, of_a: Array, of_b: Array, result: Array) -> Form:
    """The product, where `a` depends on the inputs alone, with its relief."""
    corner = a[0]
    for j in range(len(result)):
        corner -= of_a[j, SLOPE]
    form = affine_arithmetic.scaled(a, corner, b)
    _carry(form, a, b, of_a, of_b, result, 0.0)
    for j in range(len(result)):
        if form[8] != 0 or form[9] != 0:  # else only its range may be left
            result[j, RELIEF] += abs(of_a[j, SLOPE]) * (reach(b) + b[4])
    return form


@inner
def _carry(
    form: Form, a: Form, b: Form, of_a: Array, of_b: Array, result: Array, fresh: float
) -> None:
    """Sets what is kept for each input. The error that is `fresh` is blamed by the slopes."""
    p, q = form[8], form[9]
    by_a, by_b = fresh / (reach(a) + a[4] + TINY), fresh / (reach(b) + b[4] + TINY)
    for j in range(len(result)):
        first, second = of_a[j], of_b[j]
        result[j, SLOPE] = p * first[SLOPE] + q * second[SLOPE]
        result[j, RELIEF] = abs(p) * first[RELIEF] + abs(q) * second[RELIEF]
        blame = (by_a + abs(p)) * first[BLAME] + (by_b + abs(q)) * second[BLAME]
        result[j, BLAME] = min(
            form[4], blame + by_a * abs(first[SLOPE]) + by_b * abs(second[SLOPE])
        )


@inner
def _write_row(form: Form, of_inputs: Array, cell: Array, inputs: Array, row: Array) -> None:
    """From the option's own coordinates to those of the states and inputs."""
    offset, size, eased, m = form[0], abs(form[0]) + form[4], 0.0, len(of_inputs)
    for i in range(STATES):
        middle, radius = _span(cell[i], cell[HIGH + i])
        row[i] = slope = form[1 + i] / radius if radius > 0 else 0.0
        offset, size = offset - slope * middle, size + abs(slope) * (abs(middle) + radius)
    for j in range(m):
        middle, radius = _span(inputs[j, 0], inputs[j, 1])
        scale, own = 1 / radius if radius > 0 else 0.0, row[ROW + PER_INPUT * j :]
        slope, relief = of_inputs[j, SLOPE] * scale, of_inputs[j, RELIEF] * scale
        own[UNDER], own[OVER], own[BLAME] = slope - relief, slope + relief, of_inputs[j, BLAME]
        eased += relief * (middle + radius)
        offset -= slope * middle
        size += (abs(slope) + relief) * (abs(middle) + radius)
    # This also covers the rounding of whatever is later worked out from the row.
    error = form[4] + 4 * ROUNDING * size + TINY - eased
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

    `slopes` is [register, lane, input, SLOPE or RELIEF or BLAME]. It must be zero at first, and
    stays so for the registers that no input reaches.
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
                work[states + j, i, 7] = slopes[states + j, i, j, SLOPE] = radius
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
                scales = what == op.PRODUCT and on_inputs != 0
                if scales and _is_of_inputs(left):
                    form = _scale(left, right, slopes[a, i], slopes[b, i], slopes[to, i])
                elif scales and _is_of_inputs(right):
                    form = _scale(right, left, slopes[b, i], slopes[a, i], slopes[to, i])
                elif what == op.SUM:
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
                    if not (scales and (_is_of_inputs(left) or _is_of_inputs(right))):
                        fresh = form[4] - abs(form[8]) * left[4] - abs(form[9]) * right[4]
                        of_a, of_b, fresh = slopes[a, i], slopes[b, i], fresh if fresh > 0 else 0.0
                        _carry(form, left, right, of_a, of_b, slopes[to, i], fresh)
                    work[to, i, 7] = 0.0
                    for j in range(m):
                        work[to, i, 7] += abs(slopes[to, i, j, SLOPE])
        for i in range(lanes):
            cell, model = cells[owners[first + i]], models[first + i]
            for row in range(len(outputs)):
                form, of_inputs = _load(work, outputs[row], i), slopes[outputs[row], i]
                _write_row(form, of_inputs, cell, inputs[first + i], model[row])
            if undefined[i]:
                model[0, LEAST], model[0, MOST] = math.inf, -math.inf
