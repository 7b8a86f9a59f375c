"""A first schedule, to start solvers from and to take scales from."""

import math

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._discretization import NUMBERS, Modes, Start
from pyomo_switch._search.frontier import Tree


def greedy(tree: Tree, start: Start, budget: Budget) -> Modes:
    """Each step as if it were the last. It keeps the rules, but may break a bound."""
    steps, automaton = tree.steps, tree.automaton
    modes = np.full(steps.count, start.mode or 0)
    x, state = start.x, automaton.state_at(start)
    with np.errstate(all="ignore"):
        for k, v in enumerate(steps.resting_inputs):
            if budget.expired:
                break
            t, options = steps.time(start, k), []
            for mode in np.flatnonzero(automaton.successor[state] >= 0).tolist():
                following, cost = steps.step(mode, x, v, t)
                cost += steps.terminal_cost(NUMBERS, following, t + steps.dt)
                cost += steps.switch_cost * automaton.switches[state, mode]
                cost = cost if math.isfinite(cost) else math.inf
                options.append((not steps.admits(following), cost, mode, following))
            _, _, mode, x = min(options, key=lambda option: option[:3])
            modes[k:], state = mode, automaton.successor[state, mode]
    return modes
