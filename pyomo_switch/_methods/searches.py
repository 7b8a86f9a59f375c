"""The methods enumerate, search and auto. Each is a list of engines, tried until one proves."""

import math

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._discretization import Plan, Start, Steps
from pyomo_switch._methods import engines, solver_engines
from pyomo_switch._methods.engines import Engine, Job
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.result import undercuts, within_gap
from pyomo_switch._search.toolkit import Toolkit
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
        job, note = Job(start, budget, warm), None
        found_by, proved_by, solver = "last plan", None, None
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
            if job.plan and job.bound is not None and undercuts(job.plan.cost, job.bound):
                job.bound = None
            if found.bound is not None and (job.bound is None or found.bound > job.bound):
                job.bound, proved_by = found.bound, engine.name
            if job.bound == math.inf or (
                job.plan and within_gap(job.plan.cost, job.bound, self._gap)
            ):
                return Proposal(job.plan, job.bound, (), None, solver, found_by, proved_by)
            progress.info("%s", standing(job.plan.cost if job.plan else None, job.bound))
            if budget.expired:
                break
        return Proposal(
            job.plan, job.bound, (note,) if note else (), None, solver, found_by, proved_by
        )
