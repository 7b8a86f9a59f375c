"""The methods on a user's model. Costs and bounds here are those of the minimisation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_switch._budget import Budget, progress
from pyomo_switch._errors import InputError
from pyomo_switch._formulation.regularize import Regularization
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.result import ONE_HOT_TOLERANCE, within_gap
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.penalties import Psi
from pyomo_switch._solvers import Outcome, Stop, is_global
from pyomo_switch._user_models.integer import round_within_linear_constraints, settle
from pyomo_switch._user_models.working_copy import Point, WorkingCopy, assign, clone

_SOLVER_SHARE = 0.9  # of the time; the rest is for settling its point
_RESCALINGS = 3  # solves at most, each with the objective scaled to the last one's cost
# Weights in units of (the cost with no penalty) / (what the penalty sums over).
_FIRST_WEIGHT = 1e-2
_HEAVIEST_WEIGHT = 1e7


@dataclass(frozen=True)
class Fractional:
    """A point of the relaxation, checked on the model itself."""

    point: Point
    u: Array
    penalty: float
    weight: float

    @property
    def objective(self) -> float:
        return self.point.cost + self.weight * self.penalty

    @property
    def fractionality(self) -> float:
        return float(np.minimum(self.u, 1 - self.u).max())


@dataclass(frozen=True)
class Answer:
    solver: str
    outcome: Outcome
    bound: float | None
    point: Point | None = None  # integer, but perhaps infeasible
    fractional: Fractional | None = None

    @property
    def cost(self) -> float:
        return self.point.cost if self.point and self.point.feasible else math.inf

    def proved(self, gap: float) -> bool:
        return self.bound == math.inf or (
            self.cost < math.inf and within_gap(self.cost, self.bound, gap)
        )


def solve_auto(copy: WorkingCopy, options: Options, budget: Budget) -> Answer:
    """SCIP for a proof, and failing that Bonmin for a better point."""
    bonmin = replace(options, method="minlp", solver="bonmin")
    try:
        first = solve_minlp(copy, replace(bonmin, solver="scip"), budget.part(0.6))
    except InputError:
        return solve_minlp(copy, bonmin, budget)
    finished = first.outcome.stop is Stop.CONVERGED and first.cost < math.inf
    if finished or first.proved(options.gap):
        return first
    try:
        second = solve_minlp(copy, bonmin, budget)
    except InputError:
        return first
    return replace(second, bound=first.bound) if second.cost < first.cost else first


def solve_minlp(copy: WorkingCopy, options: Options, budget: Budget) -> Answer:
    solver, best = str(options.solver), None
    for _ in range(_RESCALINGS):
        progress.info("solving the model with %s", solver)
        outcome, bound = copy.run(copy.model, options, budget.part(_SOLVER_SHARE))
        answer = Answer(solver, outcome, bound, settle(copy, budget) if outcome.has_point else None)
        best = replace(answer, point=best.point) if best and best.cost < answer.cost else answer
        if outcome.stop is not Stop.CONVERGED or best.proved(options.gap) or budget.expired:
            break
        if not copy.rescale(best.cost):
            break
    assert best is not None
    return best


class Relaxation:
    """The copy with its binaries relaxed and penalised, as `switch.regularize` does it."""

    def __init__(self, copy: WorkingCopy, psi: Psi) -> None:
        self._copy, self._start = copy, [variable.value for variable in copy.variables]
        self._model, copies = clone(copy.model)
        self._variables = [copies[id(variable)] for variable in copy.variables]
        self._scale = copies[id(copy.block.scale)]
        self.regularization = Regularization(self._model, psi, 0.0)

    def solve(self, options: Options, weight: float | None, budget: Budget) -> Answer:
        """The best of the starts, each rounded. A `weight` of None is raised until u is binary."""
        solver, binaries = str(options.solver), self.regularization.binaries
        rng, answers = np.random.default_rng(options.seed), []
        for index in range(1 if is_global(solver) else options.starts or 1):
            assign(self._variables, self._start)
            scattered = binaries.normalized(rng.uniform(1e-3, 1, len(binaries.variables)))
            self.regularization.u = scattered if index else self.regularization.middle
            limit = budget.part(_SOLVER_SHARE)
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
        for _ in range(_RESCALINGS):
            progress.info("solving the relaxation at weight %.4g with %s", weight, options.solver)
            self._scale.value, regularization.block.weight = copy.scale, copy.scale * weight
            outcome, bound = copy.run(self._model, options, budget)
            if not outcome.has_point:
                return Answer(str(options.solver), outcome, bound)
            point, u = (
                copy.point([variable.value for variable in self._variables]),
                regularization.u,
            )
            found = Fractional(point, u, regularization.penalty(u), weight)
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
            return last
        size = abs(last.fractional.point.cost)
        unit = (size if 1e-7 < size < math.inf else 1.0) / regularization.extent
        weight, factor = _FIRST_WEIGHT * unit, 10.0 if is_global(last.solver) else 4.0
        while weight <= _HEAVIEST_WEIGHT * unit and not budget.expired:
            assert last.fractional is not None
            if last.fractional.fractionality <= ONE_HOT_TOLERANCE:
                break
            # A nudge, because the middle is a stationary point of the penalty.
            u = last.fractional.u + 1e-3 * rng.random(len(last.fractional.u))
            assign(self._variables, last.fractional.point.values)
            regularization.u = np.minimum(regularization.binaries.normalized(u), 1.0)
            answer = self.at_weight(options, weight, budget)
            # A bound at a lighter weight holds at this one too.
            bound = max((a.bound for a in (last, answer) if a.bound is not None), default=None)
            last = replace(answer, bound=bound) if answer.fractional else last
            weight *= factor
        return last

    def _rounded(self, answer: Answer, budget: Budget) -> Answer:
        if answer.fractional is None:
            return answer
        copy, found = self._copy, answer.fractional
        assign(copy.variables, found.point.values)
        assign(copy.integers, self.regularization.binaries.nearest(found.u).tolist())
        point = settle(copy, budget.part(0.5))
        if not point.feasible and round_within_linear_constraints(copy, found.u.tolist(), budget):
            point = settle(copy, budget)
        return replace(answer, point=point)
