"""The search: optimise the times, simulate them, edit the runs, and again until nothing pays."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._core import Plan, Steps
from pyomo_switch._refinement import edits
from pyomo_switch._refinement.optimiser import NOISE, Optimiser
from pyomo_switch._refinement.program import Solution
from pyomo_switch._refinement.rules import count_changes, keeps_rules
from pyomo_switch._refinement.scope import Scope
from pyomo_switch._refinement.simulation import Simulation
from pyomo_switch._refinement.timetable import Timetable, interpolated

_MOST_ROUNDS = 200
_MOST_IDLE = 3  # rounds in a row
_MOST_CHANGES = 500  # from which on no more are inserted
_SINGLE_EDITS = 5  # that are tried in a round


@dataclass(frozen=True)
class Outcome:
    best: Simulation | None  # keeps every rule and requirement
    local_optimum: bool
    out_of_time: bool
    first: Simulation | None  # of the grid's own times
    stayed_finite: bool  # some simulation did


def refine(steps: Steps, plan: Plan, gap: float, budget: Budget) -> Outcome:
    """A new switching time must lower the cost by a tenth of `gap`."""
    scope, searching = Scope(steps), budget.part(0.85)  # the rest is for the last simulation
    optimiser, timetable = Optimiser(scope, plan, searching), Timetable.of(plan, scope.fixed_points)
    first, local_optimum = None, False
    with contextlib.suppress(OutOfTime), budget.enforced():
        first = optimiser.simulated(timetable)
        solution = _first_solution(optimiser, timetable, plan, first)
        moves = _Moves(steps, optimiser, max(gap / 10, 10 * NOISE), searching)
        for _ in range(_MOST_ROUNDS):
            if solution is None:
                break
            checked = optimiser.checked(solution)
            # A gain may come from what the pieces miss; then the simulation does not confirm it.
            solution = moves.better_than(checked) if optimiser.idle_checks < _MOST_IDLE else None
            if solution is None:
                local_optimum = optimiser.best_is_local_optimum and not searching.expired
    return Outcome(optimiser.best, local_optimum, searching.expired, first, optimiser.any_finite)


def _first_solution(
    optimiser: Optimiser, timetable: Timetable, plan: Plan, on_the_plant: Simulation | None
) -> Solution | None:
    """From the plant's states, or from the grid's if an unstable plant runs far from them."""
    solution = None
    if on_the_plant:
        solution = optimiser.solved(timetable, on_the_plant.trajectory.states_at)
        if solution and solution.converged:
            return solution
    on_the_grid = partial(interpolated, np.arange(float(len(plan.states))), plan.states)
    optimiser.cost_scale = 0.0
    return optimiser.solved(timetable, on_the_grid) or solution


class _Moves:
    """The changes to a timetable that a solve cannot make by itself."""

    def __init__(
        self, steps: Steps, optimiser: Optimiser, least_gain: float, budget: Budget
    ) -> None:
        self._steps, self._optimiser, self._budget = steps, optimiser, budget
        self._least_gain = least_gain  # of a new change, as a share of the cost scale

    def better_than(self, solution: Solution) -> Solution | None:
        for move in (self._across_fixed_points, self._with_more_runs, self._with_fewer_runs):
            if not self._budget.expired and (better := move(solution)):
                return better
        return None if solution.keeps_limits else self._optimiser.solved_more_strictly(solution)

    def _across_fixed_points(self, solution: Solution) -> Solution | None:
        best = solution
        while better := self._first_better(best, self._openings(best)):
            # A solve moves a time to the next fixed point at most, so go on in ever longer strides.
            while (
                (table := better.timetable.moved_on_from(best.timetable))
                and keeps_rules(self._steps, table)
                and (further := self._first_better(better, [table]))
            ):
                better = further
            best = better
        return None if best is solution else best

    def _openings(self, solution: Solution) -> Iterator[Timetable]:
        table = solution.timetable
        if not len(places := table.switches_at_fixed_points()):
            return
        gradient = self._optimiser.gradient(solution)
        after = gradient.first_after(table.times[places])
        later = gradient.towards(after, table.combinations[places - 1])[0]
        earlier = gradient.towards(after - 1, table.combinations[places])[0]
        # Each to its better side, and then all to one side, since a dwell can tie them together.
        patterns = [tuple(later <= earlier), (True,) * len(places), (False,) * len(places)]
        for sides in dict.fromkeys(patterns):
            if (free := np.isfinite(np.where(sides, later, earlier))).any():
                yield table.opened(places[free], np.array(sides)[free])

    def _with_more_runs(self, solution: Solution) -> Solution | None:
        steps, table = self._steps, solution.timetable
        if count_changes(steps, table).sum() >= _MOST_CHANGES:
            return None
        least_gain = self._least_gain * self._optimiser.cost_scale
        found = edits.insertions(steps, table, self._optimiser.gradient(solution), least_gain)
        # Many at once is quickest. If they do not pay together, the most promising third may.
        batches = edits.together(steps, table, found)
        while len(batches) > 1:
            if better := self._first_better(solution, batches[-1:]):
                return better
            batches = batches[: len(batches) // 3]
        alone = (edit.applied(steps, table) for edit in found[:_SINGLE_EDITS])
        paying = filter(None, (self._first_better(solution, [each]) for each in alone))
        return min(paying, key=lambda each: (not each.keeps_limits, each.cost), default=None)

    def _with_fewer_runs(self, solution: Solution) -> Solution | None:
        steps, table = self._steps, solution.timetable
        allowed = filter(None, (e.applied(steps, table) for e in edits.removals(steps, table)))
        return self._first_better(solution, itertools.islice(allowed, _SINGLE_EDITS))

    def _first_better(
        self, old: Solution, timetables: Iterable[Timetable | None]
    ) -> Solution | None:
        for timetable in filter(None, timetables):
            new = self._optimiser.solved(timetable, old.states_at)
            if new and new.converged and (not old.converged or self._is_better(new, old)):
                return new
        return None

    def _is_better(self, new: Solution, old: Solution) -> bool:
        if not (new.keeps_limits and old.keeps_limits):
            return new.slack < 0.99 * old.slack
        before, after = (count_changes(self._steps, each.timetable).sum() for each in (old, new))
        gain, scale = old.cost - new.cost, self._optimiser.cost_scale
        if after < before:
            return gain > -NOISE / 2 * scale
        needed = max((after - before) * self._least_gain, 2 * NOISE)
        return gain > needed * scale + 1e-14 * old.sizes.amount
