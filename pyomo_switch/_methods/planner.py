"""What every method is: prepared once for a problem, then asked for a plan from any start."""

from dataclasses import dataclass
from typing import Protocol

from pyomo_switch._budget import Budget
from pyomo_switch._core import Plan, Start
from pyomo_switch._engines.bounds import within_gap
from pyomo_switch._methods.result import RelaxedSolution, Status

TOO_SLOW = "Stopped in the middle of a simulation; allow more time, or use fewer steps or substeps."


@dataclass(frozen=True)
class Proposal:
    plan: Plan | None
    bound: float | None = None  # proved: no schedule costs less; inf if none is feasible
    notes: tuple[str, ...] = ()
    relaxation: RelaxedSolution | None = None
    solver: str | None = None
    found_by: str | None = None  # the engine, where the method has several
    proved_by: str | None = None

    def status(self, gap: float) -> Status:
        if self.plan is None:
            return Status.INFEASIBLE if self.bound == float("inf") else Status.UNKNOWN
        return Status.OPTIMAL if within_gap(self.plan.cost, self.bound, gap) else Status.FEASIBLE


class Planner(Protocol):
    def propose(self, start: Start, budget: Budget, warm: Plan | None = None) -> Proposal:
        """`warm` is a plan that is feasible from this start, such as MPC's last one, shifted."""
        ...
