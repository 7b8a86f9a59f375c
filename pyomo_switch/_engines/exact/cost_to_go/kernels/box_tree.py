"""Finding the cells that meet a box, by a tree of the cuts that made them.

Node i is cell i, and node len(cells) + i is the cut after it, with the hull of all cells below.
"""

from typing import Any

from pyomo_switch._engines.exact.cost_to_go.array_layout import CUT, RULE
from pyomo_switch._engines.exact.cost_to_go.kernels.planes import Box, box_at, hull, put_box
from pyomo_switch._engines.runtime.jit import F2, I1, I2, inner, kernel
from pyomo_switch._problem.arrays import Array


@kernel(F2, F2, I2, I1, I1)
def build_tree(cells: Array, boxes: Array, branches: Any, roots: Any, stack: Any) -> None:
    """The cells are in the order that the cuts left them in, so the earliest cut is the root."""
    count, depth = len(cells), 0
    for cell in range(count):
        node, cut = cell, cells[cell, CUT]
        put_box(boxes, cell, box_at(cells, cell))
        # The stack holds the cuts that lack their second branch. Close those made after this one.
        while depth and cells[stack[depth - 1], CUT] >= cut:
            depth -= 1
            later = stack[depth]
            branches[later, 1] = node
            both = hull(box_at(boxes, branches[later, 0]), box_at(boxes, node))
            node = count + later
            put_box(boxes, node, both)
        if cut < 0:  # the last cell of its rule state
            roots[int(cells[cell, RULE])] = node
        else:
            branches[cell, 0], stack[depth] = node, cell
            depth += 1


@inner
def _meets(boxes: Array, node: int, box: Box) -> bool:
    below = (boxes[node, 0] <= box[3]) & (boxes[node, 1] <= box[4]) & (boxes[node, 2] <= box[5])
    above = (boxes[node, 3] >= box[0]) & (boxes[node, 4] >= box[1]) & (boxes[node, 5] >= box[2])
    return below & above


@inner
def meeting(boxes: Array, branches: Any, root: int, box: Box, queue: Any, found: Any) -> int:
    """Put the cells that meet the box into `found`, and count them."""
    if root < 0 or not _meets(boxes, root, box):
        return 0
    cells = len(branches)
    if root < cells:
        found[0] = root
        return 1
    queue[0], done, queued, count = root, 0, 1, 0
    while done < queued:
        cut = queue[done] - cells
        done += 1
        for side in range(2):  # with no `if`, which the processor would mispredict
            node = branches[cut, side]
            meets = _meets(boxes, node, box)
            queue[queued] = found[count] = node
            queued += meets & (node >= cells)
            count += meets & (node < cells)
    return count


@kernel(F2, I1, F2, I2, I1, I2, I1)
def locate(
    points: Array, rules: Any, boxes: Array, branches: Any, roots: Any, scratch: Any, homes: Any
) -> None:
    """A cell that holds each point, or -1."""
    for i in range(len(points)):
        a, b, c = points[i, 0], points[i, 1], points[i, 2]
        point = (a, b, c, a, b, c)
        count = meeting(boxes, branches, roots[rules[i]], point, scratch[0], scratch[1])
        homes[i] = scratch[1, 0] if count else -1
