"""What the methods minlp and relaxed share: building in time, and auditing a solver's bound."""

import math
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._core import Blend, Plan, Start, Steps
from pyomo_switch._engines.bounds import false_bound, undercuts
from pyomo_switch._engines.exact.cost_floors import cost_floors
from pyomo_switch._engines.exact.enumeration import exhaust
from pyomo_switch._engines.heuristic.cell_search import CellSearch
from pyomo_switch._errors import SolverError
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.problem_model import ProblemModel, first_point
from pyomo_switch._methods.scaled_solve import failure, stop_notes
from pyomo_switch._pyomo.solvers import Outcome, Stop, warm_up

_AUDIT_SECONDS = 0.3

ModelT = TypeVar("ModelT", bound=ProblemModel)


class SolverPlanner(ABC, Generic[ModelT]):
    """A planner that hands a Pyomo model to a solver."""

    _kind: type[ModelT]
    _finder_of_start: str  # gets the credit for a schedule that the solver was only handed

    def __init__(self, steps: Steps, options: Options, repeated: bool = False) -> None:
        self.model = self._kind(steps, options, repeated)
        self.steps, self.options, self.solver = steps, options, str(options.solver)

    def propose(self, start: Start, budget: Budget, warm: Plan | None = None) -> Proposal:
        if self.model.kit.stuck(start):
            return Proposal(None, math.inf, solver=self.solver, proved_by="rules")
        warm_up(str(self.model.options.solver))
        first = self._first_point(start, budget, warm)
        try:
            self.model.fit_to(start, first, budget)
        except OutOfTime:
            note = "Stopped while the model was being built, which takes longer than was allowed."
            plan, origin = self._without_solver(start, first, warm)
            notes, found_by = (f"{note} {origin}".strip(),), self._finder_of_start
            return Proposal(plan, notes=notes, solver=self.solver, found_by=found_by)
        return self._solve(start, budget, first, warm is not None)

    def _first_point(self, start: Start, budget: Budget, warm: Plan | None) -> Blend:
        """The one-hot point to scale the model by, and to start from."""
        return first_point(self.model.kit, start, budget, warm)

    @abstractmethod
    def _without_solver(
        self, start: Start, first: Blend, warm: Plan | None
    ) -> tuple[Plan | None, str]:
        """What there is to show before the solver has run, and a sentence on where it is from."""

    @abstractmethod
    def _solve(self, start: Start, budget: Budget, first: Blend, warm: bool) -> Proposal:
        """The model is ready. `warm` says that `first` is a plan that the caller gave."""

    def _conclude(
        self, start: Start, plan: Plan | None, bound: float | None, outcome: Outcome
    ) -> tuple[float | None, list[str]]:
        """The bound if it can be trusted, and what the user should know about the solve."""
        notes = stop_notes(self.solver, outcome)
        if outcome.stop == Stop.INFEASIBLE and bound != math.inf:
            notes.append(f"{self.solver} found no feasible point, which is no proof of none.")
        if self.model.is_global and (doubt := self.model.formulation.doubt):
            notes.append(f"No bound is taken from {self.solver}: {doubt}")
        if bound is not None and (cheaper := self._undercutting(start, plan, bound)):
            notes.append(f"{false_bound(self.solver, bound, cheaper.cost)} Try the method search.")
            bound = None
        return bound, notes

    def _require_answer(self, outcome: Outcome, has_point: bool) -> None:
        if not has_point and outcome.stop == Stop.FAILED:
            raise SolverError(
                f"{failure(self.solver, outcome)} Try shorter steps, another solver or the method "
                "auto; --diagnose examines the model."
            )

    def _undercutting(self, start: Start, plan: Plan | None, bound: float) -> Plan | None:
        """Audit a solver's proof with a brief search, whose schedule is never passed on.

        SCIP and Couenne are now and then wrong by far more than their tolerances.
        """
        kit, budget = self.model.kit, Budget(_AUDIT_SECONDS)
        floors = cost_floors(self.steps, start)
        if bound > floors[0]:
            if kit.few_schedules(start) and kit.tree:
                plan = exhaust(kit.tree, start, budget, plan, floors).plan
            else:
                plan = CellSearch(kit, start, budget, plan).run(relaxations=0)
        return plan if plan and undercuts(plan.cost, bound) else None
