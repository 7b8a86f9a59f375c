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
    BLAME,
    BOUND,
    FLOOR,
    FROM,
    LEAST,
    LOSS,
    MOST,
    NET,
    OFFSET,
    OUTER,
    OVER,
    PAID,
    PER_INPUT,
    PIECE,
    RATE,
    ROW,
    RULE,
    TO,
    UNDER,
)
from pyomo_switch._engines.exact.cost_to_go.kernels.box_tree import meeting
from pyomo_switch._engines.exact.cost_to_go.kernels.planes import (
    HUGE,
    TINY,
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
_ZERO = (0.0, 0.0, 0.0, 0.0)
_EMPTY = (1.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inner
def _of(j: int, what: int) -> int:
    """The column of a row that holds this for input j."""
    return ROW + PER_INPUT * j + what


@inner
def _row(model: Array, row: int, v: Array) -> Row:
    """As a model in x alone, with what the inputs can add taken into the remainder."""
    m = model[row]
    below, above = m[BELOW], m[ABOVE]
    for j in range(len(v)):
        below += least(m[_of(j, UNDER)], v[j, 0], v[j, 1])
        above += least(m[_of(j, OVER)], v[j, 1], v[j, 0])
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
    size = abs(slope)
    whole = size * (high - low)  # most ends stay, and need no division
    return (high - fall / size if fall < whole else low), (
        low + rise / size if rise < whole else high
    )


@inner
def _narrowed(x: Box, v: Array, model: Array, number: int, low: float, high: float) -> Box:
    """A box around the part of x, and of v, where this row's value may lie in [low, high]."""
    row = _row(model, number, v)
    bottom, top = _range(row, x)
    up, below = high - bottom, top - low
    for j in range(len(v)):
        a = _trimmed(model[number, _of(j, UNDER)], v[j, 0], v[j, 1], up, math.inf)
        b = _trimmed(model[number, _of(j, OVER)], v[j, 0], v[j, 1], math.inf, below)
        v[j, 0], v[j, 1] = max(a[0], b[0]), min(a[1], b[1])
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
def _net(model: Array, n: int, p: Plane, j: int) -> float:
    """The slope in input j of the lower bound on the cost of the step plus p . (next state)."""
    under, over = _of(j, UNDER), _of(j, OVER)
    slope = model[0, under] + least(p[0], model[1, under], model[1, over])
    slope += least(p[1], model[2, under], model[2, over]) if n > 1 else 0.0
    return slope + (least(p[2], model[3, under], model[3, over]) if n > 2 else 0.0)


@inner
def _composed(model: Array, n: int, p: Plane, v: Array) -> Plane:
    """A plane in x under the cost of the step plus p . (next state), for any inputs in v."""
    cost, rows = _row(model, 0, v[:0]), _state_rows(model, n, v[:0])
    offset = cost[BELOW]
    for j in range(len(v)):
        offset = down(offset, least(_net(model, n, p, j), v[j, 0], v[j, 1]))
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


@inner
def _affordable(
    model: Array,
    n: int,
    x: Box,
    y: Box,
    v: Array,
    paid: Plane,
    p: Plane,
    ceiling: float,
    most: float,
) -> tuple[Box, Box]:
    """The ends of a move again, with v narrowed to what may stay under the ceiling.

    The floors leave the step itself to cost this at `most`.
    """
    narrowed = model[0, MOST] > most
    x = _narrowed(x, v, model, 0, -math.inf, most) if narrowed else x
    spare = ceiling - down(lowest(added(_composed(model, n, p, v), paid), x), p[3])
    if is_empty(x) or spare <= 0:
        return _EMPTY, _EMPTY
    for j in range(len(v)):
        slope = _net(model, n, p, j)
        if abs(slope) * (v[j, 1] - v[j, 0]) > spare:
            v[j, 0], v[j, 1] = _trimmed(slope, v[j, 0], v[j, 1], spare, math.inf)
            narrowed = True
    return _ends(model, n, x, v, y) if narrowed else (x, y)


@inner
def _at_cheapest(
    model: Array, n: int, i: int, p: Plane, x: Box, v: Array
) -> tuple[float, float, float]:
    """The range of next state i at the cheapest corner of v, and its move for a unit of cost."""
    if i >= n:
        return 0.0, 0.0, 0.0
    (low, high), rate = _range(_row(model, 1 + i, v[:0]), x), TINY
    for j in range(len(v)):
        under, over = model[1 + i, _of(j, UNDER)], model[1 + i, _of(j, OVER)]
        if under != 0 or over != 0:
            slope = _net(model, n, p, j)
            corner, ratio = v[j, 0 if slope > 0 else 1], max(abs(under), abs(over)) / abs(slope)
            low, high = low + under * corner, high + over * corner
            rate = max(rate, ratio if ratio < HUGE else math.inf)
    return low, high, rate * (1 + 1e-9)


@inner
def _ramp(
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
            low, high = _trimmed(slope, x[i], x[3 + i], y[3 + i] - low, high - y[i])
            rate /= abs(slope)
        first, last = piece[i], piece[3 + i]
        if low <= high + (last - first) * 1e-9 and rate < HUGE and last - first < HUGE:
            low, high = min(max(min(low, high), first), last), max(min(max(low, high), last), first)
            piece[i], piece[3 + i], piece[RATE + i] = low, high, rate


@inner
def _put_piece(pieces: Array, row: int, box: Box, plane: Plane, floor: float) -> bool:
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


@apart
def _note(
    model: Array, n: int, p: Plane, inputs: Array, v: Array, cheapest: bool, report: Array
) -> None:
    """Adds one move, which needs the part v of its `inputs`, to the report on its option."""
    for j in range(len(v)):
        report[j, FROM], report[j, TO] = min(report[j, FROM], v[j, 0]), max(report[j, TO], v[j, 1])
    if not cheapest:
        return
    for j in range(len(v)):
        report[j, NET], report[j, LOSS] = _net(model, n, p, j), 0.0
    error = 0.0
    for row in range(1 + n):
        weight, m = abs(p[row - 1]) if row else 1.0, model[row]
        error += weight * (m[ABOVE] - m[BELOW]) / 2
        for j in range(len(v)):
            corner, spread = (
                v[j, 0 if report[j, NET] > 0 else 1],
                m[_of(j, OVER)] - m[_of(j, UNDER)],
            )
            error += weight * spread / 2 * corner
            report[j, LOSS] += weight * (m[_of(j, BLAME)] + spread / 2 * (corner - inputs[j, FROM]))
    for j in range(len(v)):
        error -= 2 * report[j, LOSS]
    for j in range(len(v)):
        # A cut is no use while most of the error is the cell's. But constraints let an input stray.
        loss, width = report[j, LOSS] if error < 0 else 0.0, v[j, 1] - v[j, 0]
        for row in range(1 + n, len(model)):
            under, over = model[row, _of(j, UNDER)], model[row, _of(j, OVER)]
            blame = model[row, _of(j, BLAME)] + (over - under) * width / 2
            if model[row, MOST] > 0 and blame > 0:
                loss += abs(report[j, NET]) * min(blame / abs(under), width)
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
        q = less(_ZERO, _carried(cost, rows, paid))
        rest = added(_composed(model, n, q, allowed), paid)
        for i in range(met):
            target = scratch[1, i]
            p = plane_at(targets, target, AHEAD)
            _copy(allowed, v)
            x, y = _ends(model, n, whole, v, box_at(targets, target))
            if len(v) and not (is_empty(x) or is_empty(y)):
                most = -down(down(paid_floor, targets[target, AHEAD + FLOOR]), -ceiling)
                x, y = _affordable(model, n, x, y, v, paid, p, ceiling, most)
            if is_empty(x) or is_empty(y):
                continue
            ahead = max(targets[target, AHEAD + FLOOR], lowest(p, y))
            if len(v):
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
                if _put_piece(pieces, count, y, plane, floor):
                    _ramp(model, n, less(_ZERO, plane), x, y, v, True, pieces[count])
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
            floors = down(down(cells[cell, PAID + FLOOR], charge), targets[target, AHEAD + FLOOR])
            charged = added(paid, (0.0, 0.0, 0.0, charge))
            x, y = _affordable(model, n, x, y, v, charged, p, ceiling, -down(floors, -ceiling))
        if is_empty(x) or is_empty(y):
            continue
        # The Bellman step: the cost of the move, plus the bound of its target.
        plane = added(_composed(model, n, p, v), (0.0, 0.0, 0.0, down(p[3], charge)))
        ahead = down(max(targets[target, AHEAD + FLOOR], lowest(p, y)), charge)
        floor = max(down(ahead, model[0, LEAST]), lowest(plane, x))
        total = down(max(cells[cell, PAID + FLOOR], lowest(paid, x)), floor)
        total = max(total, lowest(added(paid, plane), x))
        if total < ceiling:
            homes[move] = cell
            if _put_piece(pieces, move, x, plane, floor):
                _ramp(model, n, p, x, y, v, False, pieces[move])
            if len(v):
                _note(model, n, p, inputs[option], v, total < totals[option], reports[option])
            totals[option] = min(totals[option], total)
