"""The method `relaxed` on a user's model."""

import math
from dataclasses import replace

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_switch._budget import Budget, progress
from pyomo_switch._formulation.regularize import Regularization
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.result import ONE_HOT_TOLERANCE
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.penalties import Psi
from pyomo_switch._solvers import Stop, is_global
from pyomo_switch._user_models.answer import Answer, Fractional
from pyomo_switch._user_models.integer import SOLVER_SHARE, round_within_linear_constraints, settle
from pyomo_switch._user_models.working_copy import RESCALINGS, WorkingCopy, assign, clone

# Weights in units of (the cost with no penalty) / (what the penalty sums over).
_FIRST_WEIGHT = 1e-2
_HEAVIEST_WEIGHT = 1e7


class Relaxation:
    """The copy with its binaries relaxed and penalised, as `switch.regularize` does it."""

    def __init__(self, copy: WorkingCopy, psi: Psi) -> None:
        self._copy, self._start = copy, [variable.value for variable in copy.variables]
        self._model, copies = clone(copy.model)
        self._variables = [copies[id(variable)] for variable in copy.variables]
        self._scale = copies[id(copy.block.scale)]
        self.regularization = Regularization(self._model, psi, 0.0)
        sources = ComponentMap(zip(self._variables, copy.variables, strict=True))
        # The copy's own binaries, in the order of the regularization's u.
        self._binaries = [sources[v] for v in self.regularization.binaries.variables]

    def solve(self, options: Options, weight: float | None, budget: Budget) -> Answer:
        """The best of the starts, each rounded. A `weight` of None is raised until u is binary."""
        solver, binaries = str(options.solver), self.regularization.binaries
        rng, answers = np.random.default_rng(options.seed), []
        for index in range(1 if is_global(solver) else options.starts or 1):
            assign(self._variables, self._start)
            scattered = binaries.normalized(rng.uniform(1e-3, 1, len(binaries.variables)))
            self.regularization.u = scattered if index else self.regularization.middle
            limit = budget.part(SOLVER_SHARE)
            if weight is None:
                answer = self._raise_weight(options, limit, rng)
            else:
                answer = self.at_weight(options, weight, limit)
            answers.append(self._rounded(answer, budget))
            if budget.expired:
                break
        return min(answers, key=lambda answer: answer.cost)

    def at_weight(self, options: Options, weight: float, budget: Budget) -> Answer:
        """One solve from the current values. Its bound holds for the integer model too."""
        copy, regularization = self._copy, self.regularization
        for _ in range(RESCALINGS):
            progress.info("solving the relaxation at weight %.4g with %s", weight, options.solver)
            self._scale.value, regularization.block.weight = copy.scale, copy.scale * weight
            outcome, bound = copy.run(self._model, options, budget)
            if not outcome.has_point:
                return Answer(str(options.solver), outcome, bound)
            point = copy.relaxed_point([variable.value for variable in self._variables])
            u = ComponentMap((variable, float(variable.value)) for variable in self._binaries)
            found = Fractional(point, u, regularization.penalty(self._as_array(u)), weight)
            # With no penalty a cost near zero says nothing of an integer solution's.
            misleading = not weight and abs(found.objective) < 1
            if (
                outcome.stop is not Stop.CONVERGED
                or budget.expired
                or misleading
                or not copy.rescale(found.objective)
            ):
                break
        return Answer(str(options.solver), outcome, bound, fractional=found)

    def _raise_weight(self, options: Options, budget: Budget, rng: np.random.Generator) -> Answer:
        regularization = self.regularization
        last = self.at_weight(options, 0.0, budget)
        if last.fractional is None:
            return replace(last, weight_is_final=False)
        size = abs(last.fractional.point.cost)
        unit = (size if 1e-7 < size < math.inf else 1.0) / regularization.extent
        weight, factor = _FIRST_WEIGHT * unit, 10.0 if is_global(last.solver) else 4.0
        while (found := last.fractional) and found.fractionality > ONE_HOT_TOLERANCE:
            if budget.expired or weight > _HEAVIEST_WEIGHT * unit:
                final = found.weight * factor > _HEAVIEST_WEIGHT * unit
                return replace(last, weight_is_final=final)
            # A nudge, because the middle is a stationary point of the penalty.
            u = self._as_array(found.u) + 1e-3 * rng.random(len(found.u))
            assign(self._variables, found.point.values)
            regularization.u = np.minimum(regularization.binaries.normalized(u), 1.0)
            answer = self.at_weight(options, weight, budget)
            # A bound at a lighter weight holds at this one too.
            bound = max((a.bound for a in (last, answer) if a.bound is not None), default=None)
            last = replace(answer, bound=bound) if answer.fractional else last
            weight *= factor
        return replace(last, weight_is_final=last.outcome.stop is Stop.CONVERGED)

    def _as_array(self, u: ComponentMap) -> Array:
        return np.array([u[variable] for variable in self._binaries])

    def _rounded(self, answer: Answer, budget: Budget) -> Answer:
        if answer.fractional is None:
            return answer
        copy, found = self._copy, answer.fractional
        assign(copy.variables, found.point.values)
        nearest = self.regularization.binaries.nearest(self._as_array(found.u))
        assign(self._binaries, nearest.tolist())
        point = settle(copy, budget.part(0.5))
        if not point.feasible and round_within_linear_constraints(copy, found.u, budget):
            point = settle(copy, budget)
        return replace(answer, point=point)
