"""Ipopt and Bonmin from the libraries in the CasADi wheel. Runs in the child process."""

import contextlib
import functools
import signal
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from pyomo_switch._solvers.child import Control, flush_output
from pyomo_switch._solvers.outcome import LOG_FILE, MODEL_FILE, START_SEGMENT, Job, Reply, Stop
from pyomo_switch._solvers.settings import refuse_bad_option, solver_options

_STOPS = {
    "Solve_Succeeded": Stop.CONVERGED,
    "Solved_To_Acceptable_Level": Stop.CONVERGED,
    "Feasible_Point_Found": Stop.CONVERGED,
    "Infeasible_Problem_Detected": Stop.INFEASIBLE,
    "Diverging_Iterates": Stop.UNBOUNDED,
    "Maximum_Iterations_Exceeded": Stop.LIMIT,
    "Maximum_CpuTime_Exceeded": Stop.LIMIT,
    "Maximum_WallTime_Exceeded": Stop.LIMIT,
    "SUCCESS": Stop.CONVERGED,
    "INFEASIBLE": Stop.INFEASIBLE,
    "CONTINUOUS_UNBOUNDED": Stop.UNBOUNDED,
    "LIMIT_EXCEEDED": Stop.LIMIT,
}
_CASADI_OPTIONS = {
    "expand": True,
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
_NO_INCUMBENT = 1e49  # Bonmin's objective when it has found no point


def solve(job: Job, control: Control) -> Reply:
    text = Path(MODEL_FILE).read_text(encoding="utf-8")
    options = tuple(solver_options(job, control.remaining).items())
    try:
        # Only Ipopt is safe to call twice.
        build = _build_or_reuse if job.solver == "ipopt" else _build
        solver, bounds = build(job.solver, options, START_SEGMENT.sub("\n", text))
        start = _start(text, solver.nnz_in("x0"))
        status, found = _call(solver, job, control, x0=start, **bounds)
    except RuntimeError as error:
        flush_output()
        refuse_bad_option(job, Path(LOG_FILE).read_text(errors="replace") + str(error))
        raise
    if status is None:
        return Reply(Stop.LIMIT, f"{job.solver} was stopped before it had a point")
    if status == "Invalid_Option":
        refuse_bad_option(job, "Invalid options were detected")
    stop, message = _STOPS.get(status, Stop.FAILED), status.replace("_", " ").lower()
    # Bonmin, cut short, may still say that it succeeded or that there is no point.
    if control.stopped and (job.solver == "bonmin" or stop is Stop.FAILED):
        stop, message = Stop.LIMIT, "stopped on request"
    values, message = found["x"].tolist(), f"{job.solver}: {message}"
    if job.solver == "bonmin":
        return Reply(stop, message, values if abs(found["f"][0]) < _NO_INCUMBENT else None)
    # Pyomo's dual is the slope of the objective in the constraint's right-hand side.
    duals = found["lam_g"] if job.maximize else -found["lam_g"]
    return Reply(stop, message, values, duals.tolist())


def _build(name: str, options: tuple[tuple[str, object], ...], _model: str) -> tuple[Any, Any]:
    """The solver for the model file, and its bounds. `_model` tells the cache of a change."""
    nlp = casadi.NlpBuilder()
    nlp.import_nl(MODEL_FILE)
    # Given the builder itself, Bonmin would not hear which variables are integers.
    problem = {"x": casadi.vcat(nlp.x), "f": nlp.f, "g": casadi.vcat(nlp.g)}
    settings = _CASADI_OPTIONS | {name: dict(options), "discrete": nlp.discrete}
    bounds = {"lbx": nlp.x_lb, "ubx": nlp.x_ub, "lbg": nlp.g_lb, "ubg": nlp.g_ub}
    return casadi.nlpsol("solver", name, problem, settings), bounds


# Derivatives take as long to build as to use, and a multi-start changes only the start.
_build_or_reuse = functools.lru_cache(maxsize=1)(_build)


def _start(text: str, size: int) -> list[float]:
    start = [0.0] * size
    for segment in START_SEGMENT.findall(text):
        for column, value in map(str.split, segment.splitlines()):
            start[int(column)] = float(value)
    return start


def _call(
    solver: Any, job: Job, control: Control, **arguments: list[float]
) -> tuple[str | None, dict[str, np.ndarray]]:
    """The status, or None if it never ran, and the results.

    Both solvers take SIGINT as the request to return the point that they have. The call may then
    end in SystemError, as it does on Python 3.13, so the results go to arrays that outlive it.
    """

    def interrupt() -> None:
        control.reusable = job.solver != "bonmin"  # it remembers the signal for ever
        signal.raise_signal(signal.SIGINT)

    buffer, run = solver.buffer()
    given = {name: np.array(values, dtype=float) for name, values in arguments.items()}
    found = {name: np.full(solver.nnz_out(name), np.nan) for name in solver.name_out()}
    for name, array in given.items():
        buffer.set_arg(solver.index_in(name), array.data)
    for name, array in found.items():
        buffer.set_res(solver.index_out(name), array.data)
    with contextlib.suppress(KeyboardInterrupt):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with control.stoppable(interrupt):
                run()
        except (RuntimeError, SystemError):
            if not control.stopped:
                raise
        finally:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
    if control.stopped and np.isnan(found["x"]).all():
        return None, found
    return buffer.stats()["return_status"], found
