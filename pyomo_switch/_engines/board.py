"""A problem's engines, and all that they share: the best plan and the best bound so far."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._core import Plan, Start
from pyomo_switch._engines.bounds import engine_fault, undercuts, within_gap
from pyomo_switch._engines.engine import Engine, Job
from pyomo_switch._engines.found import Found
from pyomo_switch._text import standing

_POLISH = 1e-7  # an engine that gains less than this share has not found another plan


class News(NamedTuple):
    found: Found
    engine: str
    solver: str | None = None


class Board:
    """The `Team` for one start. It keeps every bound: the next best stands in for a false one."""

    announce: Callable[[News], object] | None = None  # hears what these engines find

    def __init__(
        self, engines: Mapping[str, Engine], start: Start, gap: float, plan: Plan | None = None
    ) -> None:
        self._engines, self.start, self._gap = engines, start, gap
        self._bounds: list[tuple[float, str]] = []
        self.plan, self.found_by = plan, "last plan"
        self.bound: float | None = None
        self.proved_by: str | None = None
        self.solver: str | None = None  # the last that has run
        self.why_unproved: str | None = None
        self.faults: list[str] = []
        self.is_settled = False  # the plan is proved optimal, or the problem infeasible

    @property
    def cost(self) -> float:
        return self.plan.cost if self.plan else math.inf

    @property
    def notes(self) -> tuple[str, ...]:
        why = None if self.is_settled else self.why_unproved
        return (*self.faults, *([why] if why else []))

    def is_tireless(self, engine: str) -> bool:
        return self._engines[engine].is_tireless(self.start)

    def run(self, engine: str, budget: Budget) -> bool:
        chosen, job = self._engines[engine], Job(self.start, budget, self.plan, self.bound)
        try:
            if not chosen.accepts(job):
                return False
            found = chosen.run(job)
        except OutOfTime:
            return True
        self.post(news := News(found, chosen.name, chosen.solver))
        if self.announce:
            self.announce(news)
        return True

    def post(self, news: News) -> None:
        (found, engine, solver), before = news, (self.cost, self.bound)
        self.solver, self.why_unproved = solver or self.solver, found.note or self.why_unproved
        self.faults += found.faults
        if found.plan and found.plan.cost < self.cost:
            if undercuts(found.plan.cost + _POLISH * abs(found.plan.cost), self.cost):
                self.found_by = engine
            self.plan = found.plan
        if found.bound is not None:
            self._bounds.append((found.bound, engine))
        for claim, name in list(self._bounds):
            if self.plan and undercuts(self.cost, claim):
                self._bounds.remove((claim, name))
                self.faults.append(engine_fault(name, claim, self.cost))
        self.bound, self.proved_by = (
            max(self._bounds, key=lambda each: each[0]) if self._bounds else (None, None)
        )
        closed = self.plan is not None and within_gap(self.cost, self.bound, self._gap)
        self.is_settled = closed or self.bound == math.inf
        if not self.is_settled and (self.cost, self.bound) != before:
            progress.info("%s", standing(self.plan.cost if self.plan else None, self.bound))
