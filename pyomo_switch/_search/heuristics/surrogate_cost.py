"""The matrix search as a heuristic, for a problem that fits it but for its terminal cost.

A quadratic stands in for that cost, with the same lowest point and about the same contour through
the end of the best plan. This helps with unstable modes, whose good schedules are so rare that the
cell search misses them.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_switch._budget import Budget, on_another_problem
from pyomo_switch._discretization import NUMBERS, Plan, Start, Steps, check, matrices_of
from pyomo_switch._discretization.sizes import sizes
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.terms import Squares
from pyomo_switch._search.matrix import MatrixSearch
from pyomo_switch._search.toolkit import Toolkit

_MOST_STATES = 20
_ROUNDS = 4
_DECADES = 12.0  # a contour is sought this many powers of ten around the plan's distance


def has_surrogate(kit: Toolkit, start: Start) -> bool:
    """Whether the terminal cost is all that the matrix search cannot take."""
    steps = kit.steps
    if steps.inputs or steps.compiled.general or steps.states > _MOST_STATES:
        return False
    if not (kit.sweeps_whole and kit.tree) or matrices_of(steps, start) is not None:
        return False
    return matrices_of(_ending_in(steps, np.zeros((0, steps.states + 1))), start) is not None


def through_surrogate(kit: Toolkit, start: Start, plan: Plan, budget: Budget) -> Plan:
    """`plan`, or a better one. Nothing is proved, since the search saw another cost."""
    assert kit.tree is not None
    for _ in range(_ROUNDS):
        factor = None if budget.expired else _fitted(kit.steps, start, plan.states[-1])
        if factor is None:
            break
        steps = _ending_in(kit.steps, factor)
        search = MatrixSearch(steps, start, kit.tree.automaton, kit.memory_limit)
        with on_another_problem():
            found = search.run(start, budget.part(0.6), check(steps, start, plan.schedule)).plan
        better = found and check(kit.steps, start, found.schedule)
        if not (better and better.cost < plan.cost):
            break
        plan = better
    return plan


def _ending_in(steps: Steps, factor: Array) -> Steps:
    """The same problem with the terminal cost |factor @ [x, 1]|^2."""
    return Steps(steps.problem, compiled=replace(steps.compiled, terminal=Squares(factor)))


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
