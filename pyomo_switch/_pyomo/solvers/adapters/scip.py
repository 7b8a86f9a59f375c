"""SCIP through PySCIPOpt and its .nl reader. Runs in the child process."""

import re
from typing import Any

import pyscipopt

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._pyomo.solvers.control import Control
from pyomo_switch._pyomo.solvers.default_options import solver_options
from pyomo_switch._pyomo.solvers.outcome import MODEL_FILE, Job, Reply, Stop

_STOPS = {
    "optimal": Stop.CONVERGED,
    "gaplimit": Stop.CONVERGED,
    "infeasible": Stop.INFEASIBLE,
    "unbounded": Stop.UNBOUNDED,
    "inforunbd": Stop.UNBOUNDED,
    "unknown": Stop.FAILED,
}


def solve(job: Job, control: Control) -> Reply:
    scip = pyscipopt.Model()
    scip.hideOutput(not job.verbose)
    scip.readProblem(MODEL_FILE)
    discrete = scip.getNBinVars() + scip.getNIntVars() > 0
    for name, value in solver_options(job, control.remaining, discrete).items():
        _set_option(scip, name, value)
    columns = _columns(scip)
    if job.start is not None:
        _offer(scip, columns, job.start)
    with control.stoppable(scip.interruptSolve):
        try:
            scip.optimizeNogil()
            status, bound = scip.getStatus(), scip.getDualbound()
            stop = _STOPS.get(status, Stop.LIMIT)
        except Exception as error:  # numerical trouble, mostly; its incumbent is still there
            control.reusable = False
            stop, status, bound = Stop.FAILED, str(error).removeprefix("SCIP: "), scip.infinity()
    best = scip.getBestSol() if scip.getNSols() else None
    return Reply(
        stop=stop,
        message=f"scip: {status}",
        values=None if best is None else [scip.getSolVal(best, column) for column in columns],
        bound=None if scip.isInfinity(abs(bound)) else bound,
    )


def _set_option(scip: Any, name: str, value: object) -> None:
    try:
        scip.setParam(name, value)
    except LookupError:
        raise InputError(unknown_name("scip option", name, scip.getParams())) from None
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"the scip option {name} cannot be {shown(value)}") from None


def _columns(scip: Any) -> list[Any]:
    """The file's variables in the file's order. SCIP names them by type and position."""
    named = ((re.fullmatch(r"[xbi](\d+)", v.name), v) for v in scip.getVars())
    by_position = {int(name[1]): variable for name, variable in named if name}
    return [by_position[position] for position in range(len(by_position))]


def _offer(scip: Any, columns: list[Any], start: list[float]) -> None:
    solution = scip.createPartialSol()
    for column, value in zip(columns, start, strict=True):
        scip.setSolVal(solution, column, value)
    scip.addSol(solution)
