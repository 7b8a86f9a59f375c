"""Carries the bounds along moves: forwards in `push`, backwards in `pull`.

A move is a cell, a choice, and a cell of the next step that the choice may lead to.
"""

import math
from typing import Any

from pyomo_switch._engines.exact.cost_to_go.array_layout import (
    ABOVE,
    AHEAD,
    BELOW,
    BOUND,
    FLOOR,
    LEAST,
    MOST,
    PAID,
    RULE,
)
from pyomo_switch._engines.exact.cost_to_go.kernels.box_tree import meeting
from pyomo_switch._engines.exact.cost_to_go.kernels.planes import (
    Box,
    Plane,
    added,
    box_at,
    common,
    down,
    is_empty,
    least,
    lowest,
    merit,
    plane_at,
    put_bound,
    put_box,
)
from pyomo_switch._engines.runtime.jit import F2, F4, I1, I2, inner, kernel
from pyomo_switch._problem.arrays import Array

Row = tuple[float, float, float, float, float, float, float]
Rows = tuple[Row, Row, Row]  # of the next state


@inner
def _row(models: Array, choice: int, cell: int, row: int) -> Row:
    m = models[choice, cell, row]
    return m[0], m[1], m[2], m[3], m[4], m[5], m[6]


@inner
def _state_rows(models: Array, choice: int, cell: int, n: int) -> Rows:
    """The rows of the next state. A state that is only padding stays as it is."""
    second = _row(models, choice, cell, 2) if n > 1 else (0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    third = _row(models, choice, cell, 3) if n > 2 else (0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0)
    return _row(models, choice, cell, 1), second, third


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
def _narrowed(x: Box, row: Row, low: float, high: float) -> Box:
    """A box around the part of x where the row's value may lie in [low, high]."""
    bottom, top = _range(row, x)
    up, below = high - bottom, top - low
    a, b = _trimmed(row[0], x[0], x[3], up, below), _trimmed(row[1], x[1], x[4], up, below)
    c = _trimmed(row[2], x[2], x[5], up, below)
    return a[0], b[0], c[0], a[1], b[1], c[1]


@inner
def _allowed(models: Array, choice: int, cell: int, n: int, x: Box) -> Box:
    """A box around the part of the cell where the step may be defined and keep the constraints."""
    possible = models[choice, cell, 0, LEAST] <= models[choice, cell, 0, MOST]
    for row in range(1 + n, models.shape[2]):
        excess = _row(models, choice, cell, row)
        x = _narrowed(x, excess, -math.inf, 0.0)
        possible = possible and excess[LEAST] <= 0 and not is_empty(x)
    return x if possible else (1.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inner
def _ends(rows: Rows, n: int, x: Box, target: Box) -> tuple[Box, Box]:
    """Boxes around where a move may begin and end. If either is empty there is no such move."""
    for i in range(n):
        if not is_empty(x):
            x = _narrowed(x, rows[i], target[i], target[3 + i])
    return x, common(target, _image(rows, x))


@inner
def _composed(cost: Row, rows: Rows, p: Plane) -> Plane:
    """A plane in x under the cost of the step plus p . (next state)."""
    a, b, c = rows
    shifts = (a[BELOW], b[BELOW], c[BELOW], a[ABOVE], b[ABOVE], c[ABOVE])
    return (
        cost[0] + p[0] * a[0] + p[1] * b[0] + p[2] * c[0],
        cost[1] + p[0] * a[1] + p[1] * b[1] + p[2] * c[1],
        cost[2] + p[0] * a[2] + p[1] * b[2] + p[2] * c[2],
        lowest((p[0], p[1], p[2], cost[BELOW]), shifts),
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


@kernel("i8", "i8", "f8", F2, F4, I2, F2, F2, F2, I2, I1, I2, I2, F2)
def push(
    first: int,
    n: int,
    ceiling: float,
    cells: Array,
    models: Array,
    successor: Any,
    toll: Array,
    targets: Array,
    boxes: Array,
    branches: Any,
    roots: Any,
    scratch: Any,
    moves: Any,
    pieces: Array,
) -> tuple[int, int]:
    """List the moves that may stay under the ceiling, with a piece of the cost to come for each.

    It goes through the pairs of a cell and a choice from `first`, until `moves` is full, and
    returns the next pair and the number of moves. A move is (cell, choice, target).
    """
    count, choices, tried = 0, len(models), 0
    for pair in range(first, len(cells) * choices):
        cell, choice = divmod(pair, choices)
        rule = int(cells[cell, RULE])
        whole = _allowed(models, choice, cell, n, box_at(cells, cell))
        if successor[rule, choice] < 0 or is_empty(whole):
            continue
        cost, rows = _row(models, choice, cell, 0), _state_rows(models, choice, cell, n)
        root = roots[successor[rule, choice]]
        met = meeting(boxes, branches, root, _image(rows, whole), scratch[0], scratch[1])
        tried += met
        if tried > len(moves):
            return pair, count
        paid = added(plane_at(cells, cell, PAID), (0.0, 0.0, 0.0, toll[rule, choice]))
        paid_floor = down(cells[cell, PAID + FLOOR], toll[rule, choice])
        # Cost to come after the step >= q . (next state) + rest(x), whatever q is.
        q = _carried(cost, rows, paid)
        rest = added(_composed(cost, rows, (-q[0], -q[1], -q[2], 0.0)), paid)
        for i in range(met):
            target = scratch[1, i]
            x, y = _ends(rows, n, whole, box_at(targets, target))
            if is_empty(x) or is_empty(y):
                continue
            floor = down(max(paid_floor, lowest(paid, x)), cost[LEAST])
            floor = max(floor, lowest(added(paid, (cost[0], cost[1], cost[2], cost[BELOW])), x))
            p = plane_at(targets, target, AHEAD)
            # Where q is too steep, use the plane whose slopes cancel those of the target.
            level = (-p[0], -p[1], -p[2], lowest(added(_composed(cost, rows, p), paid), x))
            sloped = (q[0], q[1], q[2], lowest(rest, x))
            both = (q[0] + p[0], q[1] + p[1], q[2] + p[2], sloped[3])
            plane = sloped if merit(both, y) > level[3] else level
            # The move is dropped only if the planes, or the floors, add up to the ceiling.
            total = down(max(level[3], lowest(both, y)), p[3])
            ahead = max(targets[target, AHEAD + FLOOR], lowest(p, y))
            if max(total, down(floor, ahead)) < ceiling:
                moves[count, 0], moves[count, 1], moves[count, 2] = cell, choice, target
                put_box(pieces, count, y)
                put_bound(pieces, count, BOUND, plane, floor)
                count += 1
    return len(cells) * choices, count


@kernel("i8", "f8", F2, F4, F2, F2, I2, I1, F2)
def pull(
    n: int,
    ceiling: float,
    cells: Array,
    models: Array,
    toll: Array,
    targets: Array,
    moves: Any,
    owners: Any,
    pieces: Array,
) -> None:
    """For each move a piece of the cost to go, and the cell that owns it, or -1 if none does."""
    for move in range(len(moves)):
        cell, choice, target = moves[move, 0], moves[move, 1], moves[move, 2]
        owners[move] = -1
        if is_empty(box_at(targets, target)):
            continue
        cost, rows = _row(models, choice, cell, 0), _state_rows(models, choice, cell, n)
        whole = _allowed(models, choice, cell, n, box_at(cells, cell))
        x, y = _ends(rows, n, whole, box_at(targets, target))
        if is_empty(x) or is_empty(y):
            continue
        p = plane_at(targets, target, AHEAD)
        charge = toll[int(cells[cell, RULE]), choice]
        # The Bellman step: the cost of the move, plus the bound of its target.
        plane = added(_composed(cost, rows, p), (0.0, 0.0, 0.0, down(p[3], charge)))
        ahead = down(max(targets[target, AHEAD + FLOOR], lowest(p, y)), charge)
        floor = max(down(ahead, cost[LEAST]), lowest(plane, x))
        paid = plane_at(cells, cell, PAID)
        total = down(max(cells[cell, PAID + FLOOR], lowest(paid, x)), floor)
        if max(total, lowest(added(paid, plane), x)) < ceiling:
            owners[move] = cell
            put_box(pieces, move, x)
            put_bound(pieces, move, BOUND, plane, floor)
