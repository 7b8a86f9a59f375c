"""A first schedule, to start solvers from and to take scales from."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import NUMBERS, Schedule, Start, Steps, limits_of
from pyomo_switch._core.algebra import WRITTEN
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._core.sizes import sizes
from pyomo_switch._problem.arrays import Array


def input_levels(steps: Steps, start: Start) -> Array:
    """Inputs to try when nothing better is known: at rest, at each end of range, and between."""
    rest = steps.resting_inputs[0]
    if not steps.inputs:
        return rest[None]
    reach = 2 * sizes(steps, start).inputs
    ends = np.clip([rest - reach, rest + reach], *steps.core.input_limits)
    return np.array(list(dict.fromkeys(map(tuple, [rest, *(ends + rest) / 2, *ends]))))


@np.errstate(all="ignore")
def greedy(
    steps: Steps, automata: Sequence[Automaton], start: Start, budget: Budget
) -> tuple[Schedule, Array]:
    """Chooses each step as if it were the last, one switch at a time.

    It keeps the rules wherever a schedule can, though perhaps not the constraints. Past the
    budget, each switch stays as it is for as long as it may.
    """
    limits, levels, combinations = (
        limits_of(steps, start),
        input_levels(steps, start),
        steps.combinations,
    )
    schedule, inputs = np.zeros(steps.count, dtype=np.int64), steps.resting_inputs.copy()
    x, values = start.x, [held.value or 0 for held in start.held]
    states = [automaton.state_at(start.held) for automaton in automata]

    def tried(k: int, switch: int, value: int, v: Array) -> tuple[float, float, int, Array, Array]:
        """The violation and the cost of this choice, then the choice and the state it reaches."""
        combination = combinations.joined([*values[:switch], value, *values[switch + 1 :]])
        following, cost = steps.step(combination, x, v, steps.on_steps(start)[:, k])
        violation, soft = limits.judge(k, combinations.positions(combination), x, v, following)
        cost += soft + automata[switch].toll[states[switch], value]
        cost += steps.terminal_cost(NUMBERS, following, steps.at_points(start)[:, k + 1])
        # A state is paid for on the step after it is reached. Charge it now, or it would seem free.
        given = steps.given(steps.on_steps(start)[:, k], steps.combinations.positions(combination))
        cost += steps.shared_cost(WRITTEN, following, v, given) - steps.shared_cost(
            WRITTEN, x, v, given
        )
        violation += limits.overshoot(following)
        ranks = (each if math.isfinite(each) else math.inf for each in (violation, cost))
        return (*ranks, value, v, following)  # type: ignore[return-value]

    for k in range(steps.count):
        hurried = budget.expired
        if hurried and k and not any(rules.in_force for rules in steps.switches):
            schedule[k:] = schedule[k - 1]
            break
        left = steps.count - k - 1
        allowed = [
            np.flatnonzero(a.allowed(s, left)).tolist()
            for a, s in zip(automata, states, strict=True)
        ]
        values = [
            old if old in new or not new else new[0]
            for old, new in zip(values, allowed, strict=True)
        ]
        for switch, permitted in enumerate(() if hurried else allowed):
            if len(permitted) > 1 or switch == len(allowed) - 1:
                pairs = itertools.product(permitted or [values[switch]], levels)
                options = [tried(k, switch, value, v) for value, v in pairs]
                _, _, values[switch], inputs[k], reached = min(options, key=lambda each: each[:2])
        x = x if hurried else reached
        schedule[k] = combinations.joined(values)
        states = [
            max(a.successor[s, i], 0) for a, s, i in zip(automata, states, values, strict=True)
        ]
    return schedule, inputs
