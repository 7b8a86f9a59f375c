"""A first schedule, to start solvers from and to take scales from."""

import itertools
import math

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._discretization import NUMBERS, Modes, Start, Steps
from pyomo_switch._problem.arrays import Array
from pyomo_switch._search.frontier import Tree


def input_levels(steps: Steps) -> Array:
    """Rows of inputs worth trying blind: at rest, at each limit, and half way to it."""
    rest = steps.resting_inputs[0]
    ends = np.where(np.isfinite(steps.compiled.input_limits), steps.compiled.input_limits, rest)
    return np.array(list(dict.fromkeys(map(tuple, [rest, *(ends + rest) / 2, *ends]))))


def greedy(tree: Tree, start: Start, budget: Budget) -> tuple[Modes, Array]:
    """Modes and inputs, each step as if it were the last. It keeps the rules, if not the bounds."""
    steps, automaton, levels = tree.steps, tree.automaton, input_levels(tree.steps)
    modes, inputs = np.full(steps.count, start.mode or 0), steps.resting_inputs.copy()
    x, state = start.x, automaton.state_at(start)
    with np.errstate(all="ignore"):
        for k in range(steps.count):
            if budget.expired:
                break
            t, options = steps.time(start, k), []
            allowed = np.flatnonzero(automaton.successor[state] >= 0).tolist()
            for mode, v in itertools.product(allowed, levels):
                following, cost = steps.step(mode, x, v, t)
                cost += steps.terminal_cost(NUMBERS, following, t + steps.dt)
                cost += steps.switch_cost * automaton.switches[state, mode]
                cost = cost if math.isfinite(cost) else math.inf
                options.append((not steps.admits(following), cost, mode, v, following))
            _, _, mode, inputs[k], x = min(options, key=lambda option: option[:2])
            modes[k:], state = mode, automaton.successor[state, mode]
    return modes, inputs
