"""The best plan and the best bound so far."""

import math

from pyomo_switch._core import Plan
from pyomo_switch._engines.bounds import engine_fault, undercuts, within_gap
from pyomo_switch._engines.found import Found


class Board:
    """It keeps every bound, so that the next best stands in for one that a plan shows false."""

    def __init__(self, gap: float, plan: Plan | None = None) -> None:
        self._gap, self._bounds = gap, list[tuple[float, str]]()
        self.plan, self.found_by = plan, "last plan"
        self.bound: float | None = None
        self.proved_by: str | None = None
        self.solver: str | None = None  # the last that has run
        self.why_unproved: str | None = None
        self.faults: list[str] = []
        self.is_settled = False  # the plan is proved optimal, or the problem infeasible

    def post(self, found: Found, engine: str, solver: str | None = None) -> None:
        self.solver, self.why_unproved = solver or self.solver, found.note or self.why_unproved
        self.faults += found.faults
        if found.plan and not (self.plan and self.plan.cost <= found.plan.cost):
            self.plan, self.found_by = found.plan, engine
        if found.bound is not None:
            self._bounds.append((found.bound, engine))
        for claim, name in list(self._bounds):
            if self.plan and undercuts(self.plan.cost, claim):
                self._bounds.remove((claim, name))
                self.faults.append(engine_fault(name, claim, self.plan.cost))
        self.bound, self.proved_by = max(self._bounds, key=_claim, default=(None, None))
        self.is_settled = self.bound == math.inf or bool(
            self.plan and within_gap(self.plan.cost, self.bound, self._gap)
        )

    @property
    def cost(self) -> float:
        return self.plan.cost if self.plan else math.inf

    @property
    def notes(self) -> tuple[str, ...]:
        unproved = self.why_unproved and not self.is_settled
        return (*self.faults, *([str(self.why_unproved)] if unproved else []))


def _claim(entry: tuple[float | None, str | None]) -> float:
    return entry[0] or 0.0
