"""Rounds the points of a relaxation, remembers how each rounding fared, and keeps the best."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_switch._budget import Budget, progress
from pyomo_switch._problem.arrays import Array
from pyomo_switch._pyomo.solvers import Outcome, Stop, run_solver
from pyomo_switch._user_models.answer import Answer, Solved
from pyomo_switch._user_models.components import assign, deactivated
from pyomo_switch._user_models.feasibility import Point
from pyomo_switch._user_models.fixed_integers import solve_with_fixed_integers
from pyomo_switch._user_models.relaxed.model import RelaxedCopy
from pyomo_switch._user_models.working_copy import WorkingCopy

_TIE = 1e-7  # of a cost
_NOISE = 1e-8  # of the cost that the model is scaled for
_OTHER_VALLEY = 1e-4  # a relative gain beyond this shows another local optimum
_ROUNDING_GAP = 1e-2


class Roundings:
    def __init__(self, relaxation: RelaxedCopy, solver: str) -> None:
        self._relaxation, self._copy = relaxation, relaxation.copy
        self.best = Answer(solver, Outcome(Stop.LIMIT), None)
        self.u: Array | None = None  # the integers of the best, if it is feasible
        self.none_left = False  # the linear constraints admit only points that have failed
        self._tried: dict[tuple[float, ...], Point] = {}

    def gains(self, before: float, after: float, share: float = _TIE) -> bool:
        """Whether a cost fell by more than this share of it, and by more than noise."""
        return after + max(share * abs(after), _NOISE * self._copy.cost.size) < before

    def round(self, stage: Solved, budget: Budget) -> bool:
        """Whether the nearest whole point is feasible. If not, another is tried."""
        if (found := stage.point) is None:
            if self.best.point is None:
                self.best = replace(self.best, outcome=stage.outcome)
            return False
        nearest = self._relaxation.integers.nearest(found.u)
        # The same integers can have a better continuous part, in another valley.
        known = self._tried.get(tuple(nearest.tolist()))
        cost = known.cost if known and known.feasible else math.inf
        again = stage.is_whole and found.feasible
        again = again and self.gains(cost, found.cost, _OTHER_VALLEY)
        if self.attempt(found.values, nearest, stage, budget, again).feasible:
            return True
        admitted, none_left = self.nearest_admitted(found.values, found.u, budget)
        self.none_left = self.none_left or (none_left and not self._relaxation.is_holding)
        if admitted is not None:
            self.attempt(found.values, admitted, stage, budget)
        return False

    def nearest_admitted(
        self, values: list[float], u: Array, budget: Budget
    ) -> tuple[Array | None, bool]:
        """The whole point nearest `u` that keeps the linear constraints and has not failed.

        Also whether there is known to be none.
        """
        integers = self._relaxation.unrelaxed
        if not integers:
            return None, False
        failed = [np.array(key) for key, point in self._tried.items() if not point.feasible]
        excluded = failed if self._relaxation.integers.is_binary.all() else []
        assign(self._copy.variables, values)
        outcome = _round_within_linear_constraints(self._copy, integers, u, excluded, budget)
        if not outcome.has_point:
            return None, outcome.proved_infeasible
        return np.round([variable.value for variable in integers]) + 0.0, False

    def offer(self, point: Point, stage: Solved | None = None) -> None:
        """Keep the point if it is the best. On a tie, prefer the one that needed no rounding."""
        assign(self._copy.variables, point.values)
        u = np.array([variable.value for variable in self._relaxation.unrelaxed], float)
        key = tuple(u.tolist())
        known = self._tried.get(key)
        if known is None or (point.feasible and (not known.feasible or point.cost < known.cost)):
            self._tried[key] = point
        better = point.feasible and self.gains(self.best.cost, point.cost)
        equal = point.feasible and not self.gains(point.cost, self.best.cost)
        reached = stage is not None and stage.is_whole and np.array_equal(_nearest(stage), u)
        if better or self.best.point is None or (equal and reached):
            self.u = u if point.feasible else None
            self.best = replace(self.best, point=point)
            if stage:
                self.best = replace(self.best, outcome=stage.outcome, stage=stage)
        if better:
            progress.info("found a solution of cost %.8g", self._copy.sign * point.cost)

    def attempt(
        self,
        values: list[float],
        whole: Array,
        stage: Solved | None,
        budget: Budget,
        again: bool = False,
    ) -> Point:
        """Solve for the continuous part from `values`, unless these integers have been tried."""
        point = self._tried.get(tuple(whole.tolist()))
        if point is None or again:
            assign(self._copy.variables, values)
            assign(self._relaxation.unrelaxed, whole.tolist())
            point = solve_with_fixed_integers(self._copy, budget.part(0.3), briefly=True)
        self.offer(point, stage)
        return point


def _nearest(stage: Solved) -> Array:
    assert stage.point is not None
    return np.round(stage.point.u)


def _round_within_linear_constraints(
    copy: WorkingCopy, integers: list[Any], u: Array, excluded: list[Array], budget: Budget
) -> Outcome:
    """Move the `integers` to the whole point nearest `u` that the linear constraints admit.

    The cost plays no part: this is a rounding, not a search. `excluded` are 0-1 points to avoid.
    """
    copy.block.rounding = block = pyo.Block(concrete=True)
    block.away, block.rows = pyo.VarList(), pyo.ConstraintList()
    distances = []
    for variable, value in zip(integers, u.tolist(), strict=True):
        if variable.bounds == (0, 1):
            distances.append((1 - 2 * value) * variable)
        else:
            distances.append(away := block.away.add())
            block.rows.add(away >= variable - value)
            block.rows.add(away >= value - variable)
    for point in excluded:
        pairs = zip(integers, point, strict=True)
        block.rows.add(sum(1 - variable if on else variable for variable, on in pairs) >= 1)
    block.distance = pyo.Objective(expr=sum(distances))
    try:
        with deactivated([*copy.nonlinear_rows, copy.cost.objective]):
            limit = Budget(budget.remaining / 2 + 0.3)
            solve = partial(run_solver, copy.model, budget=limit, gap=_ROUNDING_GAP)
            return copy.by_linear_solver(solve)
    finally:
        copy.block.del_component(block)
