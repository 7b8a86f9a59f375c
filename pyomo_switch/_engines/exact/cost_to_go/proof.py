"""Alternates passes with cutting the cells, until the gap is met or no more is gained."""

import math

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._core import Plan, Start, best
from pyomo_switch._engines.exact.cost_floors import cost_floors
from pyomo_switch._engines.exact.cost_to_go.array_layout import STATES
from pyomo_switch._engines.exact.cost_to_go.cell_cutting import CellCutter, cut_inputs
from pyomo_switch._engines.exact.cost_to_go.passes import OutOfMemory, Passes
from pyomo_switch._engines.exact.cost_to_go.plan_from_bound import follow
from pyomo_switch._engines.exact.cost_to_go.tuning import TUNING
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.runtime.threads import load_compiled
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._errors import InputError

_ROUNDING = 1e-10  # relative, for the order in which the checker adds the costs


_STALLED = "No proof: the lower bound stopped rising as its cells were refined."
_OUT_OF_TIME = "No proof: time ran out while the cells of the lower bound were being refined."
_OUT_OF_MEMORY = "No proof: finer cells for the lower bound would not fit in the memory limit."


def takes(kit: Toolkit) -> bool:
    """Few states, inputs and choices, and steps that need no Newton's method."""
    steps = kit.steps
    formulas = [*steps.core.formulas, *(each.sides.formula for each in steps.core.general)]
    length = steps.grid.substeps * (1 + sum(len(formula.operations) for formula in formulas))
    return (
        steps.states <= STATES
        and steps.inputs <= TUNING.most_inputs
        and not steps.needs_newton
        and steps.combinations.count <= TUNING.most_choices
        and steps.count <= TUNING.most_steps
        and length <= TUNING.longest_step
        and kit.tree is not None
    )


def prove(
    kit: Toolkit,
    start: Start,
    budget: Budget,
    plan: Plan | None,
    gap: float,
    level: float | None = None,
) -> Found:
    """A lower bound on the cost of every feasible schedule, and the best plan seen.

    Given a `level`, it heeds no gap, and ends with a bound at that level or a plan below it.
    """
    proof = _CellProof(kit, start, budget, plan, gap, level)
    try:
        with np.errstate(all="ignore"):
            note = proof.run()
    except OutOfTime:
        note = _OUT_OF_TIME
    except OutOfMemory:
        note = _OUT_OF_MEMORY
    except InputError:  # from recording a step as a tape
        note = "No proof: a step holds a constant that is not finite."
    bound = proof.bound
    bound -= _ROUNDING * abs(bound) if math.isfinite(bound) else 0.0
    return Found(proof.plan, bound if bound > -math.inf else None, None if proof.done else note)


class _CellProof:
    """`plan` and `bound` are always the best so far."""

    def __init__(
        self,
        kit: Toolkit,
        start: Start,
        budget: Budget,
        plan: Plan | None,
        gap: float,
        level: float | None,
    ) -> None:
        self._kit, self._start, self._budget = kit, start, budget
        self._gap, self._level = gap, level
        self.plan, self.bound = plan, -math.inf
        # The work done when a plan was last looked for. A level is mostly expected to hold.
        self._followed_at = 0 if level is None else TUNING.before_a_beam * kit.steps.count

    @property
    def _ceiling(self) -> float:
        """The bound that would meet the gap. Schedules that cost more need not be followed."""
        if self._level is not None:
            return self._level + 2 * _ROUNDING * abs(self._level)
        if self.plan is None:
            return math.inf
        return self.plan.cost - max(0.999 * self._gap - 2 * _ROUNDING, 0.0) * abs(self.plan.cost)

    @property
    def done(self) -> bool:
        return self.bound >= self._ceiling or bool(self.plan and self.plan.cost < self._ceiling)

    def run(self) -> str | None:
        """Returns why it gave up, if it did."""
        kit, start, budget = self._kit, self._start, self._budget
        self.bound = max(self.bound, float(cost_floors(kit.steps, start)[0]))
        if self.done:
            return None
        passes = Passes(kit, start, budget, load_compiled(f"{__package__}.kernels", budget))
        cutter = CellCutter(kit.steps, start, self.plan)
        gained_to, gained_at, idle = self.bound, 0, 0
        while True:
            began, ceiling = budget.elapsed, self._ceiling
            if kit.steps.inputs:
                self._cut_inputs(passes)
            self.bound = max(self.bound, min(passes.tighten(ceiling, cutter.apply), ceiling))
            seconds = budget.elapsed - began
            idle += 1
            if self._gained(gained_to):
                gained_to, gained_at, idle = self.bound, passes.work, 0
            patience = TUNING.patience_with_inputs if kit.steps.inputs else TUNING.patience
            tired = passes.work - gained_at > max(patience, 2 * gained_at) and idle > 2
            stalled = tired or idle > TUNING.most_idle_rounds
            # Where the bound stops gaining, the plan may be what keeps the gap open.
            gaining = idle == 1 and self._level is None
            if not self.done and (stalled or gaining or passes.work > 3 * self._followed_at):
                self._follow(passes)
            self._report()
            if self.done or stalled:
                return None if self.done else _STALLED
            # A round that is cut short gives nothing, so the last one is made to fit.
            by_time = 0.85 * budget.remaining / max(seconds, 1e-9) - 1
            by_memory = 0.85 * kit.memory_limit / passes.bytes - 1
            if min(by_time, by_memory) < TUNING.least_growth:
                return _OUT_OF_TIME if by_time < by_memory else _OUT_OF_MEMORY
            growth = min(TUNING.growth, by_time, by_memory)
            cutter.choose(passes.cells, self._ceiling, growth, budget)

    def _cut_inputs(self, passes: Passes) -> None:
        steps, left = self._kit.steps, self._ceiling - self.bound
        tolerable = TUNING.tolerable_loss * left / steps.count if left < math.inf else 0.0
        for k, options in enumerate(passes.options):
            self._budget.require_time()
            passes.options[k] = cut_inputs(steps, self._start, options, tolerable)

    def _gained(self, since: float) -> bool:
        if since == -math.inf:
            return self.bound > since
        left = self.plan.cost - since if self.plan else abs(since)
        left = left if self._level is None else self._level - since
        return self.bound - since > TUNING.worthwhile * left

    def _follow(self, passes: Passes) -> None:
        """Look for a better plan, with an effort in proportion to that of the proof."""
        kit, count = self._kit, self._kit.steps.count
        assert kit.tree is not None
        self._followed_at = passes.work
        cells = sum(map(len, passes.cells)) // count
        room = kit.memory_limit / 10 / (16 * count + 400 * passes.choices)
        width = int(min(max(2 * cells, TUNING.narrowest_beam), TUNING.widest_beam, room + 2))
        self.plan = best(self.plan, follow(kit.tree, self._start, passes, width, self._budget))

    def _report(self) -> None:
        if self.plan is None:
            progress.info("no schedule yet, bound %.8g", self.bound)
            return
        cost = self.plan.cost
        gap = 100 * (cost - self.bound) / abs(cost) if cost else 0.0 if self.done else math.inf
        progress.info("cost %.8g, bound %.8g, gap %.3g%%", cost, self.bound, gap)
