"""Runs the matrix search: a good schedule first, then the proof if there is time for it."""

import math
from dataclasses import replace

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._core import Plan, Start, Steps, best, check, matrices_of
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._core.matrices import EPS
from pyomo_switch._engines.exact.matrix.heads import Heads
from pyomo_switch._engines.exact.matrix.heuristics import MatrixHeuristics
from pyomo_switch._engines.exact.matrix.plant import Plant
from pyomo_switch._engines.exact.matrix.proof import meet_in_the_middle
from pyomo_switch._engines.exact.matrix.proof.incumbent import TIE, Incumbent
from pyomo_switch._engines.exact.matrix.proof.lookup_table import LookupTable
from pyomo_switch._engines.exact.matrix.tails import Tails
from pyomo_switch._engines.exact.matrix.tuning import TUNING
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.runtime.threads import single_threaded_blas

_ROUNDING = "The search covered every schedule, but rounding error hides which is the best."


class MatrixSearch:
    """For problems that `matrices_of` takes, with no inputs and no constraints but bounds.

    `memory_limit` is in bytes. If `repeated`, it prepares whatever does not depend on the state.
    """

    def __init__(
        self,
        steps: Steps,
        start: Start,
        automaton: Automaton,
        memory_limit: float,
        repeated: bool = False,
    ) -> None:
        self._steps, self._automaton, self._memory = steps, automaton, memory_limit
        self._repeated = repeated
        with np.errstate(all="ignore"):
            self._prepare(start)
        self._update(start)

    def _prepare(self, start: Start) -> None:
        matrices = matrices_of(self._steps, start)
        assert matrices is not None
        self._plant: Plant = Plant(self._steps, matrices, self._automaton)
        self._table: LookupTable | None = None
        self._uses: int = 0

    @np.errstate(all="ignore")
    def _update(self, start: Start) -> None:
        """Takes up the matrices of this start, and builds the lookup table when it pays."""
        if self._steps.varies and matrices_of(self._steps, start) is not self._plant.matrices:
            self._prepare(start)
        self._uses += 1
        # A table serves one set of matrices. If they can vary, wait to see that they do not.
        if self._repeated and self._uses == (3 if self._steps.varies else 1):
            self._table = LookupTable.of(self._plant, self._memory)

    @np.errstate(all="ignore")
    def run(
        self, start: Start, budget: Budget, incumbent: Plan | None = None, gap: float = 1e-4
    ) -> Found:
        """The best schedule that the budget allows, and whatever bound is proved."""
        if self._steps.varies:
            self._update(start)
        plant, gap = self._plant, min(gap, 0.5)
        if self._table:
            plan, bound = self._table.look_up(start)
            if bound is not None:
                return Found(plan, bound)
            incumbent = best(incumbent, plan)
        plant.set_walls(start)

        state = self._automaton.state_at(start.held)
        schedules = self._automaton.counts(plant.horizon, quick=True)[state]
        if schedules * plant.size <= TUNING.dense_work:
            found = self._prove(start, budget, incumbent, gap, TIE)
            if found.note in (None, _ROUNDING):
                return found
            incumbent = found.plan
        with single_threaded_blas():
            # The heuristics get a small share of the proof's time, as it improves the plan too.
            seconds = min(1e-8 * plant.size**2 * math.sqrt(schedules), TUNING.first_seconds)
            heuristics = MatrixHeuristics(plant, start, incumbent, self._memory)
            try:
                heuristics.improve(budget, seconds)
                return self._prove_or_improve(start, budget, heuristics, gap)
            except OutOfTime:
                return Found(heuristics.plan)

    def _prove_or_improve(
        self, start: Start, budget: Budget, heuristics: MatrixHeuristics, gap: float
    ) -> Found:
        found = self._prove(start, budget, heuristics.plan, gap, TIE)
        if found.note in (None, _ROUNDING):
            return found
        heuristics.plan = found.plan
        heuristics.improve(budget)
        if not self._plant.accrues or budget.expired:
            return replace(found, plan=heuristics.plan)
        # Try again: a better plan prunes more heads, and so does treating the gap as a tie.
        again = self._prove(start, budget, heuristics.plan, gap, max(gap / 2, TIE))
        bounds = [bound for bound in (found.bound, again.bound) if bound is not None]
        return replace(again, bound=max(bounds, default=None))

    def _prove(
        self, start: Start, budget: Budget, plan: Plan | None, gap: float, tie: float
    ) -> Found:
        plant = self._plant

        def judge(modes: list[int], _estimate: float) -> float:
            nonlocal plan
            candidate = check(plant.steps, start, modes)
            plan = best(plan, candidate)
            return candidate.cost if candidate else math.inf

        incumbent = Incumbent(
            judge, plan.cost if plan else math.inf, min(gap / 8, 1e-6), TUNING.nominees, tie
        )
        first = Heads.at(plant.point(start), plant.automaton.state_at(start.held))
        note = _ROUNDING
        try:
            end = Tails.empty(plant)
            meet_in_the_middle.search(
                plant, first, end, plant.horizon, incumbent, budget, self._memory
            )
        except meet_in_the_middle.Unfinished as reason:
            note = f"No proof: {reason}."
        bound = float(incumbent.bound)
        if plan and bound:
            bound = max(0.0, bound - _rounding_error(plant, plan))
        if bound >= incumbent.cost * (1 - max(gap, 1e-9)):
            return Found(plan, bound)
        return Found(plan, bound or None, note)


def _rounding_error(plant: Plant, plan: Plan) -> float:
    """How far rounding in the states can move the plan's cost, to first order."""
    z, (maps, factors) = plant.path(plan.states), plant.along(plan.schedule)
    slopes = np.empty_like(z)
    slopes[:-1] = ((factors @ z[:-1, :, None]) * factors).sum(axis=1)
    slopes[-1] = plant.terminal @ z[-1] @ plant.terminal
    for k in range(len(maps) - 1, 0, -1):
        slopes[k] += slopes[k + 1].dot(maps[k])
    error = 2 * EPS * np.einsum("ki,kij,kj->", np.abs(slopes[1:]), np.abs(maps), np.abs(z[:-1]))
    return float(error) if error >= 0 else math.inf
