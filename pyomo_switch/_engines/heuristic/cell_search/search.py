"""Runs the cell search: rounds of ever wider sweeps and of local moves, while they gain.

It begins with a greedy schedule and, if asked, with rounded optima of the relaxed problem. The
width of a sweep is the number of partial schedules that it holds.
"""

import contextlib
import math

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._core import Blend, Plan, Schedule, Start, best, blend, check
from pyomo_switch._core.scaling import has_telling_cost
from pyomo_switch._engines.exact.cost_floors import cost_floors
from pyomo_switch._engines.frontier import ScheduleTree
from pyomo_switch._engines.heuristic import neighbours, rounding
from pyomo_switch._engines.heuristic.cell_search.guide import Expansion, Guide
from pyomo_switch._engines.heuristic.cell_search.sweep import sweep
from pyomo_switch._engines.heuristic.greedy import greedy
from pyomo_switch._engines.local_solves.reference import Reference
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._problem.arrays import Array

_WORTHWHILE = 5e-5  # the relative gain that earns another round
_FIRST_WIDTH = 250
_QUICK_WIDTH, _FULL_WIDTH = 500, 5_000  # from this width, a round with no gain is the last
_WIDEST = 200_000
_WORK_WITHOUT_GAIN = 1_000_000  # likewise, from this many state entries in a sweep


class CellSearch:
    """One search from one start. `plan` is always the best so far."""

    def __init__(
        self, kit: Toolkit, start: Start, budget: Budget, plan: Plan | None, quick: bool = False
    ) -> None:
        """If `quick`, as under MPC, it stops at narrower sweeps."""
        self.plan, self._quick = plan, quick
        self._kit, self._steps = kit, kit.steps
        self.start, self._time, self._relaxations = start, budget, 0
        self._enough = -math.inf
        self._rng = np.random.default_rng(kit.seed)
        self._relaxed: list[Expansion] = []
        self._expanded: tuple[Plan, Expansion] | None = None
        self._tried: set[bytes] = set()  # schedules whose inputs have been optimised
        self._settled: Plan | None = None  # local moves gain no more on this one
        self._fallback: Schedule | None = None  # keeps the rules, but may be infeasible
        self._sized: tuple[Plan | None, bool] = None, False  # whether its cost can be a scale
        self._width = min(_FIRST_WIDTH, self._widest)

    def run(self, relaxations: int, enough: float = -math.inf) -> Plan | None:
        """Rounds of growing width, until one gains nothing or the cost is low `enough`."""
        self._enough = enough
        with contextlib.suppress(OutOfTime):
            self._first_plans(relaxations)
            self._widen()
        return self.plan

    def glance(self) -> Plan | None:
        """A greedy schedule and one narrow sweep: a first plan, found quickly."""
        with contextlib.suppress(OutOfTime):
            self._first_plans(0)
        return self.plan

    def resume(self, plan: Plan | None, budget: Budget, relax: bool) -> Plan | None:
        """One more round, wider than the last that ended, and one more relaxation if `relax`."""
        self.plan, self._time = best(self.plan, plan), budget
        with contextlib.suppress(OutOfTime):
            if relax:
                self._relax(self._relaxations)
            self._round()
        return self.plan

    def _first_plans(self, relaxations: int) -> None:
        kit = self._kit
        self._offer(*greedy(self._steps, kit.automata, self.start, self._budget.part(0.2)))
        if kit.sweeps_whole and kit.tree:
            # With no guide it reaches states where Newton's method fails slowly, so stay narrow.
            self._sweep(kit.tree, None, _FIRST_WIDTH // (8 if self._steps.needs_newton else 1), 0.0)
        for attempt in range(relaxations):
            scale = self._cost_scale()
            self._relax(attempt)
            if self._cost_scale() < scale / 10:  # its tolerance was too coarse for this cost
                self._relax(0)

    def _widen(self) -> None:
        steps, floor = self._steps, cost_floors(self._steps, self.start)[0]
        while not (self._budget.expired or (self.plan and self.plan.cost <= floor)):
            before, width = self.plan, self._width
            self._round()
            # Stop by work and not by time, so that a seed gives the same result on other machines.
            work = width * steps.count * self._choices * steps.grid.substeps * steps.states
            wide = width >= min(_QUICK_WIDTH if self._quick else _FULL_WIDTH, self._widest)
            if not self._gained(before) and (wide or work >= _WORK_WITHOUT_GAIN):
                break

    @property
    def _choices(self) -> int:
        combinations = self._steps.combinations
        return combinations.count if self._kit.sweeps_whole else combinations.width

    @property
    def _widest(self) -> int:
        steps = self._steps
        per_schedule = steps.count * (6 + 8 * steps.inputs) + 400 * self._choices * steps.states
        return max(1, int(min(self._kit.memory_limit / 2 / per_schedule, _WIDEST)))

    @property
    def _budget(self) -> Budget:
        """The time left for the search; none once the plan is good enough."""
        return Budget(0.0) if self.plan and self.plan.cost <= self._enough else self._time

    def _round(self) -> None:
        kit, width = self._kit, self._width
        if kit.sweeps_whole and kit.tree:
            for expansion in self._relaxed:
                self._sweep(kit.tree, expansion.guide(0.1, self._budget), width, 0.3)
            self._sweep(kit.tree, self._around_plan(kit.tree, 0.3), width, 0.05)
            self._sweep(kit.tree, self._around_plan(kit.tree, 0.0), width, 0.3)
        else:
            self._sweep_blocks(width)
        if not self._budget.expired:
            self._width = min(3 * width, self._widest)
        self._local_moves()

    def _sweep_blocks(self, width: int) -> None:
        """A few switches at a time, with the others as in the best schedule, while that gains."""
        while not self._budget.expired:
            before = self.plan
            for block in self._kit.blocks(self._rng):
                base = self.plan.schedule if self.plan else self._fallback
                if base is not None:
                    tree, self._expanded = block.around(base), None
                    self._sweep(tree, self._around_plan(tree, 0.3), width, 0.05)
            if not self._gained(before, 10 * _WORTHWHILE):
                return

    def _gained(self, before: Plan | None, share: float = _WORTHWHILE) -> bool:
        if self.plan is None or before is None:
            return self.plan is not before
        return self.plan.cost < before.cost - share * abs(before.cost)

    def _offer(self, schedule: Schedule, inputs: Array, near: Reference | None = None) -> None:
        """Keep the schedule if it is the best yet, after optimising its inputs from `near`."""
        steps, start, self._fallback = self._steps, self.start, schedule
        self._keep(plan := check(steps, start, schedule, inputs))
        if (
            steps.inputs
            and schedule.tobytes() not in self._tried
            and self._kit.can_shoot(self._time)
        ):
            self._tried.add(schedule.tobytes())
            near = near or Reference.simulated(steps, start, schedule, inputs)
            budget, scale = self._budget.part(0.5), self._cost_scale(plan, near)
            self._keep(self._kit.shooting.fit_inputs(start, schedule, near, scale, budget))

    def _keep(self, plan: Plan | None) -> None:
        if plan and best(self.plan, plan) is plan:
            self.plan = plan
            progress.info("best cost so far %.6g", plan.cost)

    def _cost_scale(self, other: Plan | None = None, near: Reference | None = None) -> float:
        """The size of a cost: of the best plan, else of any schedule, feasible or not."""
        steps, start = self._steps, self.start
        if plan := best(self.plan, other):
            if plan is not self._sized[0]:
                self._sized = plan, has_telling_cost(steps, start, Blend.of(steps, plan))
            if self._sized[1]:
                return abs(plan.cost)
        u, inputs = (near.u, near.inputs) if near else (steps.combinations.even(steps.count), None)
        point = blend(steps, start, u, inputs)
        return abs(point.cost) if has_telling_cost(steps, start, point) else 1.0

    def _relax(self, attempt: int) -> None:
        """Solve without the one-hot condition, round the answer, and keep it as a guide."""
        steps, start, kit = self._steps, self.start, self._kit
        if self._budget.expired or not (kit.expandable and kit.can_shoot(self._time)):
            return
        u, self._relaxations = steps.combinations.even(steps.count), self._relaxations + 1
        if attempt > 1:
            u = steps.combinations.random(steps.count, 1.0, self._rng)
        if self.plan and attempt != 1:
            guess = Reference.of(steps, self.plan)
            guess = Reference(0.8 * guess.u + 0.2 * u, guess.inputs, guess.states)
        else:
            guess = Reference(u, steps.resting_inputs, np.tile(start.x, (steps.count + 1, 1)))
        found = kit.shooting.relax(start, guess, self._cost_scale(), self._budget.part(0.4))
        if found is None:
            return
        for kind in ("sur", "cia"):
            budget = self._budget.part(0.1, at_most=0.5)
            schedule = rounding.rounded(kind, steps, kit.automata, start, found.u, budget)
            self._offer(schedule, found.inputs, found)
        if self.plan and not kit.sweeps_whole and not check(steps, start, schedule, found.inputs):
            # Mending the rounding with a few switches can beat a long way from a poor plan.
            for block in kit.blocks(self._rng):
                self._sweep(block.around(schedule), None, _FIRST_WIDTH, 0.05)
        known = [each.reference.states for each in self._relaxed]
        new = not any((np.abs(found.states - x) <= 0.02 * np.ptp(x, axis=0)).all() for x in known)
        if new and kit.sweeps_whole and kit.tree:
            self._relaxed.append(Expansion(kit.tree, start, found))

    def _around_plan(self, tree: ScheduleTree, forgiveness: float) -> Guide | None:
        if self.plan is None or self._budget.expired or not self._kit.expandable:
            return None
        if self._expanded is None or self._expanded[0] is not self.plan:
            reference = Reference.of(self._steps, self.plan)
            self._expanded = self.plan, Expansion(tree, self.start, reference)
        return self._expanded[1].guide(forgiveness, self._budget)

    def _sweep(self, tree: ScheduleTree, guide: Guide | None, width: int, focus: float) -> None:
        steps = self._steps
        ceilings = (self.plan.cost if self.plan else math.inf) - cost_floors(steps, self.start)
        if steps.inputs:  # cut nothing off, since better inputs may yet lower a cost
            ceilings = np.full_like(ceilings, math.inf)
        found = sweep(tree, self.start, self._budget, guide, width, focus, ceilings)
        for schedule, inputs in found if steps.inputs else found[:1]:
            self._offer(schedule, inputs)

    def _local_moves(self) -> None:
        """Take improving moves until none is left, or their gains have dwindled."""
        budget, where = (
            self._budget.part(0.5, at_most=2.0),
            (self._steps, self._kit.automata, self.start),
        )
        while (plan := self.plan) and plan is not self._settled and not budget.expired:
            if self._steps.inputs:
                near = Reference.of(self._steps, plan)
                for schedule in neighbours.neighbours(*where, plan.schedule, self._rng):
                    if budget.expired or self.plan is not plan:
                        break
                    if schedule.tobytes() not in self._tried:
                        self._offer(schedule, plan.inputs, near)
            elif (found := neighbours.best_neighbour(*where, plan, budget, self._rng)) is not None:
                self._offer(found, plan.inputs)
            if not budget.expired:
                self._settled = plan if self._gained(plan) else self.plan
