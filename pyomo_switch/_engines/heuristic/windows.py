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

    name, tireless = "windows", True

    def prepare(self) -> None:
        self.rng, self._bits = np.random.default_rng(self.kit.seed), TUNING.first_bits

    def accepts(self, job: Job) -> bool:
        return job.plan is not None

    def run(self, job: Job) -> Found:
        assert job.plan is not None
        plan, seconds = job.plan, job.budget.remaining / TUNING.parts
        whole = self.steps.count * np.log2(self.steps.combinations.count)
        while not job.budget.expired:
            found, solved = self.solve(
                job.start, plan, self._part(), job.budget.part(at_most=seconds)
            )
            if not solved:
                self._bits = max(self._bits / TUNING.growth, 2.0)
            elif best(plan, found) is plan:
                self._bits = min(self._bits * TUNING.growth, whole)
            plan = best(plan, found) or plan
        return Found(plan)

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

    def run(self, job: Job) -> Found:
        steps = self.steps
        room = self.kit.memory_limit / (
            16 * steps.count + 800 * steps.combinations.width * steps.states
        )
        self._width = int(max(min(TUNING.width * job.budget.remaining, room), 1))
        return super().run(job)

    def solve(
        self, start: Start, plan: Plan, free: np.ndarray, budget: Budget
    ) -> tuple[Plan | None, bool]:
        kit = self.kit
        tree = kit.tree if kit.sweeps_whole and kit.tree else next(kit.blocks(self.rng))
        free_steps, reach = np.any(free, axis=1), np.full(self.steps.states, np.inf)
        if self.rng.random() < 0.5:
            spread = np.ptp(plan.states, axis=0) * np.exp(
                self.rng.uniform(*np.log(TUNING.corridors))
            )
            free_steps, reach = np.ones_like(free_steps), np.where(spread > 0, spread, reach)
        while True:  # the corridor moves with the plan, so the same sweep may gain again
            corridor = np.array([plan.states - reach, plan.states + reach])
            near = tree.near(plan.schedule, free_steps, corridor)
            ceilings = plan.cost - cost_floors(self.steps, start)
            swept = sweep(near, start, budget, None, self._width, 0.0, ceilings)
            found = check(self.steps, start, swept[0][0]) if swept else None
            if not (found and found.cost < plan.cost):
                return plan, not budget.expired
            plan = found
