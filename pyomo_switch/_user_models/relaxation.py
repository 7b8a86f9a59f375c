"""A user's model, relaxed and penalised, as the penalty method sees it."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from pyomo_switch._budget import Budget, progress
from pyomo_switch._formulation.dae import step_length
from pyomo_switch._formulation.regularize import Regularization
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.penalty_method import WARM_IPOPT, Stage, bearable, nudged, raise_weight
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.penalties import Psi
from pyomo_switch._solvers import is_global
from pyomo_switch._user_models.answer import Fractional
from pyomo_switch._user_models.working_copy import WorkingCopy, assign, clone

Solved = Stage[Fractional]

_DECISIVE_WEIGHT = 30.0  # in units; a point that this does not move is held by constraints
_UNMOVED = 1e-3


class Relaxation:
    """The copy with its integers relaxed and penalised, as `switch.regularize` does it."""

    def __init__(self, copy: WorkingCopy, psi: Psi, budget: Budget) -> None:
        copy.bound_integers(budget.part(0.1))
        self.copy = copy
        self._model, copies = clone(copy.model)
        self._variables = [copies[id(variable)] for variable in copy.variables]
        self._scale = copies[id(copy.block.scale)]
        self._regularization = Regularization(self._model, psi, 0.0)
        self.integers, self.middle = self._regularization.integers, self._regularization.middle
        relaxed, block = self.integers.variables, self._regularization.block
        sources = ComponentMap(zip(self._variables, copy.variables, strict=True))
        self.unrelaxed = [sources[variable] for variable in relaxed]  # the copy's, in u's order
        self.is_holding = False
        self._names = [variable.name for variable in relaxed]
        # A linear term in the penalty, which favours one side of each integer.
        self.tilt = np.zeros(len(relaxed))
        block.tilt = pyo.Param(range(len(relaxed)), initialize=0.0, mutable=True)
        slopes = zip(block.tilt.values(), relaxed, strict=True)
        block.objective.expr += block.weight * sum(
            slope * step_length(u) * u for slope, u in slopes
        )

    @property
    def unit_weight(self) -> float:
        """The weight at which the penalty is about as large as the cost."""
        return self.copy.size / self._regularization.extent

    def aim(self, *costs: float) -> None:
        """Scale for the largest of these costs. One near 0 says nothing of the others' size."""
        size = max((abs(cost) for cost in costs if math.isfinite(cost)), default=0.0)
        self.copy.aim(size if size >= 1 else max(size, self.copy.cost_unit))

    def start_from(self, values: list[float], u: Array) -> None:
        assign(self._variables, values)
        self._regularization.u = u

    @contextlib.contextmanager
    def holding(self, position: int, low: float, high: float) -> Iterator[None]:
        """Inside, one integer has these bounds, here and in the copy."""
        twins = self.integers.variables[position], self.unrelaxed[position]
        before = twins[0].bounds
        for variable in twins:
            variable.bounds = low, high
        self.is_holding = True
        try:
            yield
        finally:
            self.is_holding = False
            for variable in twins:
                variable.bounds = before

    def at_weight(
        self, options: Options, weight: float, budget: Budget, warm: bool = False
    ) -> Solved:
        """One solve from the current values. Its bound holds for the integer model too."""
        copy, block = self.copy, self._regularization.block
        progress.info("solving the relaxation at weight %.4g with %s", weight, options.solver)
        self._scale.value = copy.scale
        block.weight = copy.scale * bearable(weight, self.unit_weight)
        block.tilt.store_values(dict(enumerate(self.tilt.tolist())))
        if warm and options.solver == "ipopt":
            tuning = WARM_IPOPT | dict(options.solver_options or {})
            options = replace(options, solver_options=tuning)
        outcome, bound = copy.run(self._model, options, budget)
        found = None
        if outcome.has_point:
            point = copy.relaxed_point([variable.value for variable in self._variables])
            u, penalty = self._regularization.u, self._regularization.penalty()
            found = Fractional(point, self._names, u, penalty)
        return Stage(outcome, found, None if self.tilt.any() else bound, weight)

    def raise_weight(
        self,
        options: Options,
        opening: float,
        goal: float | None,
        budget: Budget,
        warm: bool = False,
    ) -> Solved:
        """The penalty method, from the current values. `opening` is in units."""
        rng, globally = np.random.default_rng(options.seed), is_global(str(options.solver))

        def solve(weight: float, last: Solved | None) -> Solved:
            if last is None or last.point is None:
                return self.at_weight(options, weight, budget, warm)
            u = self.integers.normalized(nudged(last.point.u, rng))
            self.start_from(last.point.point.values, u)
            stage = self.at_weight(options, weight, budget, warm=True)
            # A bound at a lighter weight holds at this one too.
            bounds = [each.bound for each in (last, stage) if each.bound is not None]
            return replace(stage, bound=max(bounds, default=None))

        def is_stuck(before: Solved, after: Solved) -> bool:
            if globally or after.weight < _DECISIVE_WEIGHT * self.unit_weight:
                return False
            if before.point is None or after.point is None:
                return True
            return bool(np.abs(after.point.u - before.point.u).max() <= _UNMOVED)

        return raise_weight(solve, self.unit_weight, opening, goal, globally, budget, is_stuck)
