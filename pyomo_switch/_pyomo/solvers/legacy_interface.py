"""What scripts pass to `SolverFactory("ipopt")`, and the results that they expect of it."""

import logging
import math
import os
import sys
import tempfile
from collections.abc import Mapping
from typing import Any, ClassVar

from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.core import ConcreteModel, Objective, SymbolMap, Var, maximize
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.opt import OptSolver, SolverStatus, TerminationCondition

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._output import write_whole
from pyomo_switch._pyomo.solvers.discovery import find_executable

_logger = logging.getLogger("pyomo.solvers")


class RefusedError(InputError, ApplicationError):
    """Scripts expect an ApplicationError when a solver refuses a model or an option."""


class LegacyInterface(LegacySolverWrapper):
    """Pyomo's own wrapper refuses most keywords, and keeps one call's settings for the next."""

    _modern: ClassVar[Any]

    def __init__(self, **settings: Any) -> None:
        _require_nl(settings.pop("solver_io", None))
        settings.pop("validate", None)  # an executable is checked when it is used
        options = settings.pop("options", None) or {}
        self._modern.__init__(self, **settings)  # the wrapper's __init__ ties options to config
        self.options = options

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "options":  # the wrapper's own container forgets its entries on `update`
            self.__dict__[name] = Bunch(**_as_dict(value))
        else:
            super().__setattr__(name, value)

    def set_options(self, options: Any) -> None:
        self.options.update(_as_dict(options))

    def executable(self) -> str | None:
        """None where the library is used."""
        return self.config.executable or find_executable(self._engine)

    def set_executable(self, name: Any = None, validate: bool = True) -> None:
        if validate:
            self._describe(self.config({"executable": name}))
        self.config.executable = name

    def has_capability(self, capability: str) -> bool:
        if capability == "integer":
            return self._engine == "bonmin"
        return capability in ("linear", "quadratic_objective", "quadratic_constraint")

    def has_linear_solver(self, linear_solver: str) -> bool:
        model = ConcreteModel()
        model.x = Var()
        model.cost = Objective(expr=(model.x - 2) ** 2)
        try:
            results = self.solve(model, options={"linear_solver": linear_solver})
        except ApplicationError:
            return False
        return results.solver.status == SolverStatus.ok

    def solve(
        self,
        model: Any,
        *,
        load_solutions: bool = True,
        logfile: Any = None,
        suffixes: Any = None,
        report_timing: bool = False,
        **keywords: Any,
    ) -> Any:
        config = self._config_for(keywords)
        solver = self._modern()
        solver.config = config
        try:
            found = solver.solve(model, load_solutions=False)
        except InputError as error:
            raise RefusedError(str(error)) from None
        if logfile is not None:
            write_whole(logfile, found.solver_log.encode())
        if report_timing:
            print(f"{found.timing_info.wall_time:14.2f} seconds required for {self.name}")
        results = self._legacy_results(model, found, suffixes or ())
        if load_solutions:
            _load(model, results)
        return results

    def _config_for(self, given: dict[str, Any]) -> Any:
        """A copy of the solver's settings, with those of this call."""
        given = {name: value for name, value in given.items() if value is not None}
        config = self.config(preserve_implicit=True)
        config.raise_exception_on_nonoptimal_result = False
        _require_nl(given.pop("solver_io", None))
        given.pop("warmstart", None)  # both always start from the variables' values
        if given.pop("solnfile", None):
            _logger.warning("solnfile is ignored, as it is by Pyomo's interfaces to AMPL solvers.")
        if given.pop("keepfiles", False):
            config.working_dir = tempfile.mkdtemp(prefix="pyomo-switch-")
            sys.stdout.write(f"Solver files: {os.fspath(config.working_dir)!r}\n")
        if "timelimit" in given:
            given["time_limit"] = given.pop("timelimit")
        options = config.solver_options.value() | dict(self.options)
        for name in ("options", "solver_options", "options_string"):
            options |= _as_dict(given.pop(name, {}))
        options.pop("solver", None)  # Pyomo's note of which AMPL solver this is
        config.solver_options = options
        for name, value in [*_as_dict(given.pop("writer_config", {})).items(), *given.items()]:
            if name not in config and name not in config.writer_config:
                raise InputError(unknown_name("keyword", name, [*config, *config.writer_config]))
            (config if name in config else config.writer_config)[name] = value
        return config

    def _legacy_results(self, model: Any, found: Any, suffixes: Any) -> Any:
        results, solution = self._map_results(model, found)
        solver, problem = results.solver, results.problem
        solver.name, solver.message = self.name, found.extra_info.message
        solver.time, solver.error_rc = found.timing_info.wall_time, 0
        results.timing_info = found.timing_info.value()
        if solver.termination_condition not in ("optimal", "error"):
            solver.status = SolverStatus.warning  # as from an executable; `load_from` takes it
        written = found.solution_loader._written
        problem.number_of_variables = len(written.variables) if written else 0
        problem.number_of_constraints = len(written.constraints) if written else 0
        problem.lower_bound, problem.upper_bound = _bracket(found, results)
        results._smap_id = None
        if found.solution_loader.get_number_of_solutions():
            asked = {*suffixes, *dict(active_import_suffix_generator(model))}
            results._smap = _fill(solution, model, found, asked)
            results.solution.insert(solution)
        return results


def _bracket(found: Any, results: Any) -> tuple[float, float]:
    """Pyomo's `lower_bound` and `upper_bound`, which prove nothing here.

    Once the solver has converged both are its objective: GDPopt's LBB orders its nodes by them,
    and with an infinite one would stop at the first leaf.
    """
    cost = found.incumbent_objective
    if cost is None or found.solution_status is SolutionStatus.unknown:
        return -math.inf, math.inf
    if results.solver.termination_condition == TerminationCondition.optimal:
        return cost, cost
    return (cost, math.inf) if results.problem.sense == maximize else (-math.inf, cost)


def _fill(solution: Any, model: Any, found: Any, suffixes: set[str]) -> Any:
    """Put the point into `solution`, and return the map from its symbols to the model."""
    symbols, point = SymbolMap(), found.solution_loader

    def entry(table: Any, letter: str, part: Any) -> dict[str, Any]:
        symbol = symbols.getSymbol(part, lambda _: f"{letter}{len(table)}")
        return table.setdefault(symbol, {})

    for variable, number in point.get_vars().items():
        entry(solution.variable, "v", variable)["Value"] = number
    for objective in model.component_data_objects(Objective, active=True):
        entry(solution.objective, "o", objective)["Value"] = found.incumbent_objective
    for name, numbers in point._suffixes.items():
        if name in suffixes or ".*" in suffixes:
            table = (solution.constraint, "c") if name == "dual" else (solution.variable, "v")
            for part, number in numbers.items():
                entry(*table, part)[{"dual": "Dual", "rc": "Rc"}.get(name, name)] = number
    solution._cuid = False
    return symbols


def _load(model: Any, results: Any) -> None:
    if not hasattr(model, "solutions"):  # a Block
        model.solutions = ModelSolutions(model)
    for _, suffix in active_import_suffix_generator(model):
        suffix.clear()
    if len(results.solution):
        status = results.solver.status
        if status == SolverStatus.error:  # a failure is a result too, with its last iterate
            results.solver.status = SolverStatus.warning
        model.solutions.load_from(results)
        results.solver.status = status
        results.solution.clear()


def _as_dict(options: Any) -> dict[str, Any]:
    """From a mapping, or from text such as "tol=1e-6 max_iter=50"."""
    if isinstance(options, Mapping):
        return dict(options.items())
    try:
        return OptSolver._options_string_to_dict(options)
    except (ValueError, AttributeError):
        raise InputError(
            f'options: found {shown(options)}; expected a dict, or text such as "tol=1e-6".'
        ) from None


def _require_nl(solver_io: str | None) -> None:
    if solver_io not in (None, "nl"):
        raise InputError(f'solver_io: found {shown(solver_io)}; expected "nl".')
