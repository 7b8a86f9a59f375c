"""A relaxed decision diagram: forward dynamic programming that merges states that lie close.

A node stands for many partial schedules. It has a box that holds all their states, in interval
arithmetic rounded outwards, and the least of their costs. So the bound is sound however much is
merged, and is the optimum if only states that differ by rounding are. See docs/theory.md.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from pyomo_switch._budget import Budget, progress
from pyomo_switch._core import Plan, Start, best, check, limits_of
from pyomo_switch._core.rows import Passage, readings
from pyomo_switch._core.sizes import sizes
from pyomo_switch._core.spans import SPANS, span_ends
from pyomo_switch._engines.beam import forward
from pyomo_switch._engines.exact.cost_floors import cost_floors
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.frontier import Frontier, Indices, ScheduleTree, trace_back
from pyomo_switch._engines.grouping import hashed
from pyomo_switch._problem.arrays import Array

_ROUNDING = 1e-12  # relative, of a sum of costs
_NO_INPUT = np.zeros(0)


@dataclass(frozen=True)
class MergingTuning:
    """These decide only time, memory and how close the bound comes. It holds for any of them."""

    finest: float = 1e-9  # the first size of a cell, in usual moves of the state
    first_work: int = 8_000  # nodes times choices on a step, in the first pass
    fewest_nodes: int = 500  # in the first pass, however many choices there are
    growth: int = 5  # of the number of nodes, from pass to pass
    stalled: float = 0.7  # a pass that leaves more than this share of the gap is the last
    most_coarse_states: int = 2  # with more, cells that are not tiny give no useful bound
    leaves: int = 6  # the cheapest final nodes, which are traced back to schedules


TUNING = MergingTuning()


def prove(
    tree: ScheduleTree, start: Start, budget: Budget, plan: Plan | None, gap: float, memory: float
) -> Found:
    """Passes with ever more nodes, while they close the gap. The problem must have no inputs."""
    steps, bound, shortfall = tree.steps, -math.inf, math.inf
    width = max(TUNING.first_work // len(tree.choices), TUNING.fewest_nodes)
    while width * (8 * steps.count + 200 * steps.states * len(tree.choices)) < memory / 2:
        began, before = budget.elapsed, bound
        run = _Pass(tree, start, width, plan.cost - gap / 2 * abs(plan.cost) if plan else math.inf)
        with np.errstate(all="ignore"):
            if (reached := run.through(budget)) is None:
                if run.crowded and width < TUNING.first_work * TUNING.growth:
                    width *= TUNING.growth
                    continue
                break
        plan, bound = best(plan, *run.plans()), max(bound, reached)
        progress.info("merged states: bound %.6g", bound)
        left = plan.cost - bound if plan else math.inf
        stalled = left > TUNING.stalled * shortfall if plan else bound <= before
        too_slow = (budget.elapsed - began) * TUNING.growth > budget.remaining
        if not run.coarse or (plan and left <= gap * abs(plan.cost)) or stalled or too_slow:
            break
        width, shortfall = width * TUNING.growth, left
    return Found(plan, bound if bound > -math.inf else None)


class _Pass:
    """One pass with at most `width` nodes. They are a frontier whose x is [low or high, state]."""

    def __init__(self, tree: ScheduleTree, start: Start, width: int, ceiling: float) -> None:
        self._tree, self._steps, self._start = tree, tree.steps, start
        self._width, self._ceiling, self._floors = width, ceiling, cost_floors(tree.steps, start)
        move = sizes(self._steps, start).usual_move
        self._unit, self._cell = np.where(move > 0, move, 1.0)[:, None], TUNING.finest
        self._history: list[tuple[Indices, Indices, Array]] = []
        self._totals = np.zeros(0)
        self.coarse = False  # whether the cells had to grow
        self.crowded = False  # whether there were too many nodes, and the cells could not grow

    def through(self, budget: Budget) -> float | None:
        """A lower bound on every schedule; None if time runs out or the states are too many."""
        steps, start, root = self._steps, self._start, self._tree.root(self._start)
        root = replace(root, x=np.array([root.x, root.x]))
        beam = forward(root, steps.count, self._children, self._merged, budget)
        if not beam.finished:
            return None if self.crowded or len(beam.last) else self._ceiling
        at, nodes, self._history = steps.at_points(start)[:, -1], beam.last, beam.history
        end = span_ends(steps.terminal_cost(SPANS, SPANS.box(*nodes.x), at))[0]
        self._totals = _sum(nodes.cost, end)
        return min(float(self._totals.min()), self._ceiling)

    def plans(self) -> list[Plan | None]:
        leaves = np.argsort(self._totals)[: TUNING.leaves].tolist()
        schedules = (self._tree.schedule(trace_back(self._history, leaf)[0]) for leaf in leaves)
        return [check(self._steps, self._start, schedule) for schedule in schedules]

    def _children(self, k: int, nodes: Frontier) -> Frontier:
        """Step k in interval arithmetic, less the nodes that are too costly or infeasible."""
        steps, tree, parts = self._steps, self._tree, []
        limits, at = limits_of(steps, self._start), steps.on_steps(self._start)[:, k]
        end, floor = steps.at_points(self._start)[:, k + 1], self._floors[k + 1]
        for parents, choices, combination in tree.moves(k, nodes.rule_state):
            x = SPANS.box(*nodes.x.take(parents, axis=-1))
            code = int(np.ravel(steps.combinations.only(steps.branching, combination))[0])
            positions = steps.combinations.positions(combination)
            following, own = steps.whole_step(SPANS, code, x, _NO_INPUT, at, positions)
            low, high = box = np.empty((2, steps.states, len(parents)))
            for row, entry in enumerate(following):
                low[row], high[row] = span_ends(entry)
            # Where an overflow has left nan, fmax and fmin take the limit.
            np.fmax(low, limits.lower[:, None], out=low)
            np.fmin(high, limits.upper[:, None], out=high)
            states, kept = nodes.rule_state[parents], (low <= high).all(axis=0)
            paid = nodes.cost[parents] + tree.automaton.toll[states, choices]
            cost = _sum(paid, span_ends(own)[0])
            step = Passage(x, _NO_INPUT, at, positions, SPANS.box(*box), end, k + 1 == steps.count)
            for each in (each for each in readings(steps, step) if not each.is_off):
                least = reduce(np.fmax, (span_ends(e)[0] for e in each.excesses(SPANS)), 0.0)
                excess = least * each.share
                broken = excess > limits.tolerances[each.number, k]
                if (price := each.row.soft) is None:
                    kept &= ~broken
                else:
                    cost = _sum(cost, price * np.where(broken, excess, 0.0))
            kept &= ~(cost + floor >= self._ceiling)
            onward, v = tree.automaton.successor[states, choices], np.empty((0, len(parents)))
            parts.append(
                Frontier(box, cost, onward, parents, choices, v).take(np.flatnonzero(kept))
            )
        return Frontier.joined(parts) if parts else nodes.take(np.zeros(0, dtype=np.intp))

    def _merged(self, _k: int, nodes: Frontier) -> Frontier:
        """One node for each rule state and cell. A clash of hashes merges more, which is safe."""
        low, high = nodes.x
        place = ((low + high) / 2 - self._start.x[:, None]) / self._unit
        place = np.nan_to_num(place).clip(-1e9, 1e9)
        while True:
            # The odd offset keeps round numbers away from the edges of cells.
            keys = hashed(np.floor(place / self._cell + 0.382))
            order = (
                np.lexsort((keys, nodes.rule_state)) if nodes.rule_state.any() else keys.argsort()
            )
            keys, states = keys[order], nodes.rule_state[order]
            first = np.append(True, (keys[1:] != keys[:-1]) | (states[1:] != states[:-1]))
            surplus = float(np.count_nonzero(first) / self._width)
            self.crowded = surplus > 1 and (
                len(place) > TUNING.most_coarse_states or self._cell > 1
            )
            if self.crowded:
                return nodes.take(order[:0])  # which ends the pass
            if surplus <= 1:
                break
            spread = float(np.ptp(place, axis=1).max()) / self._width
            self._cell, self.coarse = max(1.1 * surplus * self._cell, min(spread / 2, 0.01)), True
        cuts, cost = np.flatnonzero(first), nodes.cost[order]
        least, group = np.minimum.reduceat(cost, cuts), np.cumsum(first) - 1
        cheapest = np.minimum.reduceat(np.where(cost == least[group], order, len(order)), cuts)
        hull = [
            np.minimum.reduceat(low[:, order], cuts, axis=1),
            np.maximum.reduceat(high[:, order], cuts, axis=1),
        ]
        parent, choice = nodes.parent[cheapest], nodes.choice[cheapest]
        return Frontier(np.array(hull), least, states[cuts], parent, choice, nodes.v[:, cheapest])


def _sum(paid: Array, more: Array) -> Array:
    """Rounded down; -inf where either is nan."""
    total = paid + more
    return np.nan_to_num(total - _ROUNDING * np.abs(total), nan=-np.inf, neginf=-np.inf)
