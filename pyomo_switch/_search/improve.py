"""Good schedules for any problem: sweeps over cells, local moves and rounding, while they gain."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pyomo_switch._budget import Budget, progress
from pyomo_switch._discretization import Modes, Plan, Start, Steps, best, blend, check
from pyomo_switch._problem.arrays import Array
from pyomo_switch._search import neighbours, rounding
from pyomo_switch._search.cells import sweep
from pyomo_switch._search.frontier import Tree, cost_floors
from pyomo_switch._search.greedy import greedy
from pyomo_switch._search.guide import Expansion, Guide, Reference

if TYPE_CHECKING:
    from pyomo_switch._search.shooting import Shooting

_WORTHWHILE = 5e-5  # the relative gain that earns another round
_FIRST_WIDTH = 250
_WIDEST = 200_000
_WORK_WITHOUT_GAIN = 1_000_000  # state entries in a sweep
_PATIENCE = 9.0  # seconds; past these, only a recent gain of ten times _WORTHWHILE earns more
_LARGEST_EXPANSION = 6_000_000  # numbers in a second-order model: half a second without a poll


class Toolkit:
    """What the searches share, and what does not depend on the start."""

    def __init__(self, steps: Steps, memory_limit: float, seed: int) -> None:
        self.steps, self.memory_limit, self.seed = steps, memory_limit, seed

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.steps)

    @cached_property
    def floors(self) -> Array:
        return cost_floors(self.steps)

    @property
    def expandable(self) -> bool:
        """Whether the problem is small enough for relaxations and second-order guides."""
        steps = self.steps
        size = steps.count * steps.modes * (steps.states + 1) * (steps.states + steps.inputs) ** 2
        return size <= min(_LARGEST_EXPANSION, self.memory_limit / 40)

    def schedules(self, start: Start) -> float:
        """How many keep the rules."""
        automaton = self.tree.automaton
        return automaton.count(automaton.state_at(start), self.steps.count)

    def few_schedules(self, start: Start) -> bool:
        """Whether it is quicker to walk through them all than to think about them."""
        return not self.steps.inputs and self.schedules(start) <= 200_000

    @cached_property
    def shooting(self) -> "Shooting":
        from pyomo_switch._search.shooting import Shooting

        return Shooting(self.steps)


class Improver:
    """One run from one start. `plan` is the best so far, at any moment."""

    def __init__(self, kit: Toolkit, start: Start, budget: Budget, plan: Plan | None) -> None:
        self.plan = plan
        self._kit, self._steps, self._tree = kit, kit.steps, kit.tree
        self._start, self._whole, self._own = start, budget, budget.part(0.9)
        self._gained_at, self._had_a_round = 0.0, False
        self._rng = np.random.default_rng(kit.seed)
        self._relaxed: list[Expansion] = []
        self._expanded: tuple[Plan, Expansion] | None = None
        self._tried: set[bytes] = set()
        self._settled: Plan | None = None

    def run(self, relaxations: int) -> Plan | None:
        """Rounds of growing width, until one gains nothing."""
        steps = self._steps
        self._offer(*greedy(self._tree, self._start, self._budget.part(0.2)))
        # Unguided, it strays to where Newton's method is slow to find that there is no root.
        self._sweep(None, _FIRST_WIDTH // (8 if steps.needs_newton else 1), 0.0)
        for attempt in range(relaxations):
            scale = self._cost_scale()
            self._relax(attempt)
            if self._cost_scale() < scale / 10:  # solved too coarsely for a cost this small
                self._relax(0)
        per_schedule = steps.count * (6 + 8 * steps.inputs) + 400 * steps.modes * steps.states
        widest = max(1, int(min(self._kit.memory_limit / 2 / per_schedule, _WIDEST)))
        width = min(_FIRST_WIDTH, widest)
        while not self._budget.expired:
            before = self.plan
            self._round(width)
            self._had_a_round = True
            # Work decides before the clock does, so that runs repeat on any fast enough machine.
            work = width * steps.count * steps.modes * steps.problem.horizon.substeps
            enough = width >= 5000 or work * steps.states >= _WORK_WITHOUT_GAIN
            if not self._gained(before) and (width == widest or (enough and self.plan)):
                break
            width = min(3 * width, widest)
        return self.plan

    @property
    def _budget(self) -> Budget:
        if not (self.plan and self._had_a_round):
            return self._own
        return self._own.part(at_most=max(_PATIENCE, 2 * self._gained_at) - self._whole.elapsed)

    def _round(self, width: int) -> None:
        for expansion in self._relaxed:
            self._sweep(expansion.guide(0.1), width, 0.3)
        self._sweep(self._around_plan(0.3), width, 0.05)
        self._sweep(self._around_plan(0.0), width, 0.3)
        self._descend()

    def _gained(self, before: Plan | None, share: float = _WORTHWHILE) -> bool:
        if self.plan is None or before is None:
            return self.plan is not before
        return self.plan.cost < before.cost - share * abs(before.cost)

    def _offer(self, modes: Modes, inputs: Array, near: Reference | None = None) -> None:
        steps, start = self._steps, self._start
        plan = check(steps, start, modes, inputs)
        if steps.inputs and modes.tobytes() not in self._tried:
            self._tried.add(modes.tobytes())
            if near is None:
                point = blend(steps, start, np.eye(steps.modes)[modes], inputs)
                near = Reference(point.u, inputs, point.states)
            scale = self._cost_scale(plan)
            plan = self._kit.shooting.fit_inputs(start, modes, near, scale, self._budget.part(0.5))
        if plan and best(self.plan, plan) is plan:
            before, self.plan = self.plan, plan
            if self._gained(before, 10 * _WORTHWHILE):
                self._gained_at = self._whole.elapsed
            progress.info("best cost so far %.6g", plan.cost)

    def _cost_scale(self, other: Plan | None = None) -> float:
        plan = best(self.plan, other)
        return (abs(plan.cost) if plan else 0.0) or 1.0

    def _relax(self, attempt: int) -> None:
        """Solve without the one-hot condition, round the answer, and keep it as a guide."""
        steps, start = self._steps, self._start
        if self._budget.expired or not self._kit.expandable:
            return
        u = np.full((steps.count, steps.modes), 1 / steps.modes)
        if attempt > 1:
            u = self._rng.dirichlet(np.ones(steps.modes), steps.count)
        if self.plan and attempt != 1:
            guess = Reference.of(steps, self.plan)
            guess = Reference(0.8 * guess.u + 0.2 * u, guess.inputs, guess.states)
        else:
            guess = Reference(u, steps.resting_inputs, np.tile(start.x, (steps.count + 1, 1)))
        budget = self._budget.part(0.4)
        found = self._kit.shooting.relax(start, guess, self._cost_scale(), budget)
        if found is None:
            return
        automaton = self._tree.automaton
        for kind in ("sur", "cia"):
            budget = self._budget.part(0.1, at_most=0.5)
            modes = rounding.rounded(kind, found.u, automaton, automaton.state_at(start), budget)
            self._offer(modes, found.inputs, found)
        known = [each.reference.states for each in self._relaxed]
        if not any(np.abs(found.states - x).max() <= 0.02 * np.abs(x).max() for x in known):
            self._relaxed.append(Expansion(steps, start, found))

    def _around_plan(self, forgiveness: float) -> Guide | None:
        if self.plan is None or self._budget.expired or not self._kit.expandable:
            return None
        if self._expanded is None or self._expanded[0] is not self.plan:
            reference = Reference.of(self._steps, self.plan)
            self._expanded = self.plan, Expansion(self._steps, self._start, reference)
        return self._expanded[1].guide(forgiveness)

    def _sweep(self, guide: Guide | None, width: int, focus: float) -> None:
        ceilings = (self.plan.cost if self.plan else math.inf) - self._kit.floors
        if self._steps.inputs:  # the inputs of a sweep are only rough
            ceilings = np.full_like(ceilings, math.inf)
        found = sweep(self._tree, self._start, self._budget, guide, width, focus, ceilings)
        for modes, inputs in found if self._steps.inputs else found[:1]:
            self._offer(modes, inputs)

    def _descend(self) -> None:
        """Take improving moves until none is left, or their gains have dwindled."""
        budget = self._budget.part(0.5, at_most=2.0)
        while (plan := self.plan) and plan is not self._settled and not budget.expired:
            if self._steps.inputs:
                near = Reference.of(self._steps, plan)
                for modes in neighbours.neighbours(self._tree, self._start, plan.modes, self._rng):
                    if budget.expired or self.plan is not plan:
                        break
                    if modes.tobytes() not in self._tried:
                        self._offer(modes, plan.inputs, near)
            else:
                modes = neighbours.best_neighbour(self._tree, self._start, plan, budget, self._rng)
                if modes is not None:
                    self._offer(modes, plan.inputs)
            if not budget.expired:
                self._settled = plan if self._gained(plan) else self.plan
