"""One lower bound under all the pieces that a cell owns.

The slopes are chosen by a heuristic. Any will do, since the offset is then set so that the plane
lies under every piece.
"""

import math
from typing import Any

from pyomo_switch._engines.exact.cost_to_go.array_layout import (
    AHEAD,
    BOUND,
    FLOOR,
    HIGH,
    OUTER,
    PAID,
    PIECE,
    RAMPED_PIECE,
    RATE,
)
from pyomo_switch._engines.exact.cost_to_go.kernels.planes import (
    HUGE,
    TINY,
    Box,
    Plane,
    added,
    box_at,
    down,
    hull,
    least,
    less,
    lowest,
    merit,
    middling,
    plane_at,
    put_bound,
    put_box,
)
from pyomo_switch._engines.runtime.jit import F2, I1, inner, kernel
from pyomo_switch._problem.arrays import Array

# The pieces' own slopes ignore the constraints. Those of their convex hull do not, but they grow
# from step to step wherever the bound jumps. So the two are mixed.
_SHARE_OF_HULL = 0.3
_CAUTION = 0.2  # the hull is touched this far from the middle, towards the cheaper end
_SHARPNESS = 3.0  # of the preference for the slopes of low pieces
_MOST_PIVOTS = 4
_HEIGHT = RAMPED_PIECE  # a column of scratch space: how far a piece lies above the plane so far


@kernel(I1, I1, I1)
def chain(owners: Any, heads: Any, following: Any) -> None:
    """Link the pieces of each cell into a list, which -1 ends."""
    for piece in range(len(owners)):
        if owners[piece] >= 0:
            following[piece], heads[owners[piece]] = heads[owners[piece]], piece


@inner
def _usual_slopes(own: Array, count: int, n: int, box: Box, best: Plane) -> Plane:
    """The mean of the pieces' slopes, weighted by their volume and by how low they lie."""
    bottom, mean = math.inf, 0.0
    for j in range(count):
        own[j, _HEIGHT] = height = middling(less(plane_at(own, j, BOUND), best), box_at(own, j))
        bottom, mean = min(bottom, height), mean + height
    scale = _SHARPNESS / (abs(mean / count - bottom) + TINY)
    total = a = b = c = 0.0
    for j in range(count):
        weight = 1 / (1 + scale * (own[j, _HEIGHT] - bottom))
        weight *= weight
        for i in range(n):
            weight *= (own[j, HIGH + i] - own[j, i]) / (box[HIGH + i] - box[i] + TINY) + 1e-3
        s = plane_at(own, j, BOUND)
        total, a, b, c = total + weight, a + weight * s[0], b + weight * s[1], c + weight * s[2]
    if abs(a) + abs(b) + abs(c) < HUGE * total:
        return a / total, b / total, c / total, 0.0
    return 0.0, 0.0, 0.0, 0.0


@inner
def _deepest(own: Array, count: int, i: int, slope: float) -> tuple[float, float]:
    """The end of a piece along state i that a line of this slope touches first from below."""
    deepest, place = math.inf, 0.0
    for j in range(count):
        tilt = own[j, BOUND + i] - slope
        end = own[j, i] if tilt > 0 else own[j, HIGH + i]
        height = own[j, _HEIGHT] + tilt * end
        place = end if height < deepest else place
        deepest = height if height < deepest else deepest
    return place, deepest + slope * place


@inner
def _hull_slope(own: Array, count: int, i: int, box: Box, level: float) -> float:
    """Along state i, that of the pieces' lower convex hull; `level` if that touches it midway."""
    middle, margin = (box[i] + box[HIGH + i]) / 2, _CAUTION * (box[HIGH + i] - box[i]) / 2
    near = _deepest(own, count, i, level)
    if not abs(near[0] - middle) > margin + 1e-13 * abs(middle):
        return level
    side, end = (1.0, HIGH + i) if near[0] < middle else (-1.0, i)
    aim, far = middle - side * margin, (box[end], math.inf)
    for j in range(count):
        height = own[j, _HEIGHT] + own[j, BOUND + i] * far[0]
        far = far[0], height if (own[j, end] == far[0]) & (height < far[1]) else far[1]
    # Lower the chord from `near` to `far` until no piece lies under it.
    for _ in range(_MOST_PIVOTS):
        point = _deepest(own, count, i, (far[1] - near[1]) / (far[0] - near[0]))
        if point[0] == near[0] or point[0] == far[0]:
            break
        near, far = (point, far) if side * (aim - point[0]) > 0 else (near, point)
    slope = (far[1] - near[1]) / (far[0] - near[0])
    return slope if abs(slope) < HUGE else level


@inner
def _slopes(own: Array, count: int, n: int, box: Box, best: Plane, other: Plane) -> Plane:
    """One state after another. What counts is the sum with the cell's `other` plane."""
    q = _usual_slopes(own, count, n, box, best)
    for j in range(count):
        own[j, _HEIGHT] = lowest(less(plane_at(own, j, BOUND), q), box_at(own, j))
    for i in range(n):
        for j in range(count):
            own[j, _HEIGHT] -= least(own[j, BOUND + i] - q[i], own[j, i], own[j, HIGH + i])
        slope = q[i] + _SHARE_OF_HULL * (_hull_slope(own, count, i, box, -other[i]) - q[i])
        q = slope if i == 0 else q[0], slope if i == 1 else q[1], slope if i == 2 else q[2], 0.0
        for j in range(count):
            own[j, _HEIGHT] += least(own[j, BOUND + i] - slope, own[j, i], own[j, HIGH + i])
    return q


@inner
def _outer(table: Array, row: int) -> Box:
    t = table[row]
    return t[OUTER], t[OUTER + 1], t[OUTER + 2], t[OUTER + 3], t[OUTER + 4], t[OUTER + 5]


@inner
def _offset(own: Array, count: int, q: Plane, ramped: bool) -> float:
    """The highest that keeps these slopes under the plane or the floor of every piece."""
    offset = math.inf
    for j in range(count):
        above = less(plane_at(own, j, BOUND), q)
        box = _outer(own, j) if ramped else box_at(own, j)
        by_plane = lowest(above, box)
        if ramped:
            # For each unit that the ramp charges, the plane can fall by this much against q.
            fall = 0.0
            for i in range(3):
                face = i if above[i] > 0 else HIGH + i
                fall += abs(above[i]) * own[j, RATE + i] * (own[j, face] != box[face])
            gain = down(lowest(above, box_at(own, j)), -by_plane) / max(fall * (1 + 1e-9), 1.0)
            by_plane = down(by_plane, gain) if gain > 0 else by_plane
        by_floor = lowest(less((0.0, 0.0, 0.0, own[j, BOUND + FLOOR]), q), box)
        offset = min(offset, max(by_plane, by_floor))
    return offset


@kernel("i8", "i8", F2, I1, I1, F2, F2)
def fit(
    n: int, column: int, cells: Array, heads: Any, following: Any, pieces: Array, own: Array
) -> None:
    """Shrink each cell to its pieces, or empty it, and set its bound PAID or AHEAD under them."""
    ramped = pieces.shape[1] > PIECE
    for cell in range(len(cells)):
        box = outer = (math.inf, math.inf, math.inf, -math.inf, -math.inf, -math.inf)
        other = plane_at(cells, cell, PAID + AHEAD - column)
        count, piece, best, worst, floor = 0, heads[cell], 0, math.inf, math.inf
        # Gather the cell's pieces, with their hull, their least floor and the cheapest of them.
        while piece >= 0:
            for entry in range(PIECE):
                own[count, entry] = pieces[piece, entry]
            if ramped:
                for entry in range(PIECE, RAMPED_PIECE):
                    own[count, entry] = pieces[piece, entry]
                outer = hull(outer, _outer(pieces, piece))
            x = box_at(pieces, piece)
            worth = merit(added(plane_at(pieces, piece, BOUND), other), x)
            best, worst = (count, worth) if worth < worst else (best, worst)
            box, floor = hull(box, x), min(floor, pieces[piece, BOUND + FLOOR])
            count, piece = count + 1, following[piece]
        outer = outer if ramped else box
        put_box(cells, cell, outer)
        if count:
            q = (0.0, 0.0, 0.0, 0.0)
            if max(max(outer[3:]), -min(outer[:3])) < HUGE:
                q = _slopes(own, count, n, box, plane_at(own, best, BOUND), other)
            plane = (q[0], q[1], q[2], _offset(own, count, q, ramped))
            old = plane_at(cells, cell, column)  # which still holds
            if merit(added(old, other), outer) > merit(added(plane, other), outer):
                plane = old
            put_bound(cells, cell, column, plane, max(floor, cells[cell, column + FLOOR]))
