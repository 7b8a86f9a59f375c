"""Large neighbourhood search: free a part of the best plan, and solve it while the rest stays.

For integer programmes it is also called fix-and-optimise. The part is drawn at random: one or two
windows of steps, or a few switches throughout. It grows while it can be solved in the time allowed,
and shrinks when not. Nothing is proved, since each solve sees only some of the schedules.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Plan, Start, best, check
from pyomo_switch._engines.engine import Engine, Job
from pyomo_switch._engines.exact.cost_floors import cost_floors
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.heuristic.cell_search.sweep import sweep
from pyomo_switch._problem.arrays import Array


@dataclass(frozen=True)
class Tuning:
    first_bits: float = 12.0  # a part has about 2^bits schedules
    growth: float = 1.2  # of the bits, after a part that was solved and gained nothing
    parts: int = 4  # at least, in one turn
    width: int = 2_000  # of a sweep, for each second of the turn
    corridors: tuple[float, float] = (0.02, 0.4)  # as shares of each state's range in the plan


TUNING = Tuning()


class Windows(Engine):
    """Draws the parts. A subclass solves them."""

    name, draws_at_random = "windows", True

    def prepare(self) -> None:
        self.rng, self._bits = np.random.default_rng(self.kit.seed), TUNING.first_bits

    def accepts(self, job: Job) -> bool:
        return job.plan is not None and self.is_tireless(job.start)

    def run(self, job: Job) -> Found:
        assert job.plan is not None
        plan, seconds = job.plan, job.budget.remaining / TUNING.parts
        self.get_ready(job)
        while not job.budget.expired:
            plan = self.improve(job.start, plan, job.budget.part(at_most=seconds))
        return Found(plan)

    def get_ready(self, job: Job) -> None:
        """Whatever all parts of this turn need."""

    def improve(self, start: Start, plan: Plan, budget: Budget) -> Plan:
        found, solved = self.solve(start, plan, self._part(), budget)
        gained = found is not None and found.cost < plan.cost
        if not solved:
            self._bits = max(self._bits / TUNING.growth, 2.0)
        elif not gained:
            self._bits = min(self._bits * TUNING.growth, self.steps.bits)
        return best(plan, found) or plan

    def solve(
        self, start: Start, plan: Plan, free: np.ndarray, budget: Budget
    ) -> tuple[Plan | None, bool]:
        """The best plan that differs only where `free[step, switch]`, and whether time sufficed."""
        raise NotImplementedError

    def _part(self) -> np.ndarray:
        count, rng, bits = self.steps.count, self.rng, np.log2(self.steps.combinations.sizes)
        moving = rng.permutation(np.flatnonzero(bits))
        switches = moving[: rng.choice([1, 2, len(moving)])]
        windows = int(rng.integers(1, 3))
        length = int(np.ceil(self._bits / max(bits[switches].sum(), 1) / windows))
        free = np.zeros((count, len(bits)), dtype=bool)
        for first in rng.integers(-length // 2, max(count - length // 2, 1), windows).tolist():
            free[max(first, 0) : first + length, switches] = True
        return free


class SweptWindows(Windows):
    """By a sweep of the cell search, which is exact if it can hold all schedules of the part.

    Half of the sweeps free every step, but keep to a corridor around the plan's states. All their
    cells then lie where a better plan is likely: discrete differential dynamic programming.
    """

    def accepts(self, job: Job) -> bool:
        return super().accepts(job) and not self.steps.inputs

    def get_ready(self, job: Job) -> None:
        steps = self.steps
        each = 16 * steps.count + 800 * steps.combinations.width * steps.states  # bytes
        self._width = (
            int(min(TUNING.width * job.budget.remaining, self.kit.memory_limit / each)) + 1
        )

    def improve(self, start: Start, plan: Plan, budget: Budget) -> Plan:
        way = self.through_a_corridor if self.rng.random() < 0.5 else super().improve
        return way(start, plan, budget)

    def solve(
        self, start: Start, plan: Plan, free: np.ndarray, budget: Budget
    ) -> tuple[Plan | None, bool]:
        anywhere = np.full(self.steps.states, np.inf)
        return self._swept(start, plan, np.any(free, axis=1), anywhere, budget), not budget.expired

    def through_a_corridor(self, start: Start, plan: Plan, budget: Budget) -> Plan:
        """It moves with the plan, for as long as that gains."""
        spread = np.ptp(plan.states, axis=0) * np.exp(self.rng.uniform(*np.log(TUNING.corridors)))
        free, reach = np.ones(self.steps.count, dtype=bool), np.where(spread > 0, spread, np.inf)
        while (found := self._swept(start, plan, free, reach, budget)) and found.cost < plan.cost:
            plan = found
        return plan

    def _swept(
        self, start: Start, plan: Plan, free_steps: np.ndarray, reach: Array, budget: Budget
    ) -> Plan | None:
        kit, corridor = self.kit, np.array([plan.states - reach, plan.states + reach])
        tree = kit.tree if kit.sweeps_whole and kit.tree else next(kit.blocks(self.rng))
        near = tree.near(plan.schedule, free_steps, corridor)
        ceilings = plan.cost - cost_floors(self.steps, start)
        swept = sweep(near, start, budget, None, self._width, 0.0, ceilings)
        return check(self.steps, start, swept[0][0]) if swept else None
