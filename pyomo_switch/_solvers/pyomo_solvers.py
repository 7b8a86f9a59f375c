"""`switch.ipopt` and `switch.bonmin`: our two local solvers as ordinary Pyomo solvers."""

import datetime
import io
import math
from collections.abc import Sequence
from typing import Any, ClassVar

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core import Objective, value
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr import replace_expressions

from pyomo_switch._budget import Budget
from pyomo_switch._errors import SolverError
from pyomo_switch._solvers.discovery import find_solver
from pyomo_switch._solvers.outcome import Reply, Stop
from pyomo_switch._solvers.run import ask_solver

_CONDITIONS = {
    Stop.CONVERGED: TerminationCondition.convergenceCriteriaSatisfied,
    Stop.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Stop.UNBOUNDED: TerminationCondition.unbounded,
    Stop.LIMIT: TerminationCondition.iterationLimit,
    Stop.INTERRUPTED: TerminationCondition.interrupted,
    Stop.FAILED: TerminationCondition.error,
}


def register() -> None:
    """Fill both of Pyomo's solver factories."""
    for solver in (_Ipopt, _Bonmin):
        legacy = type(f"Legacy{solver.__name__}", (_Legacy, solver), {})
        SolverFactory.register(f"switch.{solver.engine}", doc=solver.__doc__)(solver, legacy)


class _Point(SolutionLoader):
    def __init__(self, model: Any, written: Any, reply: Reply) -> None:
        self._pyomo_model, self._written, self._reply = model, written, reply

    def get_number_of_solutions(self) -> int:
        return int(self._reply.values is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if self._reply.values is None:
            raise NoSolutionError(self._reply.message)
        values = ComponentMap(self._written.unscaled_values(self._reply.values))
        if vars_to_load is None:
            return values
        return ComponentMap((v, values[v]) for v in vars_to_load if v in values)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        if self._reply.duals is None:
            return {}
        rows = self._written.unscaled_duals(self._reply.duals)
        # Constraints that stand in for a function belong to another model.
        duals = {row: dual for row, dual in rows if row.model() is self._pyomo_model.model()}
        return duals if cons_to_load is None else {c: duals.get(c, 0.0) for c in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return ComponentMap()

    def load_import_suffixes(self) -> None:
        for name, suffix in active_import_suffix_generator(self._pyomo_model):
            suffix.clear()
            if name == "dual":
                suffix.update(self.get_duals())


class _Solver(SolverBase):
    engine: ClassVar[str]
    converged: ClassVar[Any]

    def available(self) -> Any:
        try:
            find_solver(self.engine)
        except SolverError:
            return Availability.NotFound
        return Availability.FullLicense

    def version(self) -> tuple[int, ...] | None:
        text = find_solver(self.engine).version
        return tuple(map(int, text.split("."))) if text else None

    def solve(self, model: Any, **settings: Any) -> Any:
        config = self.config(value=settings, preserve_implicit=True)
        began = datetime.datetime.now(datetime.UTC)
        budget = Budget(math.inf if config.time_limit is None else config.time_limit)
        log = io.StringIO()

        def show(text: str) -> None:
            for stream in (log, *config.tee):
                stream.write(text)

        gap = getattr(config, "rel_gap", None)
        gap = 1e-4 if gap is None else gap
        options = config.solver_options.value()
        written, reply = ask_solver(model, self.engine, budget, gap, options, show)
        results = self._results(model, written, reply)
        if reply.stop is Stop.LIMIT and budget.expired:
            results.termination_condition = TerminationCondition.maxTimeLimit
        results.solver_config, results.solver_log = config, log.getvalue()
        results.timing_info.start_timestamp = began
        results.timing_info.wall_time = budget.elapsed
        if config.raise_exception_on_nonoptimal_result and reply.stop is not Stop.CONVERGED:
            raise NoOptimalSolutionError
        if config.load_solutions and reply.values is not None:
            results.solution_loader.load_vars()
            results.solution_loader.load_import_suffixes()
        return results

    def _results(self, model: Any, written: Any, reply: Reply) -> Any:
        results = Results()
        results.solver_name, results.solver_version = self.name, self.version()
        results.termination_condition = _CONDITIONS[reply.stop]
        results.extra_info.message = reply.message
        results.solution_loader = point = _Point(model, written, reply)
        if reply.values is None:
            return results
        if reply.stop is Stop.CONVERGED:
            results.solution_status = self.converged
        elif self.engine == "bonmin":
            results.solution_status = SolutionStatus.feasible
        else:
            results.solution_status = SolutionStatus.unknown  # Ipopt's last iterate
        numbers = {id(variable): number for variable, number in point.get_vars().items()}
        costs = [
            value(replace_expressions(objective.expr, numbers), exception=False)
            for objective in model.component_data_objects(Objective, active=True)
        ]
        results.incumbent_objective = costs[0] if costs else 0.0
        return results


class _Ipopt(_Solver):
    """Ipopt, from an executable or the CasADi wheel. Refuses free integer variables."""

    engine, converged = "ipopt", SolutionStatus.optimal


class _Bonmin(_Solver):
    """Bonmin, from an executable or the CasADi wheel. A heuristic on nonconvex models."""

    CONFIG = BranchAndBoundConfig()
    engine, converged = "bonmin", SolutionStatus.feasible


class _Legacy(LegacySolverWrapper):
    def solve(self, model: Any, **settings: Any) -> Any:
        # Pyomo's wrapper would keep one call's settings for the next, so each gets its own.
        once = type(self)()
        once.config.set_value(self.config.value())
        settings["options"] = {**self.options, **(settings.get("options") or {})}
        settings["options"] |= settings.pop("solver_options", None) or {}
        return LegacySolverWrapper.solve(once, model, **settings)

    def _map_results(self, model: Any, results: Any) -> Any:
        legacy_results, solution = super()._map_results(model, results)
        legacy_results.solver.message = results.extra_info.message
        return legacy_results, solution
