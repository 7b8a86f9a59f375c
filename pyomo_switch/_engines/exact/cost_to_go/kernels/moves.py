"""Carries the bounds along moves: forwards in `push`, backwards in `pull`.

A move is an option, and a cell of the next step that it may lead to. Boxes of states are tuples.
The inputs can be many, so their box v is an array, [input, low or high], narrowed in place.
"""

import math
from typing import Any

from pyomo_switch._engines.exact.cost_to_go.array_layout import (
    ABOVE,
    AHEAD,
    BELOW,
    BOUND,
    FLOOR,
    FROM,
    LEAST,
    LOSS,
    MOST,
    PAID,
    ROW,
    RULE,
    SLOPE,
    TO,
)
from pyomo_switch._engines.exact.cost_to_go.kernels.box_tree import meeting
from pyomo_switch._engines.exact.cost_to_go.kernels.planes import (
    HUGE,
    Box,
    Plane,
    added,
    box_at,
    common,
    down,
    is_empty,
    least,
    less,
    lowest,
    merit,
    plane_at,
    put_bound,
    put_box,
)
from pyomo_switch._engines.runtime.jit import F1, F2, F3, I1, I2, apart, inner, kernel
from pyomo_switch._problem.arrays import Array

Row = tuple[float, float, float, float, float, float, float]
Rows = tuple[Row, Row, Row]  # of the next state
_EMPTY = (1.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inner
def _row(model: Array, row: int, v: Array) -> Row:
    """As a model in x alone, with what the inputs can add taken into the remainder."""
    m = model[row]
    below, above = m[BELOW], m[ABOVE]
    for j in range(len(v)):
        below += least(m[ROW + j], v[j, 0], v[j, 1])
        above += least(m[ROW + j], v[j, 1], v[j, 0])
    return m[0], m[1], m[2], below, above, m[LEAST], m[MOST]


@inner
def _state_rows(model: Array, n: int, v: Array) -> Rows:
    """The rows of the next state. A state that is only padding stays as it is."""
    second = _row(model, 2, v) if n > 1 else (0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    third = _row(model, 3, v) if n > 2 else (0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0)
    return _row(model, 1, v), second, third


@inner
def _range(row: Row, x: Box) -> tuple[float, float]:
    """Of the row's linear model on the box, remainder included."""
    low = least(row[0], x[0], x[3]) + least(row[1], x[1], x[4]) + least(row[2], x[2], x[5])
    high = least(row[0], x[3], x[0]) + least(row[1], x[4], x[1]) + least(row[2], x[5], x[2])
    return low + row[BELOW], high + row[ABOVE]


@inner
def _image(rows: Rows, x: Box) -> Box:
    """A box around where the step takes x: both the models and the plain ranges hold."""
    a, b, c = _range(rows[0], x), _range(rows[1], x), _range(rows[2], x)
    low = rows[0][LEAST], rows[1][LEAST], rows[2][LEAST]
    ranges = low[0], low[1], low[2], rows[0][MOST], rows[1][MOST], rows[2][MOST]
    return common(ranges, (a[0], b[0], c[0], a[1], b[1], c[1]))


@inner
def _trimmed(slope: float, low: float, high: float, up: float, below: float) -> tuple[float, float]:
    """The part of [low, high] where slope * x is within `up` of its least, `below` of its most."""
    if slope == 0:
        return low, high
    rise, fall = (up, below) if slope > 0 else (below, up)
    return max(low, high - fall / abs(slope)), min(high, low + rise / abs(slope))


@inner
def _narrowed(x: Box, v: Array, model: Array, number: int, low: float, high: float) -> Box:
    """A box around the part of x, and of v, where this row's value may lie in [low, high]."""
    row = _row(model, number, v)
    bottom, top = _range(row, x)
    up, below = high - bottom, top - low
    for j in range(len(v)):
        v[j, 0], v[j, 1] = _trimmed(model[number, ROW + j], v[j, 0], v[j, 1], up, below)
        x = _EMPTY if v[j, 0] > v[j, 1] else x
    a, b = _trimmed(row[0], x[0], x[3], up, below), _trimmed(row[1], x[1], x[4], up, below)
    c = _trimmed(row[2], x[2], x[5], up, below)
    return a[0], b[0], c[0], a[1], b[1], c[1]


@inner
def _copy(source: Array, v: Array) -> None:
    for j in range(len(v)):
        v[j, 0], v[j, 1] = source[j, 0], source[j, 1]


@inner
def _allowed(model: Array, n: int, x: Box, v: Array) -> Box:
    """A box around the part of an option where the step may be defined and keep the constraints."""
    possible = model[0, LEAST] <= model[0, MOST]
    for row in range(1 + n, len(model)):
        x = _narrowed(x, v, model, row, -math.inf, 0.0)
        possible = possible and model[row, LEAST] <= 0 and not is_empty(x)
    return x if possible else _EMPTY


@inner
def _ends(model: Array, n: int, x: Box, v: Array, target: Box) -> tuple[Box, Box]:
    """Boxes around where a move may begin and end. If either is empty there is no such move."""
    for i in range(n):
        if not is_empty(x):
            x = _narrowed(x, v, model, 1 + i, target[i], target[3 + i])
    return x, common(target, _image(_state_rows(model, n, v), x))


@inner
def _slope(model: Array, n: int, p: Plane, column: int) -> float:
    """Of the cost of the step plus p . (next state), in the input of this column."""
    slope = model[0, column] + p[0] * model[1, column]
    slope += p[1] * model[2, column] if n > 1 else 0.0
    return slope + (p[2] * model[3, column] if n > 2 else 0.0)


@inner
def _composed(model: Array, n: int, p: Plane, v: Array) -> Plane:
    """A plane in x under the cost of the step plus p . (next state), for any inputs in v."""
    cost, rows = _row(model, 0, v[:0]), _state_rows(model, n, v[:0])
    offset = cost[BELOW]
    for j in range(len(v)):
        offset = down(offset, least(_slope(model, n, p, ROW + j), v[j, 0], v[j, 1]))
    a, b, c = rows
    shifts = (a[BELOW], b[BELOW], c[BELOW], a[ABOVE], b[ABOVE], c[ABOVE])
    return (
        cost[0] + p[0] * a[0] + p[1] * b[0] + p[2] * c[0],
        cost[1] + p[0] * a[1] + p[1] * b[1] + p[2] * c[1],
        cost[2] + p[0] * a[2] + p[1] * b[2] + p[2] * c[2],
        lowest((p[0], p[1], p[2], offset), shifts),
    )


@inner
def _carried(cost: Row, rows: Rows, paid: Plane) -> Plane:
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


@apart
def _affordable(
    model: Array, n: int, x: Box, y: Box, v: Array, paid: Plane, p: Plane, ceiling: float
) -> tuple[Box, Box]:
    """The ends of a move again, with v narrowed to what may stay under the ceiling."""
    spare = ceiling - down(lowest(added(_composed(model, n, p, v), paid), x), p[3])
    if spare <= 0:
        return _EMPTY, _EMPTY
    for j in range(len(v)):
        slope = _slope(model, n, p, ROW + j)
        v[j, 0], v[j, 1] = _trimmed(slope, v[j, 0], v[j, 1], spare, math.inf)
    return _ends(model, n, x, v, y)


@apart
def _tilted(model: Array, n: int, p: Plane, x: Box, v: Array, y: Box) -> Plane:
    """A plane under p on the box y, which charges the inputs for getting there.

    Where the cheapest inputs in v miss y from all of x, p is tilted until the input that can best
    make up for that costs nothing more. The tilt is a Lagrange multiplier, so any is sound.
    """
    q = p
    for i in range(n):
        low, high = _range(_row(model, 1 + i, v[:0]), x)
        up = back = math.inf  # the least price of moving this state by one
        for j in range(len(v)):
            slope, effect = _slope(model, n, q, ROW + j), model[1 + i, ROW + j]
            if effect != 0:
                shift, price = effect * v[j, 0 if slope > 0 else 1], slope / effect
                low, high = low + shift, high + shift
                up = min(up, price) if price >= 0 else up
                back = min(back, -price) if price <= 0 else back
        tilt = -up if high < y[i] else back if low > y[3 + i] else 0.0
        if abs(tilt) < HUGE:
            q = q[0] + tilt * (i == 0), q[1] + tilt * (i == 1), q[2] + tilt * (i == 2), 0.0
    return q[0], q[1], q[2], lowest(less(p, q), y)


@apart
def _note(model: Array, n: int, p: Plane, v: Array, cheapest: bool, report: Array) -> None:
    """Adds one move to the report on its option."""
    m = len(v)
    for j in range(m):
        report[j, FROM], report[j, TO] = min(report[j, FROM], v[j, 0]), max(report[j, TO], v[j, 1])
        if cheapest:
            report[j, SLOPE] = slope = _slope(model, n, p, ROW + j)
            loss = _slope(model, n, (abs(p[0]), abs(p[1]), abs(p[2]), 0.0), ROW + m + j)
            # The error of a constraint lets the input stray.
            for row in range(1 + n, len(model)):
                blame = model[row, ROW + m + j]
                if model[row, MOST] > 0 and blame > 0:
                    loss += abs(slope) * min(blame / abs(model[row, ROW + j]), v[j, 1] - v[j, 0])
            report[j, LOSS] = loss


@kernel("i8", "i8", "f8", F2, I1, I1, F3, F3, I2, F2, F2, F3, F2, I2, I1, I2, I2, F2)
def push(
    first: int,
    n: int,
    ceiling: float,
    cells: Array,
    owners: Any,
    choices: Any,
    inputs: Array,
    models: Array,
    successor: Any,
    toll: Array,
    targets: Array,
    work: Array,
    boxes: Array,
    branches: Any,
    roots: Any,
    scratch: Any,
    moves: Any,
    pieces: Array,
) -> tuple[int, int]:
    """List the moves that may stay under the ceiling, with a piece of the cost to come for each.

    It goes through the options from `first`, until `moves` is full, and returns the next option
    and the number of moves. A move is (option, target).
    """
    count, tried, allowed, v = 0, 0, work[0], work[1]
    for option in range(first, len(owners)):
        cell, choice, model = owners[option], choices[option], models[option]
        rule = int(cells[cell, RULE])
        _copy(inputs[option], allowed)
        whole = _allowed(model, n, box_at(cells, cell), allowed)
        if is_empty(whole):
            continue
        cost, rows = _row(model, 0, allowed), _state_rows(model, n, allowed)
        root = roots[successor[rule, choice]]
        met = meeting(boxes, branches, root, _image(rows, whole), scratch[0], scratch[1])
        tried += met
        if tried > len(moves):
            return option, count
        paid = added(plane_at(cells, cell, PAID), (0.0, 0.0, 0.0, toll[rule, choice]))
        paid_floor = down(cells[cell, PAID + FLOOR], toll[rule, choice])
        # Cost to come after the step >= rest(x) - q . (next state), whatever q is.
        carried = less((0.0, 0.0, 0.0, 0.0), _carried(cost, rows, paid))
        q, rest = carried, added(_composed(model, n, carried, allowed), paid)
        for i in range(met):
            target = scratch[1, i]
            p = plane_at(targets, target, AHEAD)
            _copy(allowed, v)
            x, y = _ends(model, n, whole, v, box_at(targets, target))
            if len(v) and not (is_empty(x) or is_empty(y)):
                x, y = _affordable(model, n, x, y, v, paid, p, ceiling)
            if is_empty(x) or is_empty(y):
                continue
            ahead = max(targets[target, AHEAD + FLOOR], lowest(p, y))
            if len(v):
                p = _tilted(model, n, p, x, allowed, y)
                q = _tilted(model, n, carried, x, allowed, y)
                cost, rest = _row(model, 0, v), added(_composed(model, n, q, v), paid)
            floor = down(max(paid_floor, lowest(paid, x)), cost[LEAST])
            floor = max(floor, lowest(added(paid, (cost[0], cost[1], cost[2], cost[BELOW])), x))
            # Where q is too steep, use the plane whose slopes cancel those of the target.
            level = (-p[0], -p[1], -p[2], lowest(added(_composed(model, n, p, v), paid), x))
            sloped = (-q[0], -q[1], -q[2], lowest(rest, x))
            both = (p[0] - q[0], p[1] - q[1], p[2] - q[2], sloped[3])
            plane = sloped if merit(both, y) > level[3] else level
            # The move is dropped only if the planes, or the floors, add up to the ceiling.
            total = down(max(level[3], lowest(both, y)), p[3])
            if max(total, down(floor, ahead)) < ceiling:
                moves[count, 0], moves[count, 1] = option, target
                put_box(pieces, count, y)
                put_bound(pieces, count, BOUND, plane, floor)
                count += 1
    return len(owners), count


@kernel("i8", "f8", F2, I1, I1, F3, F3, I2, F2, F2, F3, F1, F3, I2, I1, F2)
def pull(
    n: int,
    ceiling: float,
    cells: Array,
    owners: Any,
    choices: Any,
    inputs: Array,
    models: Array,
    successor: Any,
    toll: Array,
    targets: Array,
    work: Array,
    totals: Array,
    reports: Array,
    moves: Any,
    homes: Any,
    pieces: Array,
) -> None:
    """For each move a piece of the cost to go, and the cell that it is for, or -1 if for none.

    An option's total falls to the least that a schedule through it can cost.
    """
    allowed, v = work[0], work[1]
    for move in range(len(moves)):
        option, target, homes[move] = moves[move, 0], moves[move, 1], -1
        if is_empty(box_at(targets, target)):
            continue
        cell, model = owners[option], models[option]
        _copy(inputs[option], allowed)
        whole = _allowed(model, n, box_at(cells, cell), allowed)
        p, paid = plane_at(targets, target, AHEAD), plane_at(cells, cell, PAID)
        charge = toll[int(cells[cell, RULE]), choices[option]]
        _copy(allowed, v)
        x, y = _ends(model, n, whole, v, box_at(targets, target))
        if len(v) and not (is_empty(x) or is_empty(y)):
            x, y = _affordable(model, n, x, y, v, added(paid, (0.0, 0.0, 0.0, charge)), p, ceiling)
        if is_empty(x) or is_empty(y):
            continue
        # The Bellman step: the cost of the move, plus the bound of its target.
        q = _tilted(model, n, p, x, allowed, y) if len(v) else p
        plane = added(_composed(model, n, q, v), (0.0, 0.0, 0.0, down(q[3], charge)))
        ahead = down(max(targets[target, AHEAD + FLOOR], lowest(p, y)), charge)
        floor = max(down(ahead, model[0, LEAST]), lowest(plane, x))
        total = down(max(cells[cell, PAID + FLOOR], lowest(paid, x)), floor)
        total = max(total, lowest(added(paid, plane), x))
        if total < ceiling:
            homes[move] = cell
            put_box(pieces, move, x)
            put_bound(pieces, move, BOUND, plane, floor)
            if len(v):
                _note(model, n, p, v, total < totals[option], reports[option])
            totals[option] = min(totals[option], total)
