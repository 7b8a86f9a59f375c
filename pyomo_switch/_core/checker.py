"""The one checker that every returned schedule passes.

It reads the switching rules by a loop of its own. The steps and the tolerances are those that the
searches use too, so a fault in them is left for the tests' independent simulation to find.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pyomo_switch._core.algebra import WRITTEN
from pyomo_switch._core.combinations import Schedule
from pyomo_switch._core.limits import limits_of
from pyomo_switch._core.quadratic import plain_matrices
from pyomo_switch._core.start import Start
from pyomo_switch._core.steps import Steps
from pyomo_switch._problem import Held, Rules
from pyomo_switch._problem.arrays import Array


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule that keeps every rule and hard constraint, with its simulated states and cost."""

    schedule: Schedule  # (K,)
    inputs: Array  # (K, m)
    states: Array  # (K + 1, n)
    cost: float


def best(*plans: Plan | None) -> Plan | None:
    """The cheapest plan; the first of equals."""
    return min((plan for plan in plans if plan), key=lambda plan: plan.cost, default=None)


def check(
    steps: Steps, start: Start, schedule: Sequence[int] | Schedule, inputs: Array | None = None
) -> Plan | None:
    """The schedule simulated, or None if it breaks a rule or a constraint, or is not finite."""
    schedule = np.asarray(schedule, dtype=np.int64)
    listed = schedule.tolist()
    if len(listed) != steps.count or min(listed) < 0 or max(listed) >= steps.combinations.count:
        return None
    if steps.ruled and not keeps_rules(steps, start, schedule):
        return None
    inputs = np.zeros((steps.count, steps.inputs)) if inputs is None else inputs
    low, high = steps.core.input_limits
    if steps.inputs and not ((low <= inputs) & (inputs <= high)).all():
        return None
    states, cost = simulate(steps, start, schedule, inputs)
    if steps.core.requirements:
        limits = limits_of(steps, start)
        with np.errstate(all="ignore"):
            violation, soft = limits.judge(*along(steps, schedule, inputs, states))
        if np.any(violation) or not limits.admits(states[1:].T).all():
            return None
        cost += float(np.sum(soft))
    finite = math.isfinite(cost) and np.isfinite(states).all()
    return Plan(schedule, inputs, states, cost) if finite else None


def along(steps: Steps, schedule: Schedule, inputs: Array, states: Array) -> tuple[Any, ...]:
    """A whole run as the arguments of `Limits.judge` and `Limits.excesses`."""
    positions = steps.combinations.positions(schedule) if steps.core.general else []
    return np.arange(len(schedule)), positions, states[:-1].T, inputs.T, states[1:].T


def by_switch(
    steps: Steps, start: Start, schedule: Schedule
) -> list[tuple[Rules, Held, list[int]]]:
    values = [each.tolist() for each in steps.combinations.values(schedule)]
    return list(zip(steps.switches, start.held, values, strict=True))


def keeps_rules(steps: Steps, start: Start, schedule: Schedule) -> bool:
    return not any(itertools.starmap(broken_rule, by_switch(steps, start, schedule)))


def changes(previous: Any, values: Sequence[Any]) -> list[tuple[Any, Any]]:
    return [(a, b) for a, b in itertools.pairwise([previous, *values]) if a not in (None, b)]


def broken_rule(rules: Rules, held: Held, values: Sequence[int]) -> str | None:
    """The key of a rule that one switch's values break, or None."""
    if rules.max_switches is not None and len(changes(held.value, values)) > rules.max_switches:
        return "max_switches"
    running, served = held.value, held.steps
    least, most = rules.min_dwell.tolist(), rules.max_dwell.tolist()
    for value in values:
        if value != running:
            if running is not None and served < least[running]:
                return "min_dwell"
            if running is not None and not rules.allowed[running, value]:
                return "forbidden"
            running, served = value, 0
        served += 1
        if served > most[value]:
            return "max_dwell"
    return None


def cost_of_changes(steps: Steps, start: Start, schedule: Schedule) -> float:
    if not steps.priced:
        return 0.0
    return math.fsum(
        rules.costs[change]
        for rules, held, values in by_switch(steps, start, schedule)
        for change in changes(held.value, values)
    )


def simulate(steps: Steps, start: Start, schedule: Schedule, inputs: Array) -> tuple[Array, float]:
    """States and cost under the problem's scheme, with no regard to rules and constraints."""
    n, maps, cost = steps.states, steps.maps, cost_of_changes(steps, start, schedule)
    z = np.zeros((len(schedule) + 1, n + steps.inputs + 1))
    z[0, :n], z[:-1, n:-1], z[:, -1] = start.x, inputs, 1.0
    states, despite_rounding = z[:, :n], limits_of(steps, start).despite_rounding
    with np.errstate(all="ignore"):
        if maps is None:
            for k, (each, at) in enumerate(
                zip(schedule.tolist(), steps.on_steps(start).T, strict=True)
            ):
                step = partial(steps.step, each, v=inputs[k], at=at)
                states[k + 1], step_cost = despite_rounding(step, states[k])
                cost += step_cost
        else:  # the same matrices that `step` applies, without its overhead: MPC waits on this
            modes = steps.mode_of(schedule).tolist()
            for k, mode in enumerate(modes):
                states[k + 1] = maps[mode].dot(z[k])
            if (matrices := plain_matrices(steps)) is not None:
                residual = matrices.terminal.dot(z[-1])
                if matrices.factors.size:
                    for k, mode in enumerate(modes):
                        each_step = matrices.factors[0, mode].dot(z[k])
                        cost += each_step.dot(each_step)
                return states, float(cost + residual.dot(residual))
            at = steps.on_steps(start)
            step = partial(steps.step, schedule, v=inputs.T, at=at, numbers=WRITTEN)
            cost += np.broadcast_to(despite_rounding(step, states[:-1].T)[1], len(schedule)).sum()
        terminal = partial(steps.terminal_cost, WRITTEN, at=steps.at_points(start)[:, -1])
        cost += despite_rounding(terminal, states[-1])
    return states, float(cost)
