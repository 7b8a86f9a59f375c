"""A beam search that ranks partial schedules by the bound on the cost to go. It proves nothing."""

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Plan, Start, check
from pyomo_switch._engines.beam import forward
from pyomo_switch._engines.exact.cost_to_go.array_layout import AHEAD, FLOOR, OFFSET, STATES
from pyomo_switch._engines.exact.cost_to_go.passes import Passes
from pyomo_switch._engines.exact.cost_to_go.tuning import TUNING
from pyomo_switch._engines.frontier import Frontier, ScheduleTree, totals, trace_back
from pyomo_switch._engines.grouping import ranks_in_group


def follow(
    tree: ScheduleTree, start: Start, passes: Passes, width: int, budget: Budget
) -> Plan | None:
    """Keeps the `width` most promising schedules at each step, spread over many cells."""
    steps = tree.steps
    # The cells may follow fewer rules than the tree does, and so have rule states of their own.
    rules = np.array([passes.automaton.state_at(start.held)], dtype=np.int32)

    def children(k: int, frontier: Frontier) -> Frontier:
        return tree.children(start, k, frontier, np.inf)

    def survivors(k: int, frontier: Frontier) -> Frontier:
        nonlocal rules
        if k + 1 == steps.count:
            return frontier
        rules = passes.automaton.successor[rules[frontier.parent], frontier.choice]
        points = np.zeros((len(frontier), STATES))
        points[:, : steps.states] = frontier.x.T
        homes = passes.locate(k + 1, points, rules)
        ahead = passes.cells[k + 1][homes, AHEAD : AHEAD + FLOOR + 1]
        plane = (ahead[:, :STATES] * points).sum(axis=1) + ahead[:, OFFSET]
        promise = frontier.cost + np.fmax(plane, ahead[:, FLOOR])
        order = np.lexsort((frontier.cost, promise))
        order = order[homes[order] >= 0]
        kept = order[np.argsort(ranks_in_group(homes[order]), kind="stable")[: width // 2]]
        kept = np.union1d(kept, order[: width // 2])
        rules = rules[kept]
        return frontier.take(kept)

    beam = forward(tree.root(start), steps.count, children, survivors, budget)
    if not beam.finished:
        budget.require_time()
        return None
    for leaf in (
        totals(steps, start, beam.last.x, beam.last.cost).argsort()[: TUNING.checked].tolist()
    ):
        if plan := check(steps, start, tree.schedule(trace_back(beam.history, leaf)[0])):
            return plan
    return None
