"""Carries the bounds along moves: forwards in `push`, backwards in `pull`.

A move is an option, and a cell of the next step that it may lead to.
"""

import math
from typing import Any

from pyomo_switch._engines.exact.cost_to_go.array_layout import (
    ABOVE,
    AHEAD,
    BELOW,
    BLAME,
    FLOOR,
    FROM,
    LEAST,
    LOSS,
    MOST,
    NET,
    OVER,
    PAID,
    RULE,
    TO,
    UNDER,
)
from pyomo_switch._engines.exact.cost_to_go.kernels.box_tree import meeting
from pyomo_switch._engines.exact.cost_to_go.kernels.planes import (
    Box,
    Plane,
    added,
    box_at,
    down,
    is_empty,
    less,
    lowest,
    merit,
    plane_at,
)
from pyomo_switch._engines.exact.cost_to_go.kernels.ramps import add_ramp, put_piece
from pyomo_switch._engines.exact.cost_to_go.kernels.rows import (
    EMPTY,
    allowed_part,
    carried,
    column_of,
    composed,
    copy_box,
    ends_of_move,
    image,
    narrow,
    net_slope,
    row_in_x,
    state_rows,
    trimmed,
)
from pyomo_switch._engines.runtime.jit import F1, F2, F3, I1, I2, apart, inner, kernel
from pyomo_switch._problem.arrays import Array

_ZERO = (0.0, 0.0, 0.0, 0.0)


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
    x = narrow(x, v, model, 0, -math.inf, most) if narrowed else x
    spare = ceiling - down(lowest(added(composed(model, n, p, v), paid), x), p[3])
    if is_empty(x) or spare <= 0:
        return EMPTY, EMPTY
    for j in range(len(v)):
        slope = net_slope(model, n, p, j)
        if abs(slope) * (v[j, 1] - v[j, 0]) > spare:
            v[j, 0], v[j, 1] = trimmed(slope, v[j, 0], v[j, 1], spare, math.inf)
            narrowed = True
    return ends_of_move(model, n, x, v, y) if narrowed else (x, y)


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
        report[j, NET], report[j, LOSS] = net_slope(model, n, p, j), 0.0
    error = 0.0
    for row in range(1 + n):
        weight, m = abs(p[row - 1]) if row else 1.0, model[row]
        error += weight * (m[ABOVE] - m[BELOW]) / 2
        for j in range(len(v)):
            corner, spread = (
                v[j, 0 if report[j, NET] > 0 else 1],
                m[column_of(j, OVER)] - m[column_of(j, UNDER)],
            )
            error += weight * spread / 2 * corner
            report[j, LOSS] += weight * (
                m[column_of(j, BLAME)] + spread / 2 * (corner - inputs[j, FROM])
            )
    for j in range(len(v)):
        error -= 2 * report[j, LOSS]
    for j in range(len(v)):
        # A cut is no use while most of the error is the cell's. But constraints let an input stray.
        loss, width = report[j, LOSS] if error < 0 else 0.0, v[j, 1] - v[j, 0]
        for row in range(1 + n, len(model)):
            under, over = model[row, column_of(j, UNDER)], model[row, column_of(j, OVER)]
            blame = model[row, column_of(j, BLAME)] + (over - under) * width / 2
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
        copy_box(inputs[option], allowed)
        whole = allowed_part(model, n, box_at(cells, cell), allowed)
        if is_empty(whole):
            continue
        cost, rows = row_in_x(model, 0, allowed), state_rows(model, n, allowed)
        root = roots[successor[rule, choice]]
        met = meeting(boxes, branches, root, image(rows, whole), scratch[0], scratch[1])
        tried += met
        if tried > len(moves):
            return option, count
        paid = added(plane_at(cells, cell, PAID), (0.0, 0.0, 0.0, toll[rule, choice]))
        paid_floor = down(cells[cell, PAID + FLOOR], toll[rule, choice])
        # Cost to come after the step >= rest(x) - q . (next state), whatever q is.
        q = less(_ZERO, carried(cost, rows, paid))
        rest = added(composed(model, n, q, allowed), paid)
        for i in range(met):
            target = scratch[1, i]
            p = plane_at(targets, target, AHEAD)
            copy_box(allowed, v)
            x, y = ends_of_move(model, n, whole, v, box_at(targets, target))
            if len(v) and not (is_empty(x) or is_empty(y)):
                most = -down(down(paid_floor, targets[target, AHEAD + FLOOR]), -ceiling)
                x, y = _affordable(model, n, x, y, v, paid, p, ceiling, most)
            if is_empty(x) or is_empty(y):
                continue
            ahead = max(targets[target, AHEAD + FLOOR], lowest(p, y))
            if len(v):
                cost, rest = row_in_x(model, 0, v), added(composed(model, n, q, v), paid)
            floor = down(max(paid_floor, lowest(paid, x)), cost[LEAST])
            floor = max(floor, lowest(added(paid, (cost[0], cost[1], cost[2], cost[BELOW])), x))
            # Where q is too steep, use the plane whose slopes cancel those of the target.
            level = (-p[0], -p[1], -p[2], lowest(added(composed(model, n, p, v), paid), x))
            sloped = (-q[0], -q[1], -q[2], lowest(rest, x))
            both = (p[0] - q[0], p[1] - q[1], p[2] - q[2], sloped[3])
            plane = sloped if merit(both, y) > level[3] else level
            # The move is dropped only if the planes, or the floors, add up to the ceiling.
            total = down(max(level[3], lowest(both, y)), p[3])
            if max(total, down(floor, ahead)) < ceiling:
                moves[count, 0], moves[count, 1] = option, target
                if put_piece(pieces, count, y, plane, floor):
                    add_ramp(model, n, less(_ZERO, plane), x, y, v, True, pieces[count])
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
        copy_box(inputs[option], allowed)
        whole = allowed_part(model, n, box_at(cells, cell), allowed)
        p, paid = plane_at(targets, target, AHEAD), plane_at(cells, cell, PAID)
        charge = toll[int(cells[cell, RULE]), choices[option]]
        copy_box(allowed, v)
        x, y = ends_of_move(model, n, whole, v, box_at(targets, target))
        if len(v) and not (is_empty(x) or is_empty(y)):
            floors = down(down(cells[cell, PAID + FLOOR], charge), targets[target, AHEAD + FLOOR])
            charged = added(paid, (0.0, 0.0, 0.0, charge))
            x, y = _affordable(model, n, x, y, v, charged, p, ceiling, -down(floors, -ceiling))
        if is_empty(x) or is_empty(y):
            continue
        # The Bellman step: the cost of the move, plus the bound of its target.
        plane = added(composed(model, n, p, v), (0.0, 0.0, 0.0, down(p[3], charge)))
        ahead = down(max(targets[target, AHEAD + FLOOR], lowest(p, y)), charge)
        floor = max(down(ahead, model[0, LEAST]), lowest(plane, x))
        total = down(max(cells[cell, PAID + FLOOR], lowest(paid, x)), floor)
        total = max(total, lowest(added(paid, plane), x))
        if total < ceiling:
            homes[move] = cell
            if put_piece(pieces, move, x, plane, floor):
                add_ramp(model, n, p, x, y, v, False, pieces[move])
            if len(v):
                _note(model, n, p, inputs[option], v, total < totals[option], reports[option])
            totals[option] = min(totals[option], total)
