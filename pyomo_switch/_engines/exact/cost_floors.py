"""Floors: the least that the rest of any schedule can cost, by interval arithmetic."""

from typing import Any

import numpy as np

from pyomo_switch._core import Start, Steps, limits_of, per_start
from pyomo_switch._core.intervals import Intervals, any_value, ends
from pyomo_switch._problem.arrays import Array

_MOST_STRETCHES = 200  # with data that vary, the steps are bounded in this many groups


@per_start
def cost_floors(steps: Steps, start: Start) -> Array:
    """[k]: a proved lower bound on all that is still to pay after k steps; may be -inf."""
    algebra, core, limits = Intervals(), steps.core, limits_of(steps, start)
    # Inside a step, and at step 0, the state is not held to its bounds.
    anywhere = algebra.box(np.full(steps.states, -np.inf), np.full(steps.states, np.inf))
    within, v = algebra.box(limits.lower, limits.upper), algebra.box(*core.input_limits)

    def least(term: Any, x: np.ndarray, table: Array) -> float:
        if term.is_zero:
            return 0.0
        series = zip(table[1:].min(axis=1).tolist(), table[1:].max(axis=1).tolist(), strict=True)
        at = [*algebra.box([table[0, 0]], [table[0, -1] + steps.dt])]
        at += [low if low == high else algebra.box([low], [high])[0] for low, high in series]
        return ends(term(algebra, x, v, steps.given(at, [any_value] * len(steps.switches))))[0]

    owners: list[Any] = [core, *core.modes]

    def of_step(x: np.ndarray, table: Array) -> float:
        shared, *own = (
            steps.dt * least(costs.running, anywhere, table) + least(costs.stage, x, table)
            for costs in owners
        )
        return shared + min(own)

    data, floors = steps.on_steps(start)[: 1 + len(start.series)], np.zeros(steps.count + 1)
    length = -(-steps.count // _MOST_STRETCHES) if steps.varies else steps.count
    for first in range(0, steps.count, length):
        floors[first : first + length] = of_step(within, data[:, first : first + length])
    floors[0] = of_step(anywhere, data[:, :1])
    floors[-1] = least(core.terminal, within, steps.at_points(start)[:, -1:])
    return np.cumsum(floors[::-1])[::-1]
