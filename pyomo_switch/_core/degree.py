"""Whether a problem is linear or quadratic in all that a solver chooses, kinks allowed."""

import math

from pyomo_switch._core.steps import Steps
from pyomo_switch._problem.dependence import dependence
from pyomo_switch._problem.terms import Expressions


def cost_degree(steps: Steps, switches: bool = True) -> float:
    """1 or 2 if dynamics and constraints are piecewise affine, and the costs of that degree.

    Otherwise it is larger. Unless `switches`, the named switches count as given numbers.
    """
    core, slots = steps.core, steps.core.slots
    continuous = range(slots.inputs.stop)

    def degree(term: object) -> float:
        if not isinstance(term, Expressions):
            return 0
        return dependence(
            term.formula, slots, slots.chosen if switches else continuous, True
        ).degree

    rows = [*core.motions, *(each.sides for each in core.general)]
    if max(map(degree, rows)) > 1:
        return math.inf
    costs = [core.terminal, *core.step_costs]
    return max(1, *(degree(term) or 2 * term.reads(continuous) for term in costs))
