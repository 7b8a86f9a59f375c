"""Any other Pyomo solver, through Pyomo's own interface. Its bounds are not trusted.

These run in the caller's process, since that is where they may have been registered.
"""

import contextlib
import math
import shutil
import subprocess
import sys
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException

from pyomo_switch._budget import Budget, interrupted
from pyomo_switch._errors import InputError, SolverError, shown, unknown_name
from pyomo_switch._pyomo.solvers import meta_solvers
from pyomo_switch._pyomo.solvers.outcome import OWN_SOLVERS, Outcome, Stop
from pyomo_switch._pyomo.solvers.turns import pyomo_silenced, pyomo_turn

_STOPS = {
    "optimal": Stop.CONVERGED,
    "globallyOptimal": Stop.CONVERGED,
    "locallyOptimal": Stop.CONVERGED,
    "feasible": Stop.CONVERGED,
    "infeasible": Stop.INFEASIBLE,
    "infeasibleOrUnbounded": Stop.INFEASIBLE,
    "unbounded": Stop.UNBOUNDED,
    "maxTimeLimit": Stop.LIMIT,
    "maxIterations": Stop.LIMIT,
    "maxEvaluations": Stop.LIMIT,
    "intermediateNonInteger": Stop.LIMIT,
    "userInterrupt": Stop.INTERRUPTED,
    "resourceInterrupt": Stop.INTERRUPTED,
}


def open_pyomo_solver(name: str) -> Any:
    """Pyomo's interface to this solver: a registered one, or an AMPL executable on PATH."""
    if not isinstance(name, str) or not (name in pyo.SolverFactory or shutil.which(name)):
        raise SolverError(
            unknown_name("solver", name, OWN_SOLVERS)
            + " Any other solver that is installed for Pyomo can be named too."
        )
    meta_solvers.refuse_undrivable(name)
    if (solver := _open(name)) is not None:
        return solver
    raise SolverError(
        f"the solver {shown(name)} was not found. Install it so that Pyomo's SolverFactory "
        f"finds it, or use one of: {', '.join(OWN_SOLVERS)}."
    )


def _open(name: str) -> Any:
    missing = (ApplicationError, ImportError, OSError, subprocess.SubprocessError)
    with pyomo_silenced(), contextlib.suppress(*missing):
        solver = pyo.SolverFactory(name)
        if solver.available(exception_flag=False):
            return solver
    return None


@pyomo_turn(unbroken=True)
def run_pyomo_solver(
    model: Any, name: str, budget: Budget, options: dict[str, object], tee: bool
) -> Outcome:
    solver = open_pyomo_solver(name)
    if budget.expired:
        return _unfinished(Stop.LIMIT, f"no time was left to start {name}")
    # Some interfaces take only whole seconds.
    seconds = math.ceil(budget.remaining) if budget.remaining < 1e9 else None
    if is_meta := meta_solvers.is_meta_solver(name):
        arguments = meta_solvers.arguments(solver, options, seconds, tee)
        _require_subsolvers(name, meta_solvers.subsolvers(solver, arguments))
    else:
        arguments = {"options": options, "tee": tee, "load_solutions": False}
        arguments |= {"timelimit": seconds} if seconds else {}
    before = _values(model)
    try:
        # Pyomo would print a failure that the outcome reports anyway.
        with contextlib.redirect_stdout(sys.stderr) if tee else pyomo_silenced():
            results = solver.solve(model, **arguments)
    except subprocess.TimeoutExpired:
        return _unfinished(Stop.LIMIT, f"{name} overran its time limit, and was killed")
    except (ValueError, TypeError, PyomoException, NotImplementedError) as error:
        raise InputError(f"{name} cannot take this model or these options: {error}") from error
    except Exception as error:  # other people's interfaces fail in their own ways
        return _unfinished(Stop.FAILED, f"{name} failed: {error}")
    condition = str(results.solver.termination_condition)
    stop = _STOPS.get(condition, Stop.FAILED)
    if stop in (Stop.INFEASIBLE, Stop.UNBOUNDED):
        has_point = False
    elif is_meta:  # it has loaded whatever it found
        has_point = stop is Stop.CONVERGED or _values(model) != before
    else:
        has_point = _load(model, results)
    if interrupted() and stop is not Stop.CONVERGED:
        stop = Stop.INTERRUPTED
    return Outcome(stop, has_point, message=f"{name}: {condition}")


def _require_subsolvers(name: str, subsolvers: dict[str, str]) -> None:
    for option, subsolver in subsolvers.items():
        if _open(subsolver) is None:
            get = "Call register_solvers()" if subsolver in ("ipopt", "bonmin") else "Install it"
            raise SolverError(
                f"{name} needs the solver {shown(subsolver)}, which Pyomo does not find. "
                f"{get}, or name another as {option} in solver_options."
            )


def _values(model: Any) -> list[float | None]:
    return [variable.value for variable in model.component_data_objects(pyo.Var)]


def _load(model: Any, results: Any) -> bool:
    # Pyomo may list a solution that holds no values.
    if len(results.solution) == 0 or len(results.solution(0).variable) == 0:
        return False
    results.solver.status = pyo.SolverStatus.ok  # else Pyomo warns, or refuses to load
    model.solutions.load_from(results)
    return True


def _unfinished(stop: Stop, message: str) -> Outcome:
    return Outcome(Stop.INTERRUPTED if interrupted() else stop, message=message)
