"""Our two local solvers behind the interface of pyomo.contrib.solver."""

import contextlib
import datetime
import functools
import io
import logging
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig, SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError, NoSolutionError
from pyomo.core import Objective, value
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr import replace_expressions
from pyomo.repn.plugins.nl_writer import NLWriter

from pyomo_switch._budget import Budget
from pyomo_switch._errors import SolverError
from pyomo_switch._output import write_whole
from pyomo_switch._pyomo.solvers.discovery import describe_executable, find_solver
from pyomo_switch._pyomo.solvers.lost_numbers import local_doubt
from pyomo_switch._pyomo.solvers.multipliers import IMPORTED, as_suffixes
from pyomo_switch._pyomo.solvers.outcome import LOG_FILE, MODEL_FILE, Reply, Stop
from pyomo_switch._pyomo.solvers.run import ask_solver
from pyomo_switch._pyomo.solvers.turns import pyomo_turn
from pyomo_switch._pyomo.solvers.user_options import read_options

_logger = logging.getLogger("pyomo.solvers")

_CONDITIONS = {
    Stop.CONVERGED: TerminationCondition.convergenceCriteriaSatisfied,
    Stop.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Stop.UNBOUNDED: TerminationCondition.unbounded,
    Stop.LIMIT: TerminationCondition.iterationLimit,
    Stop.INTERRUPTED: TerminationCondition.interrupted,
    Stop.FAILED: TerminationCondition.error,
}


def _with_our_settings(config: Any) -> Any:
    config.declare("executable", ConfigValue(description="Used in place of what would be found."))
    writer = config.declare("writer_config", NLWriter.CONFIG())
    writer.get("linear_presolve").set_default_value(False)
    writer.reset()
    return config


class _Loader(SolutionLoader):
    def __init__(self, model: Any, written: Any, reply: Reply) -> None:
        self._pyomo_model, self._written, self._reply = model, written, reply
        self._suffixes = as_suffixes(written, reply.multipliers) if reply.multipliers else {}

    def get_number_of_solutions(self) -> int:
        return int(self._reply.values is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if self._reply.values is None:
            raise NoSolutionError(self._reply.message)
        found = self._written.unscaled_values(self._reply.values)
        values = ComponentMap(pair for pair in found if self._written.is_users(pair[0]))
        if vars_to_load is None:
            return values
        return ComponentMap((v, values[v]) for v in vars_to_load if v in values)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return dict(self._multipliers("dual", cons_to_load))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return ComponentMap(self._multipliers("rc", vars_to_load))

    def load_import_suffixes(self) -> None:
        for name, suffix in active_import_suffix_generator(self._pyomo_model):
            suffix.clear()
            suffix.update(self._suffixes.get(name, {}))

    def _multipliers(self, name: str, parts: Sequence[Any] | None) -> list[tuple[Any, float]]:
        if self._written and self._written.eliminated:
            raise NoDualsError("Multipliers need writer_config's linear_presolve to be off.")
        found = self._suffixes.get(name, ComponentMap())
        if parts is None or not self._suffixes:
            return list(found.items())
        return [(part, found.get(part, 0.0)) for part in parts]


class _Solver(SolverBase):
    _engine: ClassVar[str]
    _converged: ClassVar[Any]

    def _describe(self, config: Any) -> Any:
        if config.executable is None:
            return find_solver(self._engine)
        return describe_executable(self._engine, os.fspath(config.executable))

    def available(self) -> Any:
        try:
            self._describe(self.config)
        except SolverError:
            return Availability.NotFound
        return Availability.FullLicense

    def version(self) -> tuple[int, ...] | None:
        return _numbers(self._describe(self.config).version)

    @pyomo_turn()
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
        solver, options = self._describe(config), self._options(config)
        executable = None if config.executable is None else solver.source
        ask = functools.partial(
            ask_solver, model, self._engine, budget, gap, options, show, executable=executable
        )
        writer = _writer_settings(model, config, options)
        written, reply = ask(writer=writer)
        presolved = written and written.eliminated
        if writer and presolved and reply.stop in (Stop.INFEASIBLE, Stop.FAILED):
            # Presolve drops the start of what it eliminates, and the rest can be a poor one.
            written, reply = ask(writer=writer | {"linear_presolve": False})
        if written and (doubt := local_doubt(model, written, reply)):
            message = f"{reply.message.rstrip('.')}, but {doubt}."
            _logger.warning("%s: %s", self.name, message)
            reply = replace(reply, stop=Stop.FAILED, message=message)
        if config.working_dir is not None:
            _keep_files(Path(config.working_dir), written, log.getvalue(), config)
        results = self._results(model, written, reply)
        results.solver_version = _numbers(solver.version)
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

    def _options(self, config: Any) -> dict[str, Any]:
        given = config.solver_options.value().items()
        options = {name: each for name, each in given if each is not None}
        if getattr(config, "abs_gap", None) is not None:
            options.setdefault("allowable_gap", config.abs_gap)
        if os.path.isfile(default_file := f"{self._engine}.opt"):  # the executables read it unasked
            options.setdefault("option_file_name", default_file)
        return read_options(self._engine, options)

    def _results(self, model: Any, written: Any, reply: Reply) -> Any:
        results = Results()
        results.solver_name = self.name
        results.termination_condition = _CONDITIONS[reply.stop]
        results.extra_info.message = reply.message
        results.solution_loader = point = _Loader(model, written, reply)
        if reply.values is None:
            return results
        if reply.stop is Stop.CONVERGED:
            results.solution_status = self._converged
        elif self._engine == "bonmin":
            results.solution_status = SolutionStatus.feasible
        else:
            results.solution_status = SolutionStatus.unknown  # Ipopt's last iterate
        numbers = {id(variable): number for variable, number in point.get_vars().items()}
        objectives = model.component_data_objects(Objective, active=True)
        with contextlib.suppress(ArithmeticError, ValueError):  # it is undefined there
            costs = [replace_expressions(objective.expr, numbers) for objective in objectives]
            results.incumbent_objective = value(costs[0], exception=False) if costs else 0.0
        return results


class Ipopt(_Solver):
    """Ipopt, from an executable or the CasADi wheel. Refuses free integer variables."""

    CONFIG = _with_our_settings(SolverConfig())
    _engine, _converged = "ipopt", SolutionStatus.optimal


class Bonmin(_Solver):
    """Bonmin, from an executable or the CasADi wheel. A heuristic on nonconvex models."""

    CONFIG = _with_our_settings(BranchAndBoundConfig())
    _engine, _converged = "bonmin", SolutionStatus.feasible


def _numbers(version: str | None) -> tuple[int, ...] | None:
    return tuple(map(int, version.split("."))) if version else None


def _writer_settings(model: Any, config: Any, options: dict[str, Any]) -> dict[str, Any] | None:
    """None if nothing asks for Pyomo's writer, or for its file."""
    settings, usual = dict(config.writer_config.items()), dict(Ipopt.CONFIG.writer_config.items())
    settings["symbolic_solver_labels"] = False  # comments, which CasADi cannot read
    settings["scale_model"] |= options.get("nlp_scaling_method") == "user-scaling"
    if any(name in IMPORTED for name, _ in active_import_suffix_generator(model)):
        settings["linear_presolve"] = False  # it would lose multipliers
    return None if settings == usual and config.working_dir is None else settings


def _keep_files(folder: Path, written: Any, log: str, config: Any) -> None:
    files = {LOG_FILE: log} | ({MODEL_FILE: written.text} if written else {})
    if written and (config.symbolic_solver_labels or config.writer_config.symbolic_solver_labels):
        for name, parts in (("model.row", written.constraints), ("model.col", written.variables)):
            files[name] = "".join(f"{part.name}\n" for part in parts)
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        write_whole(folder / name, text.encode())
