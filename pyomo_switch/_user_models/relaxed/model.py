"""A user's model, relaxed and penalised, as the penalty method sees it."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from pyomo_switch._budget import Budget
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.penalty_method import Stage
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.penalties import Psi
from pyomo_switch._pyomo.formulation.dae import step_length
from pyomo_switch._pyomo.formulation.regularize import Regularization
from pyomo_switch._user_models.answer import Fractional, Guess, Solved
from pyomo_switch._user_models.components import assign, clone
from pyomo_switch._user_models.feasibility import Point
from pyomo_switch._user_models.working_copy import WorkingCopy


class RelaxedCopy:
    """The copy with its integers relaxed and penalised, as `switch.regularize` does it."""

    gives_up_when_stuck = True

    def __init__(self, copy: WorkingCopy, psi: Psi, budget: Budget) -> None:
        copy.bound_integers(budget.part(0.1))
        self.copy = copy
        self._model, copies = clone(copy.model)
        self._variables = [copies[id(variable)] for variable in copy.variables]
        self._scale = copies[id(copy.cost.scale)]
        self._regularization = Regularization(self._model, psi, 0.0)
        self.integers, self.middle = self._regularization.integers, self._regularization.middle
        relaxed, block = self.integers.variables, self._regularization.block
        sources = ComponentMap(zip(self._variables, copy.variables, strict=True))
        self.unrelaxed = [sources[variable] for variable in relaxed]  # the copy's, in u's order
        self.is_holding = False
        self._names = [variable.name for variable in relaxed]
        # The tilt is a linear term in the penalty, which favours one side of each integer.
        self.tilt = np.zeros(len(relaxed))
        block.tilt = pyo.Param(range(len(relaxed)), initialize=0.0, mutable=True)
        slopes = zip(block.tilt.values(), relaxed, strict=True)
        block.objective.expr += block.weight * sum(
            slope * step_length(u) * u for slope, u in slopes
        )

    @property
    def unit_weight(self) -> float:
        return self.copy.cost.size / self._regularization.extent

    def scale_for(self, *costs: float) -> None:
        """Scale for the largest of these costs. One near 0 says nothing of the others' size."""
        size = max((abs(cost) for cost in costs if math.isfinite(cost)), default=0.0)
        cost = self.copy.cost
        cost.scale_for(size if size >= cost.ordinary else max(size, cost.unit))

    @contextlib.contextmanager
    def holding(self, position: int, low: float, high: float) -> Iterator[None]:
        """Inside, one integer has these bounds, here and in the copy."""
        both = self.integers.variables[position], self.unrelaxed[position]
        before = both[0].bounds
        for variable in both:
            variable.bounds = low, high
        self.is_holding = True
        try:
            yield
        finally:
            self.is_holding = False
            for variable in both:
                variable.bounds = before

    def guess_near(self, point: Guess | Point, u: Array) -> Guess:
        return Guess(point.values, self.integers.normalized(u))

    def minimise(
        self, guess: Guess | None, weight: float, options: Options, budget: Budget
    ) -> Solved:
        """With no guess, it starts where the last solve ended."""
        copy, regularization = self.copy, self._regularization
        if guess is not None:
            assign(self._variables, guess.values)
            regularization.u = guess.u
        self._scale.value = scale = copy.cost.scale.value
        regularization.block.weight = scale * weight
        regularization.block.tilt.store_values(dict(enumerate(self.tilt.tolist())))
        outcome, bound = copy.run(self._model, options, budget)
        found = None
        if outcome.has_point:
            point = copy.relaxed_point([variable.value for variable in self._variables])
            u, penalty = regularization.u, regularization.penalty()
            found = Fractional(point.values, u, point.cost, penalty, point.feasible, self._names)
        # A tilted objective is not the penalised one, so its bound says nothing.
        return Stage(outcome, found, None if self.tilt.any() else bound, weight)
