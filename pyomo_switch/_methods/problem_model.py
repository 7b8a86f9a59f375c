"""What the two methods that go through the Pyomo model have in common."""

import math
from typing import Any

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._discretization import Blend, Plan, Schedule, Start, Steps, blend, check
from pyomo_switch._errors import SolverError
from pyomo_switch._formulation.hull import Hull
from pyomo_switch._formulation.model import Condensed, CondensedOnce, Formulation
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.result import undercuts, within_gap
from pyomo_switch._methods.scaled_solve import SCALED_COST, wants_rescaling
from pyomo_switch._search.heuristics.cell_search import CellSearch
from pyomo_switch._search.heuristics.greedy import greedy
from pyomo_switch._search.local_solves.reference import Reference
from pyomo_switch._search.proofs.cost_floors import cost_floors
from pyomo_switch._search.proofs.enumeration import exhaust
from pyomo_switch._search.toolkit import Toolkit
from pyomo_switch._solvers import Outcome, Stop, find_solver, is_global, run_solver, warm_up

_AUDIT_SECONDS = 0.3


def first_point(kit: Toolkit, start: Start, budget: Budget, warm: Plan | None) -> Blend:
    """A one-hot point to take scales from. It keeps the rules, but may break a bound."""
    steps = kit.steps
    if warm:
        return Blend.of(steps, warm)
    # Imports alone can use up a short time limit.
    schedule, inputs = greedy(steps, kit.automata, start, Budget(max(budget.remaining / 5, 0.1)))
    return blend(steps, start, steps.combinations.one_hot(schedule), inputs)


def cost_size(steps: Steps, start: Start, point: Blend) -> float:
    """The size of cost that matters near a one-hot point: positive and finite."""
    size = abs(point.cost)
    if not 1e-280 < size < 1e280:
        size = abs(blend(steps, start, np.ones_like(point.u), point.inputs).cost)
    dearest = max(float(rules.costs.max()) for rules in steps.switches)
    # In these units a switch must still have a cost that solvers take as finite.
    return max(size if 1e-280 < size < 1e280 else 1.0, 1e-6 * dearest)


class Modelled:
    relaxed: bool

    def __init__(self, steps: Steps, options: Options, repeated: bool = False) -> None:
        assert options.solver is not None
        self.backend = "ipopt" if options.solver == "dca" else options.solver
        find_solver(self.backend)
        self.steps, self.options, self.solver = steps, options, options.solver
        self.is_global = is_global(self.backend)
        self.kit = Toolkit(steps, options.memory_limit * 1e9, options.seed)
        self._formulation: Formulation | None = None
        self.repeated, self.size = repeated, 1.0
        self._kind: type[Formulation] = Formulation
        if options.formulation == "linear":
            self._kind = Hull
        elif self.backend in ("ipopt", "bonmin"):
            self._kind = Condensed if repeated else CondensedOnce

    def propose(self, start: Start, budget: Budget, warm: Plan | None = None) -> Proposal:
        if self.kit.stuck(start):
            return Proposal(None, math.inf, solver=self.solver, proved_by="rules")
        warm_up(self.backend)
        first = self.opening(start, budget, warm)
        try:
            self.aim(start, first, budget)
        except OutOfTime:
            note = "Stopped while the model was being built, which takes longer than was allowed."
            plan, origin = self.without_solver(start, first, warm)
            return Proposal(plan, notes=(f"{note} {origin}".strip(),), solver=self.solver)
        return self.solve(start, budget, first, warm is not None)

    def opening(self, start: Start, budget: Budget, warm: Plan | None) -> Blend:
        """The one-hot point to scale the model by, and to start from."""
        return first_point(self.kit, start, budget, warm)

    def without_solver(
        self, start: Start, first: Blend, warm: Plan | None
    ) -> tuple[Plan | None, str]:
        """What there is to show before the solver has run, and a sentence on where it is from."""
        raise NotImplementedError

    def solve(self, start: Start, budget: Budget, first: Blend, warm: bool) -> Proposal:
        raise NotImplementedError

    @property
    def formulation(self) -> Formulation:
        assert self._formulation is not None, "aim comes first"
        return self._formulation

    def aim(self, start: Start, typical: Blend, budget: Budget) -> None:
        """Build the model if need be, and scale it to a one-hot point. May raise OutOfTime."""
        formulation = self._formulation or self._kind(self.steps, self.relaxed, budget)
        size = cost_size(self.steps, start, typical)
        formulation.aim(start, typical.states, size / SCALED_COST, budget)
        self._formulation, self.size = formulation, size

    def run(
        self, start: Start, budget: Budget, guess: Blend, tuning: dict[str, Any] | None = None
    ) -> tuple[Outcome, Blend | None, float | None]:
        """One solve: why it ended, its point simulated again, and what it proved about J."""
        formulation, options = self.formulation, self.options
        formulation.start_from(guess.u, guess.inputs, guess.states)
        outcome = run_solver(
            formulation.model,
            self.backend,
            budget,
            gap=options.gap,
            warm_start=True,
            options=(tuning or {}) | dict(options.solver_options or {}),
            tee=options.verbose,
        )
        point = None
        if outcome.has_point:
            u, inputs = formulation.u, formulation.inputs
            if np.isfinite(inputs).all() and all(
                (each.max(axis=1) > 0).all() for each in self.steps.combinations.split(u)
            ):
                point = blend(self.steps, start, u, inputs)
            unmoved = np.allclose(u, guess.u, atol=0.02)  # Ipopt first steps off the bounds
            if outcome.stop == Stop.FAILED and point and (unmoved or math.isnan(point.cost)):
                point = None  # that is no answer
        bound = None
        if not formulation.doubt and outcome.proved_infeasible:
            bound = math.inf
        elif not formulation.doubt and outcome.bound is not None:
            bound = max(outcome.bound * self.size / SCALED_COST, cost_floors(self.steps, start)[0])
        return outcome, point, bound

    def wants_rescaling(self, plan: Plan, bound: float | None) -> bool:
        unproved = self.is_global and not within_gap(plan.cost, bound, self.options.gap)
        return wants_rescaling(plan.cost, self.size, unproved)

    def plan_for(self, start: Start, schedule: Schedule, near: Blend, refit: bool) -> Plan | None:
        """The schedule checked. Its inputs are solved for again if asked, or if they fail."""
        plan = check(self.steps, start, schedule, near.inputs)
        if self.steps.inputs and (refit or plan is None):
            guess = Reference(near.u, near.inputs, near.states)
            return self.kit.shooting.fit_inputs(start, schedule, guess, self.size, Budget(0.5))
        return plan

    def conclude(
        self, start: Start, plan: Plan | None, bound: float | None, outcome: Outcome
    ) -> tuple[float | None, list[str]]:
        """The bound if it can be trusted, and what the user should know about the solve."""
        notes = []
        if outcome.stop == Stop.LIMIT:
            notes.append(f"{self.solver} stopped at its limit; a longer time limit may do better.")
        elif outcome.stop in (Stop.FAILED, Stop.UNBOUNDED):
            notes.append(_failure(self.solver, outcome))
        elif outcome.stop == Stop.INFEASIBLE and bound != math.inf:
            notes.append(f"{self.solver} found no feasible point, which is no proof of none.")
        if self.is_global and self.formulation.doubt:
            notes.append(f"No bound is taken from {self.solver}: {self.formulation.doubt}")
        if bound is not None and self._undercut(start, plan, bound):
            notes.append(
                f"The bound from {self.solver} was discarded, as a simulated schedule undercuts "
                "it. Try the method search."
            )
            bound = None
        return bound, notes

    def require_answer(self, outcome: Outcome, point: Blend | None) -> None:
        if point is None and outcome.stop == Stop.FAILED:
            raise SolverError(
                f"{_failure(self.solver, outcome).rstrip('.')}. Try shorter steps, another solver "
                "or the method auto; --diagnose examines the model."
            )

    def _undercut(self, start: Start, plan: Plan | None, bound: float) -> bool:
        """Audit a solver's proof with a brief search, whose schedule is never passed on.

        SCIP and Couenne are now and then wrong by far more than their tolerances.
        """
        kit, budget = self.kit, Budget(_AUDIT_SECONDS)
        floors = cost_floors(self.steps, start)
        if bound > floors[0]:
            if kit.few_schedules(start) and kit.tree:
                plan = exhaust(kit.tree, start, budget, plan, floors).plan
            else:
                plan = CellSearch(kit, start, budget, plan).run(relaxations=0)
        return plan is not None and undercuts(plan.cost, bound)


def _failure(solver: str, outcome: Outcome) -> str:
    said = outcome.message.removeprefix(f"{solver} failed").removeprefix(solver).lstrip(": ")
    return f"{solver} failed: {said}"
