"""The method minlp: the one-hot Pyomo model, handed to a solver."""

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._core import Blend, Plan, Start, best, check
from pyomo_switch._engines.bounds import within_gap
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.problem_model import ProblemModel
from pyomo_switch._methods.scaled_solve import with_defaults
from pyomo_switch._methods.solver_planner import SolverPlanner
from pyomo_switch._pyomo.solvers import Stop

# With nonlinear modes each of Bonmin's nodes is slow, and its tree rarely reaches a leaf. Its RINS
# heuristic would do better still, but loses the schedule if the time limit ends it.
_SECOND_DIVE = {"heuristic_dive_vectorLength": "yes"}


class Minlp(SolverPlanner[ProblemModel]):
    _kind, _finder_of_start = ProblemModel, "greedy start"

    def _without_solver(
        self, start: Start, first: Blend, warm: Plan | None
    ) -> tuple[Plan | None, str]:
        if warm:
            return warm, ""
        origin = "Any schedule here is the greedy one that the solver would start from."
        return self._checked(start, first), origin

    def _solve(self, start: Start, budget: Budget, first: Blend, warm: bool) -> Proposal:
        model, options = self.model, self.options
        if self.steps.maps is None:
            options = with_defaults(options, "bonmin", _SECOND_DIVE)
        first_plan = plan = self._checked(start, first)
        guess, answered, failed_check = first, False, False
        while True:  # again for as long as the cost turns out far below its scale
            progress.info("solving the one-hot model with %s", self.solver)
            outcome, point, bound = model.run(guess, options, budget)
            if not answered:
                self._require_answer(outcome, point)
            if point is not None:
                found = model.plan_for(self.steps.combinations.nearest(point.u), point, refit=False)
                answered, failed_check = answered or found is not None, found is None
                plan = best(found, plan)
            if not (plan and outcome.stop == Stop.CONVERGED and model.wants_rescaling(plan, bound)):
                break
            guess = Blend.of(self.steps, plan)
            try:
                model.rescale(plan, budget)
            except OutOfTime:
                bound = None
                break
        bound, notes = self._conclude(start, plan, bound, outcome)
        if failed_check:
            notes.append(
                f"The schedule from {self.solver} broke a rule or constraint when simulated."
            )
        unproved = plan is not None and not within_gap(plan.cost, bound, options.gap)
        if unproved and plan is first_plan and not warm:
            notes.append(f"{self.solver} did not improve on the greedy schedule it started from.")
        found_by = self._finder_of_start if plan is first_plan else None
        return Proposal(plan, bound, tuple(notes), solver=self.solver, found_by=found_by)

    def vary(self, plan: Plan, free: np.ndarray, budget: Budget) -> tuple[Plan | None, bool]:
        """The best plan that differs only where `free[step, switch]`, and whether time sufficed.

        The model must have been fitted to the plan's start.
        """
        model, guess = self.model, Blend.of(self.steps, plan)
        held = ~free.repeat(self.steps.combinations.sizes, axis=1)
        shares = [model.formulation.shares(k)[column] for k, column in np.argwhere(held).tolist()]
        try:
            for share in shares:
                share.fix()
            outcome, point, _ = model.run(guess, self.options, budget)
        finally:
            for share in shares:
                share.unfix()
        nearest = self.steps.combinations.nearest
        found = model.plan_for(nearest(point.u), point, refit=False) if point else None
        return found, outcome.stop != Stop.LIMIT

    def _checked(self, start: Start, point: Blend) -> Plan | None:
        return check(self.steps, start, self.steps.combinations.nearest(point.u), point.inputs)
