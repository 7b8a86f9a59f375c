"""Where a trajectory passes its bounds and constraints, for reports."""

from collections.abc import Iterator

import numpy as np

from pyomo_switch._core.checker import Plan, along
from pyomo_switch._core.limits import limits_of
from pyomo_switch._core.start import Start
from pyomo_switch._core.steps import Steps
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.constraints import Requirement, Where


def breaches(
    steps: Steps, start: Start, plan: Plan, states: Array, share: float = 0.0
) -> Iterator[tuple[Requirement, np.ndarray, Array]]:
    """Each requirement that is broken, the k of each x[k] where it is, and by how much.

    `states` may be those of another plant, and of only the first steps of the plan. Beyond the
    tolerance, `share` of a step's usual change is let pass.
    """
    limits, count = limits_of(steps, start), len(states) - 1
    for needed in () if limits.admits(states[1:].T).all() else steps.core.requirements:
        if bound := needed.as_bound(steps.core.slots):
            state, low, high = bound
            x = states[1:, state]
            excess = np.maximum(low - x, x - high)
            outside = (x < limits.lower[state]) | (x > limits.upper[state])
            if len(k := np.flatnonzero(outside & (excess > share * limits.move[state]))):
                yield needed, k + 1, excess[k]
    with np.errstate(all="ignore"):
        run = along(steps, plan.schedule[:count], plan.inputs[:count], states)
        excesses = list(limits.excesses(*run))
    for number, excess in excesses:
        needed, excess = limits.general[number], np.broadcast_to(excess, count)
        room = limits.tolerances[number, :count] + share * limits.units[number]
        if len(k := np.flatnonzero(excess > room)):
            yield needed, k + (needed.where is not Where.STEPS), excess[k]
