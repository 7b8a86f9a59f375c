"""A problem's Pyomo model with its solver: built once, scaled for each start, and solved."""

import math
from dataclasses import replace

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Blend, Plan, Schedule, Start, Steps, blend, check
from pyomo_switch._core.scaling import cost_size
from pyomo_switch._engines.bounds import within_gap
from pyomo_switch._engines.exact.cost_floors import cost_floors
from pyomo_switch._engines.heuristic.greedy import greedy
from pyomo_switch._engines.local_solves.reference import Reference
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.penalty_method import Stage
from pyomo_switch._methods.scaled_solve import SCALED_COST, solve_scaled, wants_rescaling
from pyomo_switch._problem.arrays import Array
from pyomo_switch._pyomo.formulation.condensed import Condensed, CondensedOnce
from pyomo_switch._pyomo.formulation.hull import Hull
from pyomo_switch._pyomo.formulation.model import Formulation
from pyomo_switch._pyomo.solvers import Outcome, Stop, find_solver, is_global


def first_point(kit: Toolkit, start: Start, budget: Budget, warm: Plan | None) -> Blend:
    """A one-hot point to take scales from. It keeps the rules, but may break a bound."""
    steps = kit.steps
    if warm:
        return Blend.of(steps, warm)
    # Imports alone can use up a short time limit.
    schedule, inputs = greedy(steps, kit.automata, start, Budget(max(budget.remaining / 5, 0.1)))
    return blend(steps, start, steps.combinations.one_hot(schedule), inputs)


class ProblemModel:
    """The one-hot model. Call `fit_to` before anything that solves."""

    _relaxed = False

    def __init__(self, steps: Steps, options: Options, repeated: bool = False) -> None:
        assert options.solver is not None
        solver = "ipopt" if options.solver == "dca" else options.solver
        find_solver(solver)
        self.steps, self.options = steps, replace(options, solver=solver)
        self.is_global = is_global(solver)
        self.kit = Toolkit(steps, options.memory_limit * 1e9, options.seed)
        self._start, self._size = steps.start, 1.0
        self._formulation: Formulation | None = None
        self._kind: type[Formulation] = Formulation
        if options.formulation == "linear":
            self._kind = Hull
        elif solver in ("ipopt", "bonmin"):
            self._kind = Condensed if repeated else CondensedOnce

    @property
    def formulation(self) -> Formulation:
        assert self._formulation is not None, "fit_to comes first"
        return self._formulation

    def fit_to(self, start: Start, typical: Blend, budget: Budget) -> None:
        """Build the model if need be, and scale it to a one-hot point. May raise OutOfTime."""
        self._fit(self._formulation, start, typical, budget)

    def rescale(self, plan: Plan, budget: Budget) -> None:
        """Scale the model to a plan from the same start. May raise OutOfTime."""
        # Under matrix modes a far lower cost means far smaller states, whose scales may be final.
        stale = self._kind.keeps_scales and self.steps.maps is not None
        self._fit(
            None if stale else self._formulation, self._start, Blend.of(self.steps, plan), budget
        )

    def _fit(self, built: Formulation | None, start: Start, typical: Blend, budget: Budget) -> None:
        formulation = built or self._kind(self.steps, self._relaxed, budget)
        size = cost_size(self.steps, start, typical)
        formulation.fit_to(start, typical.states, size / SCALED_COST, budget)
        self._formulation, self._start, self._size = formulation, start, size

    def in_scale(self, cost: float) -> float:
        """The cost as the solver sees it."""
        return cost * SCALED_COST / self._size

    def guess_at(self, u: Array, first: Blend) -> Blend:
        """A point to start from: with the states of these shares, unless those run away."""
        guess = blend(self.steps, self._start, u, first.inputs)
        with np.errstate(all="ignore"):
            tame = np.abs(guess.states).max() <= 1e4 * np.nanmax(np.abs(first.states))
        usable = (tame and math.isfinite(guess.cost)) or not math.isfinite(first.cost)
        return guess if usable else replace(guess, states=first.states)

    def run(
        self, guess: Blend, options: Options, budget: Budget
    ) -> tuple[Outcome, Blend | None, float | None]:
        """One solve: why it ended, its point simulated again, and what it proved about J."""
        formulation = self.formulation
        formulation.start_from(guess.u, guess.inputs, guess.states)
        outcome, bound = solve_scaled(
            formulation.model,
            options,
            budget,
            size=self._size,
            floor=lambda: cost_floors(self.steps, self._start)[0],
            warm=True,
        )
        point = self._simulated(outcome, guess) if outcome.has_point else None
        return outcome, point, None if formulation.doubt else bound

    def wants_rescaling(self, plan: Plan, bound: float | None, eagerly: bool = False) -> bool:
        """`eagerly` is for when another solve is due anyway."""
        unproved = self.is_global and not within_gap(plan.cost, bound, self.options.gap)
        if not wants_rescaling(plan.cost, self._size, unproved or eagerly):
            return False
        # A cost that is only a rounding error would get the same scale again.
        return cost_size(self.steps, self._start, Blend.of(self.steps, plan)) < self._size / 2

    def plan_for(self, schedule: Schedule, near: Blend, refit: bool) -> Plan | None:
        """The schedule checked. Its inputs are solved for again if asked, or if they fail."""
        start = self._start
        plan = check(self.steps, start, schedule, near.inputs)
        if self.steps.inputs and (refit or plan is None):
            guess = Reference(near.u, near.inputs, near.states)
            return self.kit.shooting.fit_inputs(start, schedule, guess, self._size, Budget(0.5))
        return plan

    def _simulated(self, outcome: Outcome, guess: Blend) -> Blend | None:
        """The solver's point, unless it is unusable, or only where a failed solver began."""
        u, inputs = self.formulation.u, self.formulation.inputs
        chosen = all((each.max(axis=1) > 0).all() for each in self.steps.combinations.split(u))
        if not (chosen and np.isfinite(inputs).all()):
            return None
        point = blend(self.steps, self._start, u, inputs)
        unmoved = np.allclose(u, guess.u, atol=0.02)  # Ipopt first steps off the bounds
        failed = outcome.stop == Stop.FAILED and (unmoved or math.isnan(point.cost))
        return None if failed else point


class RelaxedProblem(ProblemModel):
    """The relaxed model, as the penalty method sees it."""

    _relaxed = True
    gives_up_when_stuck = False

    @property
    def unit_weight(self) -> float:
        return self._size / (self.steps.count * self.steps.dt)

    def guess_near(self, point: Blend, u: Array) -> Blend:
        return replace(point, u=self.steps.combinations.normalized(u))

    def minimise(
        self, guess: Blend, weight: float, options: Options, budget: Budget
    ) -> Stage[Blend]:
        self.formulation.model.weight = weight
        return Stage(*self.run(guess, options, budget), weight)
