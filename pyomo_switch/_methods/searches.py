"""The methods enumerate, search and auto. Each is a list of engines, tried until one proves."""

import math

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._core import Plan, Start, Steps
from pyomo_switch._engines.found import Found
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._methods import engines, solver_engines
from pyomo_switch._methods.engines import Engine, Job
from pyomo_switch._methods.false_bounds import engine_fault
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.result import undercuts, within_gap
from pyomo_switch._text import standing

_ENGINES: dict[str, list[type[Engine]]] = {
    "enumerate": [engines.Enumeration],
    "search": [
        engines.MatrixProof,
        engines.FewSchedules,
        engines.Reachability,
        engines.CoarseGrid,
        engines.Cells,
        engines.Repair,
        engines.MergedStates,
        engines.Surrogate,
        engines.IntervalBound,
        engines.QuadraticForms,
        engines.BranchAndBound,
        engines.CostToGo,
    ],
    "auto": [
        engines.MatrixProof,
        engines.FewSchedules,
        engines.Reachability,
        engines.QuadraticForms,
        engines.FormsBeforeCells,
        engines.CoarseGrid,
        engines.FirstPlan,
        engines.MergedStates,
        solver_engines.Linear,
        engines.Cells,
        engines.Repair,
        engines.IntervalBound,
        engines.QuadraticForms,
        engines.Surrogate,
        engines.BranchAndBound,
        engines.Descent,
        solver_engines.Global,
        engines.WiderCells,
        engines.CostToGo,
    ],
}


class Searches:
    def __init__(self, steps: Steps, options: Options, repeated: bool) -> None:
        kit, self._gap = Toolkit(steps, options.memory_limit * 1e9, options.seed), options.gap
        self._engines = [kind(kit, options, repeated) for kind in _ENGINES[options.method]]

    def propose(self, start: Start, budget: Budget, warm: Plan | None = None) -> Proposal:
        job, bounds, note = Job(start, budget, warm), _Bounds(), None
        found_by, solver = "last plan", None
        for engine in self._engines:
            try:
                if not engine.accepts(job):
                    continue
                found = engine.run(job)
            except OutOfTime:
                break
            job.tried.add(type(engine))
            note, solver = found.note or note, engine.solver or solver
            if found.plan and not (job.plan and job.plan.cost <= found.plan.cost):
                job.plan, found_by = found.plan, engine.name
            bounds.update(engine.name, found, job.plan)
            job.bound = bounds.best[0]
            if job.bound == math.inf or (
                job.plan and within_gap(job.plan.cost, job.bound, self._gap)
            ):
                note = None
                break
            progress.info("%s", standing(job.plan.cost if job.plan else None, job.bound))
            if budget.expired:
                break
        notes = (*bounds.faults, *([note] if note else []))
        return Proposal(job.plan, job.bound, notes, None, solver, found_by, bounds.best[1])


class _Bounds:
    """The bound from each engine, so that the next best stands in for one that proves false."""

    def __init__(self) -> None:
        self._standing: list[tuple[float, str]] = []
        self.faults: list[str] = []

    def update(self, engine: str, found: Found, plan: Plan | None) -> None:
        self.faults += found.faults
        if found.bound is not None:
            self._standing.append((found.bound, engine))
        for claim, name in list(self._standing):
            if plan and undercuts(plan.cost, claim):
                self._standing.remove((claim, name))
                self.faults.append(engine_fault(name, claim, plan.cost))

    @property
    def best(self) -> tuple[float | None, str | None]:
        return max(self._standing, key=lambda each: each[0]) if self._standing else (None, None)
