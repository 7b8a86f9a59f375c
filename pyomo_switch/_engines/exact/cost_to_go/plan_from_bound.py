"""A beam search that ranks partial schedules by the bound on the cost to go. It proves nothing."""

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Plan, Start, check
from pyomo_switch._engines.beam import forward
from pyomo_switch._engines.exact.cost_to_go.array_layout import (
    AHEAD,
    FLOOR,
    FROM,
    NET,
    OFFSET,
    ORIGIN,
    STATES,
    TO,
)
from pyomo_switch._engines.exact.cost_to_go.options import CellOptions
from pyomo_switch._engines.exact.cost_to_go.passes import Passes
from pyomo_switch._engines.exact.cost_to_go.tuning import TUNING
from pyomo_switch._engines.frontier import Frontier, Indices, ScheduleTree, totals, trace_back
from pyomo_switch._engines.grouping import ranks_in_group
from pyomo_switch._problem.arrays import Array


def follow(
    tree: ScheduleTree, start: Start, passes: Passes, width: int, budget: Budget
) -> Plan | None:
    """Keeps the `width` most promising schedules at each step, spread over many cells."""
    steps = tree.steps
    # The cells may follow fewer rules than the tree does, and so have rule states of their own.
    rules = np.array([passes.automaton.state_at(start.held)], dtype=np.int32)
    homes, rng = np.zeros(1, dtype=np.int32), np.random.default_rng(width)

    def children(k: int, frontier: Frontier) -> Frontier:
        if not steps.inputs:
            return tree.children(start, k, frontier, np.inf)
        parents, options = _open_to(passes.options[k], passes.cells[k][homes, ORIGIN], 4 * width)
        parents, choices = np.tile([parents, options.choices], TUNING.tried_inputs)
        return tree.along(start, k, frontier, parents, choices, _tried(options, rng))

    def survivors(k: int, frontier: Frontier) -> Frontier:
        nonlocal rules, homes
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
        rules, homes = rules[kept], homes[kept]
        return frontier.take(kept)

    beam = forward(tree.root(start), steps.count, children, survivors, budget)
    if not beam.finished:
        budget.require_time()
        return None
    for leaf in (
        totals(steps, start, beam.last.x, beam.last.cost).argsort()[: TUNING.checked].tolist()
    ):
        choices, inputs = trace_back(beam.history, leaf)
        if plan := check(steps, start, tree.schedule(choices), inputs):
            return plan
    return None


def _open_to(options: CellOptions, origins: Array, most: int) -> tuple[Indices, CellOptions]:
    """The options in each of these cells, and whose they are. If too many, the best of each."""
    order = np.argsort(origins)
    options = options.inherited(origins[order])
    options = options.take(options.totals.argsort())
    options = options.take(np.argsort(ranks_in_group(options.owners), kind="stable")[:most])
    return order[options.owners], options


def _tried(options: CellOptions, rng: np.random.Generator) -> Array:
    """[input, try and option]: points of the boxes."""
    low, high, slope = options.reports[..., [FROM, TO, NET]].T
    shares = [slope < 0, 0.5, *rng.random((TUNING.tried_inputs - 2, *low.shape))]
    points = (np.nan_to_num(low + share * (high - low), posinf=0, neginf=0) for share in shares)
    return np.hstack([np.clip(each, low, high) for each in points])
