"""The one checker that every returned schedule passes. It shares no code with any search."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._discretization.algebra import NUMBERS
from pyomo_switch._discretization.steps import Start, Steps
from pyomo_switch._problem import Rules
from pyomo_switch._problem.arrays import Array

Modes = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule that keeps every rule and bound, with its simulated states and cost."""

    modes: Modes  # (K,)
    inputs: Array  # (K, m)
    states: Array  # (K + 1, n)
    cost: float


def best(*plans: Plan | None) -> Plan | None:
    """The cheapest plan; the first of equals."""
    return min((plan for plan in plans if plan), key=lambda plan: plan.cost, default=None)


def check(
    steps: Steps, start: Start, modes: Sequence[int] | Modes, inputs: Array | None = None
) -> Plan | None:
    """The schedule simulated, or None if it breaks a rule or a bound, or is not finite."""
    modes = np.asarray(modes, dtype=np.int64)
    listed = modes.tolist()
    if len(listed) != steps.count or min(listed) < 0 or max(listed) >= steps.modes:
        return None
    if steps.rules.any and broken_rule(steps.rules, start, listed):
        return None
    inputs = np.zeros((steps.count, steps.inputs)) if inputs is None else inputs
    low, high = steps.compiled.input_limits
    if steps.inputs and not ((low <= inputs) & (inputs <= high)).all():
        return None
    states, cost = simulate(steps, start, listed, inputs)
    if not (math.isfinite(cost) and steps.admits(states[1:].T).all()):
        return None
    return Plan(modes, inputs, states, cost)


def count_switches(previous: int | None, modes: Sequence[int]) -> int:
    return sum(a != b for a, b in itertools.pairwise([previous, *modes]) if a is not None)


def broken_rule(rules: Rules, start: Start, modes: Sequence[int]) -> str | None:
    """The key of a rule that the schedule breaks, or None."""
    if rules.max_switches is not None and count_switches(start.mode, modes) > rules.max_switches:
        return "max_switches"
    running, free_from = start.mode, start.dwell_owed
    for step, mode in enumerate(modes):
        if mode == running:
            continue
        if running is not None and step < free_from:
            return "min_dwell"
        if running is not None and not rules.allowed[running, mode]:
            return "forbidden"
        running, free_from = mode, step + rules.dwell[mode]
    return None


def simulate(steps: Steps, start: Start, modes: list[int], inputs: Array) -> tuple[Array, float]:
    """States and cost J under the problem's scheme, whatever the rules and bounds say."""
    n, matrices = steps.states, steps.matrices
    cost = steps.switch_cost * count_switches(start.mode, modes) if steps.switch_cost else 0.0
    z = np.zeros((len(modes) + 1, n + steps.inputs + 1))
    z[0, :n], z[:-1, n:-1], z[:, -1] = start.x, inputs, 1.0
    states = z[:, :n]
    with np.errstate(all="ignore"):
        if matrices is None:
            for k, mode in enumerate(modes):
                states[k + 1], step_cost = steps.step(
                    mode, states[k], inputs[k], steps.time(start, k)
                )
                cost += step_cost
            cost += steps.terminal_cost(NUMBERS, states[-1], steps.time(start, len(modes)))
        else:  # the same matrices that `step` applies, without its overhead: MPC waits on this
            maps = matrices.maps
            for k, mode in enumerate(modes):
                states[k + 1] = maps[mode].dot(z[k])
            if matrices.factors.size:
                for k, mode in enumerate(modes):
                    residual = matrices.factors[mode].dot(z[k])
                    cost += residual.dot(residual)
            residual = matrices.terminal.dot(z[-1])
            cost += residual.dot(residual)
    return states, float(cost)
