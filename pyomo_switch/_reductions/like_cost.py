"""A problem with a sum of squares in place of its terminal cost, for the matrix search.

The quadratic has the same lowest point, and about the same contour through the end of the best
plan. This helps with unstable modes, whose good schedules are so rare that the cell search misses
them. Nothing that is proved of it holds for the true cost.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_switch._core import NUMBERS, Core, Start, Steps, matrices_of
from pyomo_switch._core.sizes import sizes
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.terms import Squares
from pyomo_switch._reductions.chain import Reduction

_MOST_STATES = 20
_DECADES = 12.0  # a contour is sought this many powers of ten around the plan's distance


@dataclass(frozen=True, eq=False)
class LikeCost(Reduction):
    factor: Array  # the terminal cost becomes |factor @ [x, 1]|^2

    @classmethod
    def through(cls, steps: Steps, start: Start, end: Array) -> "LikeCost | None":
        """With its contour through the state `end`; None if the cost has no lowest point."""
        factor = _fitted(steps, start, end)
        return None if factor is None else cls(factor)

    def apply(self, steps: Steps, start: Start) -> Core:
        return replace(steps.core, terminal=Squares(self.factor), start=start)


def lacks_only_squares_at_the_end(steps: Steps, start: Start) -> bool:
    """Whether the terminal cost is all that keeps the problem from being matrices."""
    if steps.inputs or steps.states > _MOST_STATES or matrices_of(steps, start) is not None:
        return False
    free_end = LikeCost(np.zeros((0, steps.states + 1))).apply(steps, start)
    return matrices_of(Steps(free_end), start) is not None


@np.errstate(all="ignore")
def _fitted(steps: Steps, start: Start, end: Array) -> Array | None:
    """R such that |R [x, 1]|^2 is like the terminal cost; None if that has no lowest point."""
    from scipy.optimize import minimize

    moves, at = sizes(steps, start).usual_move, steps.at_points(start)[:, -1]
    unit = np.where(moves > 0, moves, 1.0)

    def cost(offsets: Array) -> Any:
        """`offsets` from the end are in usual moves, a column for each point."""
        return steps.terminal_cost(NUMBERS, (end + unit * offsets.T).T, at) + 0 * offsets[0]

    n, here = steps.states, np.zeros(steps.states)
    level = cost(here)
    scale = np.abs(cost(np.eye(n)) - level).max()
    if not 0 < scale < np.inf:
        return None
    lowest = minimize(lambda d: (cost(d) - level) / scale, here, jac="3-point", tol=1e-10).x
    depth, distance = level - cost(lowest), np.linalg.norm(lowest)
    if not (0 < depth < np.inf and cost(3 * lowest) > cost(lowest)):
        return None
    # Find the contour along random rays by bisection, then fit a quadratic to those points.
    rays = np.random.default_rng(0).normal(size=(n, 20 * n * n))
    near, far = (np.full(rays.shape[1], distance * 10**power) for power in (-_DECADES, _DECADES))
    for _ in range(40):
        middle = np.sqrt(near * far)
        inside = cost(lowest[:, None] + middle * rays) < level
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    products = (rays[:, None] * rays).reshape(n * n, -1).T
    form = np.linalg.lstsq(products, depth / far**2)[0].reshape(n, n)
    values, vectors = np.linalg.eigh(form)
    root = np.sqrt(values.clip(0))[:, None] * vectors.T / unit
    factor = np.column_stack([root, -root @ (end + unit * lowest)])
    return factor if np.isfinite(factor).all() else None
