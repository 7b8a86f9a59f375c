"""The method minlp: the one-hot Pyomo model, handed to a solver."""

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._discretization import Blend, Plan, Start, best, check
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.problem_model import Modelled
from pyomo_switch._methods.result import within_gap
from pyomo_switch._solvers import Stop

# With nonlinear modes each node is slow, and the tree rarely reaches a leaf. RINS would do better
# still, but a time limit that ends it loses the schedule.
_SECOND_DIVE = {"heuristic_dive_vectorLength": "yes"}


class Minlp(Modelled):
    relaxed = False

    def without_solver(
        self, start: Start, first: Blend, warm: Plan | None
    ) -> tuple[Plan | None, str]:
        if warm:
            return warm, ""
        plan = check(self.steps, start, self.steps.combinations.nearest(first.u), first.inputs)
        return plan, "Any schedule here is the greedy one that the solver would start from."

    def solve(self, start: Start, budget: Budget, first: Blend, warm: bool) -> Proposal:
        opening = plan = check(
            self.steps, start, self.steps.combinations.nearest(first.u), first.inputs
        )
        guess, answered, astray = first, False, False
        tuning = _SECOND_DIVE if self.backend == "bonmin" and self.steps.maps is None else None
        while True:
            progress.info("solving the one-hot model with %s", self.solver)
            outcome, point, bound = self.run(start, budget, guess, tuning)
            if not answered:
                self.require_answer(outcome, point)
            if point is not None:
                found = self.plan_for(
                    start, self.steps.combinations.nearest(point.u), point, refit=False
                )
                answered, astray = answered or found is not None, found is None
                plan = best(found, plan)
            if not (plan and outcome.stop == Stop.CONVERGED and self.wants_rescaling(plan, bound)):
                break
            guess = Blend.of(self.steps, plan)
            try:
                self.aim(start, guess, budget)
            except OutOfTime:
                bound = None
                break
        bound, notes = self.conclude(start, plan, bound, outcome)
        if astray:
            notes.append(
                f"The schedule from {self.solver} broke a rule or constraint when simulated."
            )
        unproved = plan is not None and not within_gap(plan.cost, bound, self.options.gap)
        if unproved and plan is opening and not warm:
            notes.append(f"{self.solver} did not improve on the greedy schedule it started from.")
        return Proposal(plan, bound, tuple(notes), solver=self.solver)
