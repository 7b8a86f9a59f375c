"""Every schedule, depth first in batches: plain enumeration, or branch and bound on the cost."""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._core import Plan, Start, best, check
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.frontier import Frontier, ScheduleTree, totals, trace_back
from pyomo_switch._problem.arrays import Array

_BATCH = 8192  # partial schedules; so many stay in the processor's cache
_STACK_ENTRIES = 20_000_000
_ROUNDING = 1e-10  # relative; batches and the checker add in different orders

# (k, partial schedules of k steps) -> for each, a lower bound on the whole cost of any completion
Outlook = Callable[[int, Frontier], Array]


def exhaust(
    tree: ScheduleTree,
    start: Start,
    budget: Budget,
    incumbent: Plan | None = None,
    floors: Array | Outlook | None = None,
    patience: float = math.inf,
    gap: float = 0.0,
    width: int | None = None,
) -> Found:
    """The optimum, if the search ends within the budget. The problem must have no inputs.

    With `floors` from `cost_floors`, a partial schedule that cannot beat the incumbent is cut
    off. After `patience` seconds, the search gives up as soon as it is too slow to end in time.

    An `Outlook` in their place may depend on the state. It also cuts off what cannot gain the
    relative `gap`, and all but the `width` most promising at a step, which makes a beam search.
    The bound is then no higher than the least outlook that was cut off.
    """
    steps, plan = tree.steps, incumbent
    choices = len(tree.choices)
    batch = min(_BATCH, _STACK_ENTRIES // (steps.count * choices * (steps.states + 4)) + 1)
    width = width and min(width, batch)  # so that a beam is one batch
    began, reported, unsolved = budget.elapsed, 0.0, tree.unsolved_steps
    stack, cut_off = [_batches(tree.root(start), batch)], math.inf
    path: list[tuple[Frontier, int, int]] = []  # by step: the current batch, its index, the count
    with np.errstate(all="ignore"), contextlib.suppress(OutOfTime):
        while stack:
            k = len(stack) - 1
            del path[k:]
            entry = next(stack[-1], None)
            if entry is None:
                stack.pop()
                continue
            path.append(entry)
            spent = budget.elapsed - began
            if budget.expired or (spent > patience and _hopeless(path, spent, budget)):
                break
            if spent > reported + 1:
                reported = spent
                progress.info("%.1f%% of the schedules covered", 100 * _done(path))
            ceiling = math.inf
            if plan and isinstance(floors, np.ndarray):
                ceiling = plan.cost + _ROUNDING * abs(plan.cost) - floors[k + 1]
            children = tree.children(start, k, entry[0], ceiling)
            if k + 1 < steps.count:
                if callable(floors):
                    outlook = floors(k + 1, children)
                    children, least = _promising(children, outlook, ceiling_of(plan, gap), width)
                    cut_off = min(cut_off, least)
                stack.append(_batches(children, batch))
            else:
                plan = _best_leaf(tree, start, [each[0] for each in path[1:]] + [children], plan)
    if stack:
        return Found(plan, None, "No proof: not every other schedule was ruled out.")
    if tree.unsolved_steps > unsolved:
        note = "No proof: some radau steps could not be solved. More horizon.substeps may help."
        return Found(plan, None, note)
    return Found(plan, min(cut_off, ceiling_of(plan, 0.0)))


def ceiling_of(plan: Plan | None, gap: float) -> float:
    """The bound that proves the plan to within the gap, with a little to spare."""
    return plan.cost - max(0.999 * gap, _ROUNDING) * abs(plan.cost) if plan else math.inf


def _promising(
    frontier: Frontier, outlook: Array, ceiling: float, width: int | None
) -> tuple[Frontier, float]:
    """Those to go on with, best first, and the least outlook among the others."""
    outlook = np.where(np.isnan(outlook), -np.inf, outlook)
    order = outlook.argsort()
    kept = order[outlook[order] < ceiling][:width]
    return frontier.take(kept), float(outlook[order[len(kept) :]].min(initial=math.inf))


def _batches(frontier: Frontier, size: int) -> Iterator[tuple[Frontier, int, int]]:
    """Interleaved, so that each batch is a fair sample of the work."""
    count = math.ceil(len(frontier) / size)
    if count == 1:
        yield frontier, 0, 1
        return
    for index in range(count):
        yield frontier.take(np.arange(index, len(frontier), count)), index, count


def _done(path: list[tuple[Frontier, int, int]]) -> float:
    """About what share of the schedules has been covered."""
    done, share = 0.0, 1.0
    for _, index, count in path:
        share /= count
        done += index * share
    return done


def _hopeless(path: list[tuple[Frontier, int, int]], spent: float, budget: Budget) -> bool:
    return spent > 2 * _done(path) * (spent + budget.remaining)


def _best_leaf(
    tree: ScheduleTree, start: Start, levels: list[Frontier], plan: Plan | None
) -> Plan | None:
    steps = tree.steps
    final = totals(steps, start, levels[-1].x, levels[-1].cost)
    history = [(level.parent, level.choice, level.v) for level in levels]
    while len(final) and final.min() < (plan.cost if plan else math.inf):
        leaf = int(final.argmin())
        checked = check(steps, start, tree.schedule(trace_back(history, leaf)[0]))
        if checked:
            return best(plan, checked)
        final[leaf] = math.inf  # it failed the check, by rounding at a bound
    return plan
