"""Compiled loops of the k-d tree. Importing this module compiles them, or loads Numba's cache.

A node has up to 16 branches, which are tested together. For each branch, boxes[node] holds the
centre and half widths of its points and bounds on their length, and links[node] their range and
the node that splits them further (0 for a leaf).
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from pyomo_switch._engines.exact.matrix.plant import Ints
from pyomo_switch._engines.exact.matrix.proof.simd import LANES, load, spread, store
from pyomo_switch._engines.runtime.jit import F1, F2, F3, I1, I3, kernel
from pyomo_switch._problem.arrays import Array

LEAF = 2 * LANES
MAX_DEPTH = 64
_ALL = (1 << LANES) - 1
_FUSED = {"contract"}  # a product and a sum may be one operation


@kernel(F2, I1, F3, I3, F2, I1, fastmath=_FUSED)
def split(
    points: Array, order: Ints, boxes: Array, links: Ints, scratch: Array, stop: Ints
) -> None:
    """Gives each node its branches, by halving its widest box again and again.

    The range of a node's points comes in its first link. Boxes are cut in the middle and not at
    the median, which keeps outliers in small boxes.
    """
    width = len(points)
    for node in range(len(boxes)):
        count, cut = 1, 0
        while not stop[0]:
            for lane in range(cut, count, max(1, count - 1 - cut)):  # the two that are new
                begin, end = links[node, lane, 0], links[node, lane, 1]
                whole = end - (end - begin) % LANES
                extent = 0.0
                for j in range(width):
                    least, most = spread(math.inf), spread(-math.inf)
                    for i in range(begin, whole, LANES):
                        values = load(points, (j, i))
                        least, most = min(least, values), max(most, values)
                    store(scratch, (0, 0), least)
                    store(scratch, (1, 0), most)
                    low, high = math.inf, -math.inf
                    for i in range(LANES):
                        low, high = min(low, scratch[0, i]), max(high, scratch[1, i])
                    for i in range(whole, end):
                        low, high = min(low, points[j, i]), max(high, points[j, i])
                    boxes[node, j, lane] = high / 2 + low / 2
                    boxes[node, width + j, lane] = high / 2 - low / 2
                    extent += max(high, -low)
                boxes[node, 2 * width, lane] = extent

            # Choose the widest side of any branch that is too large for a leaf.
            cut, axis, widest = -1, 0, -1.0
            for lane in range(count):
                if links[node, lane, 1] - links[node, lane, 0] > LEAF:
                    for j in range(width):
                        if boxes[node, width + j, lane] > widest:
                            cut, axis, widest = lane, j, boxes[node, width + j, lane]
            if cut < 0 or count == LANES:
                break
            begin, end = links[node, cut, 0], links[node, cut, 1]
            left, right, centre = np.int64(begin), end - 1, boxes[node, axis, cut]
            # Partition its points about the centre, as quicksort does.
            while left <= right:
                if points[axis, left] < centre:
                    left += 1
                elif not points[axis, right] < centre:
                    right -= 1
                else:
                    for j in range(width):
                        points[j, left], points[j, right] = points[j, right], points[j, left]
                    order[left], order[right] = order[right], order[left]
                    left += 1
                    right -= 1
            # All on one side, as equal points are: any halves will do.
            if left == begin or left == end:  # noqa: SIM109
                left = (begin + end) // 2
            links[node, cut, 1], links[node, count, 0], links[node, count, 1] = left, left, end
            count += 1
        # The length of the shortest point of each branch.
        for lane in range(count):
            end, shortest = links[node, lane, 1], 1e300
            for first in range(links[node, lane, 0], end, LANES):
                lengths = spread(0.0)
                for j in range(width):
                    lengths = lengths + load(points, (j, first)) * load(points, (j, first))
                store(scratch, (0, 0), lengths)
                for i in range(min(end - first, LANES)):
                    shortest = min(shortest, scratch[0, i])
            boxes[node, 2 * width + 1, lane] = math.sqrt(shortest)
        for lane in range(count, LANES):  # empty, and pruned along with the first
            for j in range(2 * width + 2):
                boxes[node, j, lane] = boxes[node, j, 0]


@kernel(F2, F1, F3, F3, F2, F2, "f8", "i8", "i8", "f8", "f8", F2, fastmath=_FUSED)
def _nominate(
    z: Array,
    cost: Array,
    factor: Array,
    walls: Array,
    size: Array,
    wall_size: Array,
    rounding: float,
    head: int,
    tail: int,
    toll: float,
    margin: float,
    shortlist: Array,
) -> None:
    """Cost a pair as `Incumbent.estimate` does, and give it its place in the shortlist."""
    error = wall_error = length = 0.0
    for j in range(z.shape[1]):
        error += size[tail, j] * (rounding * abs(z[head, j]))
        wall_error += wall_size[tail, j] * (rounding * abs(z[head, j]))
    for i in range(walls.shape[1]):
        value = 0.0
        for j in range(z.shape[1]):
            value += walls[tail, i, j] * z[head, j]
        if value > wall_error:
            return
    for i in range(factor.shape[1]):
        value = 0.0
        for j in range(z.shape[1]):
            value += factor[tail, i, j] * z[head, j]
        length += value * value
    length = math.sqrt(length)
    length -= max(0.0, error - margin * length)
    estimate = cost[head] + toll + (0.0 if length < 0.0 else length * length)
    row = len(shortlist) - 1
    if estimate < shortlist[row, 0]:
        while row and shortlist[row - 1, 0] > estimate:
            for j in range(3):
                shortlist[row, j] = shortlist[row - 1, j]
            row -= 1
        shortlist[row, 0], shortlist[row, 1], shortlist[row, 2] = estimate, head, tail


@kernel(
    *(F2, I1, F3, I3, I1, F2, F1),
    *(F3, F2, F3, F2, F3, F3, F2, F2, F2),
    *("f8", "f8", F2, F2, I1, I1),
    fastmath=_FUSED,
)
def query(
    points: Array,  # [axis, point], in the order of the trees
    order: Ints,  # [point]: which head it is
    boxes: Array,
    links: Ints,
    states: Ints,  # [tree]: its rule state; its root is the node of the same number
    z: Array,
    cost: Array,
    forms: Array,  # [tail], triangular: a pair costs about |form @ [point, 1]|^2 + toll
    gains: Array,  # [tail]: (a, b), where that length is at least a |point| - b
    fences: Array,  # [tail]: the walls, on [point, 1]
    errors: Array,  # [tail]: rounding of forms and of fences, each per unit of length, and fixed
    factor: Array,
    walls: Array,
    size: Array,
    wall_size: Array,
    tolls: Array,
    rounding: float,
    margin: float,
    shortlist: Array,  # rows of (estimate, head, tail), rising; comes filled with the threshold
    scratch: Array,
    stack: Ints,
    stop: Ints,
) -> None:
    """Enter in `shortlist` the pairs with the lowest estimates."""
    width = len(points)
    height = forms.shape[1]
    last = len(shortlist) - 1
    for tail in range(len(forms)):
        for tree in range(len(states)):
            toll = tolls[tail, states[tree]]
            stack[0], top = tree, 1
            while top and toll < shortlist[last, 0]:
                if stop[0]:
                    return
                top -= 1
                node = stack[top]
                extent = load(boxes, (node, 2 * width, 0))
                # A pair can enter the shortlist only if |form @ [point, 1]| is within `radius`.
                exact = math.sqrt(shortlist[last, 0] - toll)
                error = errors[tail, 0] * extent + (errors[tail, 1] - margin * exact)
                radius = max(error, 0.0) + exact
                limit = radius * radius
                shortest = load(boxes, (node, 2 * width + 1, 0))
                pruned = gains[tail, 0] * shortest > radius + gains[tail, 1]
                if pruned == _ALL:
                    continue

                # v is how far each row stays from zero on the box. Any v gives the lower bound
                # min(v' form y) / |v|, and this one makes it exact to first order in the box.
                length = along = spread(0.0)
                for i in range(height):
                    value, reach = spread(forms[tail, i, width]), spread(0.0)
                    for j in range(i, width):
                        entry = forms[tail, i, j]
                        value = value + entry * load(boxes, (node, j, 0))
                        reach = reach + abs(entry) * load(boxes, (node, width + j, 0))
                    v = max(value - reach, min(value + reach, 0.0))
                    length, along = length + v * v, along + v * value
                    store(scratch, (i, 0), v)
                pruned |= length > limit
                if pruned == _ALL:
                    continue
                for j in range(width):
                    slope = spread(0.0)
                    for i in range(min(j + 1, height)):
                        slope = slope + forms[tail, i, j] * load(scratch, (i, 0))
                    along = along - abs(slope) * load(boxes, (node, width + j, 0))
                pruned |= along * abs(along) > limit * length

                # A box that lies wholly beyond a wall is pruned too.
                for i in range(fences.shape[1]):
                    if pruned == _ALL:
                        break
                    value = spread(fences[tail, i, width])
                    for j in range(width):
                        entry = fences[tail, i, j]
                        value = value + entry * load(boxes, (node, j, 0))
                        value = value - abs(entry) * load(boxes, (node, width + j, 0))
                    pruned |= value > errors[tail, 2] * extent + errors[tail, 3]

                # Of the branches left, nodes go on the stack and leaves are tested point by point.
                store(scratch, (0, 0), limit)
                branches = _ALL ^ pruned
                while branches:
                    lane = trailing_zeros(branches)
                    branches &= branches - 1
                    if links[node, lane, 2]:
                        stack[top] = links[node, lane, 2]
                        top += 1
                        continue
                    end = links[node, lane, 1]
                    for first in range(links[node, lane, 0], end, LANES):
                        length = spread(0.0)
                        for i in range(height):
                            value = spread(forms[tail, i, width])
                            for j in range(i, width):
                                value = value + forms[tail, i, j] * load(points, (j, first))
                            length = length + value * value
                        near = ~(length > scratch[0, lane]) & ((1 << min(end - first, LANES)) - 1)
                        while near:
                            head = order[first + trailing_zeros(near)]
                            near &= near - 1
                            _nominate(
                                z,
                                cost,
                                factor,
                                walls,
                                size,
                                wall_size,
                                rounding,
                                head,
                                tail,
                                toll,
                                margin,
                                shortlist,
                            )
