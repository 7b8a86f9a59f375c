"""A first schedule, to start solvers from and to take scales from."""

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._discretization import Modes, Start
from pyomo_switch._search.frontier import Frontier, Tree


def greedy(tree: Tree, start: Start, budget: Budget) -> Modes:
    """Each step as if it were the last. It keeps the rules, but may break a bound."""
    steps, frontier = tree.steps, tree.root(start)
    modes = np.full(steps.count, start.mode or 0)
    only, v = np.zeros(1, dtype=np.intp), steps.resting_inputs[:1].T
    with np.errstate(all="ignore"):
        for k in range(steps.count):
            if budget.expired:
                break
            allowed = np.flatnonzero(tree.automaton.successor[frontier.rule_state[0]] >= 0)
            t = steps.time(start, k)
            options = Frontier.joined(
                [tree.extend(frontier, i, t, only, v)[0] for i in allowed.tolist()]
            )
            order = np.lexsort([tree.totals(options, t + steps.dt), ~steps.admits(options.x)])
            frontier = options.take(order[:1])
            modes[k:] = frontier.mode[0]
    return modes
