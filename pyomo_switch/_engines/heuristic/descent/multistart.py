"""Runs the descent: chooses the model and the number of starts, and simulates the best results."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._core import Blend, Plan, Schedule, Start, check
from pyomo_switch._engines.heuristic import neighbours, rounding
from pyomo_switch._engines.heuristic.descent.relaxed_model import (
    DescentModel,
    exact_model,
    taylor_model,
)
from pyomo_switch._engines.heuristic.descent.start_pool import Ended, StartPool
from pyomo_switch._engines.heuristic.descent.sweeper import Sweeper
from pyomo_switch._engines.heuristic.descent.tuning import TUNING
from pyomo_switch._engines.local_solves.reference import Reference
from pyomo_switch._engines.runtime.threads import single_threaded_blas
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._problem.arrays import Array


@dataclass(frozen=True, eq=False)
class Descended:
    plan: Plan | None
    weight: float  # the penalty weight at which the plan was a local minimum
    starts: int  # how many were made
    doubtful: bool = False  # whether a local solver from even shares may well do better


def descend(
    kit: Toolkit,
    start: Start,
    budget: Budget,
    first: Blend,
    starts: int | None = None,
    quick: bool = False,
) -> Descended:
    """Descends from `starts` points or, if that is None, from a number that suits the problem.

    Most are random changes to the best point so far, which is at first the one-hot `first`.
    If `quick`, as under MPC, it makes fewer.
    """
    if kit.stuck(start):
        return Descended(None, 0.0, 0)
    run = _Run(kit, start, budget, math.inf if starts is None else starts, 0.3 if quick else 1.0)
    doubtful = False
    with contextlib.suppress(OutOfTime), np.errstate(all="ignore"), single_threaded_blas():
        if model := exact_model(kit.steps, start):
            run.round(model, first.u)
            doubtful = kit.steps.count > TUNING.fine_grid
        elif (least := run.taylor_rounds(first)) is not None and run.plan:
            doubtful = run.plan.cost > least + TUNING.near * abs(least)
    return Descended(run.plan, run.price / kit.steps.dt, run.begun, doubtful and not quick)


class _Run:
    def __init__(
        self, kit: Toolkit, start: Start, budget: Budget, starts: float, effort_share: float
    ) -> None:
        self._kit, self._steps, self._start, self._budget = kit, kit.steps, start, budget
        self._starts, self._effort_share = starts, effort_share
        self._rng = np.random.default_rng([kit.seed, abs(round(start.time / kit.steps.dt))])
        self._tried: set[bytes] = set()
        self.plan: Plan | None = None
        self.price, self.begun, self._scale = 0.0, 0, 1.0

    def taylor_rounds(self, first: Blend) -> float | None:
        """Descends on Taylor models: around the optimum with no penalty, then the best plan.

        Returns the cost of that optimum, if it was found.
        """
        steps, kit, start = self._steps, self._kit, self._start
        size = steps.states + steps.inputs + steps.combinations.width - len(steps.switches[0])
        outputs = steps.states + 1 + len(steps.core.general)
        if steps.count * len(steps.switches[0]) * outputs * size**2 > TUNING.largest_model:
            return None
        self._scale = abs(first.cost) if 0 < abs(first.cost) < math.inf else 1.0
        u = 0.8 * first.u + 0.2 * steps.combinations.even(steps.count)
        reference = Reference(u, first.inputs, np.nan_to_num(first.states))
        if kit.can_shoot(self._budget):
            reference = (
                kit.shooting.relax(start, reference, self._scale, self._budget.part(0.4))
                or reference
            )
        least = reference.cost
        for number in range(TUNING.most_rounds):
            before = self.plan
            nearest = self.round(
                taylor_model(steps, start, reference), reference.u, 2 - min(number, 1)
            )
            gained = self.plan and (
                not before or self.plan.cost < before.cost - 1e-3 * abs(before.cost)
            )
            idle = not gained and (self.plan or number >= 1)
            if idle or self._budget.expired or self.begun >= self._starts:
                break
            if self.plan:
                reference = Reference.of(steps, self.plan)
            elif nearest:
                point = Reference.simulated(steps, start, *nearest)
                reference = Reference(point.u, point.inputs, np.nan_to_num(point.states))
        return least

    def round(
        self, model: DescentModel, around: Array, parts: int = 1
    ) -> tuple[Schedule, Array] | None:
        """Descends on one model with 1/`parts` of the starts left. Returns its best point."""
        steps, sweeper = self._steps, Sweeper(self._steps, self._start, self._kit.automata, model)
        fixed, each = sweeper.seconds
        wanted = (
            math.ceil((self._starts - self.begun) / parts) if self._starts < math.inf else math.inf
        )
        room = self._kit.memory_limit / 4 / (8e9 * each)
        if room < 1:  # as under rules with very many states
            return None
        # Enough starts side by side that the fixed time of a sweep does not dominate.
        efficient = np.clip((3 if model.exact else 1) * fixed / each, *TUNING.side_by_side)
        size = int(max(1, min(efficient, wanted, room)))
        effort = self._effort_share * (self._effort() if model.exact else TUNING.taylor_effort)
        if steps.ruled or model.rows is not None:  # each start then takes more sweeps
            effort = min(2.5 * effort, TUNING.most_effort)
        pool = StartPool(steps, sweeper, size, around, self._rng)
        found = self._drain(pool, wanted, effort / (fixed + size * each))
        self.begun += pool.begun
        return self._simulate(found) if found else None

    def _drain(self, pool: StartPool, wanted: float, sweeps: float) -> Ended | None:
        """Sweeps until `wanted` starts have ended or, if that is inf, about `sweeps` times."""
        found, hits, done = None, 0, 0
        while not self._budget.expired:
            sure = hits >= TUNING.fresh_hits and done >= min(sweeps, TUNING.least_sweeps)
            enough = done >= sweeps * (1 if pool.least < math.inf else 2)
            if wanted == math.inf and found and (sure or enough):
                break
            if pool.begun >= wanted and not pool.busy:
                break
            least, ended, done = pool.least, pool.sweep(wanted - pool.begun), done + 1
            if len(ended.costs):
                found = _most_promising([found, ended] if found else [ended])
            if pool.least < math.inf:
                near = pool.least + TUNING.same * abs(pool.least)
                hits = hits * (least <= near) + int((ended.fresh & (ended.costs <= near)).sum())
                progress.info("descent: %d starts", self.begun + pool.begun)
        return found

    def _effort(self) -> float:
        """In proportion to the square root of the number of schedules, within limits."""
        bits = self._steps.count * math.log2(self._steps.combinations.count)
        return float(
            np.clip(
                TUNING.least_effort * 2 ** (min(bits - 13, 99) / 2),
                TUNING.least_effort,
                TUNING.most_effort,
            )
        )

    def _simulate(self, ended: Ended) -> tuple[Schedule, Array]:
        """Updates the plan from the true costs. Returns the point that the model liked best."""
        steps, start, automata = self._steps, self._start, self._kit.automata
        rows, limit = ended.schedules.T.copy(), Budget(self._budget.remaining + 0.3)
        inputs = np.clip(ended.inputs, *steps.core.input_limits[:, :, None])
        for index in np.flatnonzero(ended.costs == np.inf)[:8] if steps.ruled else ():
            u = steps.combinations.one_hot(rows[index])
            rows[index] = rounding.rounded("nearest", steps, automata, start, u, limit)
        costs = neighbours.costs(steps, automata, start, rows, inputs, limit)
        for index in [
            int(costs.argmin()),
            *range(min(len(rows), TUNING.fitted) if steps.inputs else 0),
        ]:
            plan = self._checked(rows[index], inputs[..., index], limit)
            if plan and not (self.plan and self.plan.cost <= plan.cost):
                self.plan, self.price = plan, float(ended.prices[index])
                self._scale = abs(plan.cost) or self._scale
        return rows[0], inputs[..., 0]

    def _checked(self, schedule: Schedule, inputs: Array, budget: Budget) -> Plan | None:
        """The schedule as a plan. The first time that it is seen, its inputs are optimised."""
        steps, start, kit = self._steps, self._start, self._kit
        if not steps.inputs or schedule.tobytes() in self._tried or not kit.can_shoot(budget):
            return check(steps, start, schedule, inputs)
        self._tried.add(schedule.tobytes())
        near = Reference.simulated(steps, start, schedule, inputs)
        return kit.shooting.fit_inputs(start, schedule, near, self._scale, budget)


def _most_promising(batches: list[Ended]) -> Ended:
    """The cheapest distinct schedules of these batches, in order of cost."""
    whole = Ended(
        *(
            np.concatenate(each, axis=-1)
            for each in zip(*(vars(b).values() for b in batches), strict=True)
        )
    )
    first: dict[bytes, int] = {}
    for index in whole.costs.argsort(kind="stable").tolist():
        first.setdefault(whole.schedules[:, index].tobytes(), index)
        if len(first) == TUNING.simulated:
            break
    return Ended(*(each[..., list(first.values())] for each in vars(whole).values()))
