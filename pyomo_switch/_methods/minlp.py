"""The method minlp: the one-hot Pyomo model, handed to a solver."""

from dataclasses import dataclass, field

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._core import Blend, Plan, Start, best, check
from pyomo_switch._engines.bounds import within_gap
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.problem_model import ProblemModel
from pyomo_switch._methods.solver_planner import SolverPlanner
from pyomo_switch._pyomo.solvers import Outcome, Stop


@dataclass
class Runs:
    """What has come of the solver's runs from one start."""

    plan: Plan | None = None  # the best
    outcome: Outcome = field(default_factory=lambda: Outcome(Stop.LIMIT))  # of the last
    bound: float | None = None
    has_point: bool = False
    failed_check: bool = False
    notes: list[str] = field(default_factory=list)


class Minlp(SolverPlanner[ProblemModel]):
    _kind, _finder_of_start = ProblemModel, "greedy start"

    def _without_solver(
        self, start: Start, first: Blend, warm: Plan | None
    ) -> tuple[Plan | None, str]:
        if warm:
            return warm, ""
        origin = "Any schedule here is the greedy one that the model is scaled by."
        return self._checked(start, first), origin

    def _solve(self, start: Start, budget: Budget, first: Blend, warm: bool) -> Proposal:
        first_plan, runs = self._checked(start, first), Runs()
        try:
            self._fill(runs, start, budget, first, warm)
        except OutOfTime:  # in scaling anew, or in simulating an answer that came far too late
            runs.outcome, runs.bound = Outcome(Stop.LIMIT), None
        self._require_answer(runs.outcome, runs.has_point or runs.plan is not None)
        plan = best(runs.plan, first_plan)
        bound, notes = self._conclude(start, plan, runs.bound, runs.outcome)
        notes += runs.notes
        if runs.failed_check:
            notes.append(
                f"The schedule from {self.solver} broke a rule or constraint when simulated."
            )
        unproved = plan is not None and not within_gap(plan.cost, bound, self.options.gap)
        if unproved and plan is first_plan and not warm:
            notes.append(f"{self.solver} did not improve on the greedy schedule.")
        found_by = self._finder_of_start if plan is first_plan else None
        return Proposal(plan, bound, tuple(notes), solver=self.solver, found_by=found_by)

    def _fill(self, runs: Runs, start: Start, budget: Budget, first: Blend, warm: bool) -> None:
        """One run, and another for as long as the cost turns out far below its scale."""
        guess = first
        while True:
            progress.info("solving the one-hot model with %s", self.solver)
            self._run(runs, guess, self.options, budget)
            if not (runs.plan and self._was_badly_scaled(runs)):
                return
            self.model.rescale(runs.plan, budget)
            guess = Blend.of(self.steps, runs.plan)

    def _run(self, runs: Runs, guess: Blend, options: Options, budget: Budget) -> None:
        runs.outcome, point, runs.bound = self.model.run(guess, options, budget)
        if point is not None:
            schedule = self.steps.combinations.nearest(point.u)
            found = self.model.plan_for(schedule, point, refit=False)
            runs.plan, runs.has_point = best(found, runs.plan), True
            runs.failed_check = found is None

    def _was_badly_scaled(self, runs: Runs) -> bool:
        plan, converged = runs.plan, runs.outcome.stop == Stop.CONVERGED
        return bool(plan and converged and self.model.wants_rescaling(plan, runs.bound))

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
