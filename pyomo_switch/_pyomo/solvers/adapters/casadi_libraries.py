"""Ipopt and Bonmin from the libraries in the CasADi wheel. Runs in the child process."""

import contextlib
import functools
import pickle
import re
import signal
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from pyomo_switch._pyomo.solvers.adapters.casadi_functions import Functions
from pyomo_switch._pyomo.solvers.control import Control, flush_output
from pyomo_switch._pyomo.solvers.default_options import (
    refuse_bad_option,
    solver_options,
    write_options_file,
)
from pyomo_switch._pyomo.solvers.outcome import (
    LOG_FILE,
    MODEL_FILE,
    NUMBERS_FILE,
    START_SEGMENT,
    STRUCTURE_FILE,
    Job,
    Multipliers,
    Reply,
    Stop,
)
from pyomo_switch._pyomo.solvers.user_options import HALT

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
    "print_time": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
# CasADi must see these itself, or it picks its own linear solver and builds a Hessian anyway.
_READ_BY_CASADI = ("linear_solver", "hessian_approximation")
_NO_INCUMBENT = 1e49  # Bonmin's objective when it has found no point
_UNDEFINED = re.compile(r"(NaN|Inf) detected")  # in CasADi's warnings


def solve(job: Job, control: Control) -> Reply:
    options = tuple(solver_options(job, control.remaining).items())
    # Multipliers are slopes of the optimum. CasADi gives those of a minimisation's Lagrangian.
    sign = 1.0 if job.maximize else -1.0
    try:
        model, is_integer, numbers = (_from_nl if Path(MODEL_FILE).exists() else _from_patterns)()
        # Only Ipopt is safe to call twice, and it opens its output file only once.
        reuse = job.solver == "ipopt" and "output_file" not in job.options
        solver = (_build_or_reuse if reuse else _build)(job.solver, options, model, is_integer)
        if warm := job.multipliers:
            numbers["lam_g0"] = sign * np.array(warm.rows)
            numbers["lam_x0"] = sign * np.add(warm.lower, warm.upper)
        status, found = _call(solver, job, control, **numbers)
    except RuntimeError as error:
        refuse_bad_option(job, _log() + str(error))
        raise
    if job.options.get(HALT) == "yes" and _UNDEFINED.search(_log()):
        return Reply(Stop.FAILED, f"{job.solver} met an undefined value, and {HALT} is set")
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
    lower, upper = np.minimum(found["lam_x"], 0), np.maximum(found["lam_x"], 0)
    slopes = ((sign * each).tolist() for each in (found["lam_g"], lower, upper))
    return Reply(stop, message, values, Multipliers(*slopes))


def _log() -> str:
    flush_output()
    return Path(LOG_FILE).read_text(errors="replace")


class _Imported:
    """The model in the .nl file, which CasADi differentiates as a whole."""

    def __init__(self, _text: str) -> None:
        """`_text` tells the cache of a change."""
        nlp = self.nlp = casadi.NlpBuilder()
        nlp.import_nl(MODEL_FILE)
        # Given the builder itself, Bonmin would not hear which variables are integers.
        self.problem = {"x": casadi.vcat(nlp.x), "f": nlp.f, "g": casadi.vcat(nlp.g)}

    def settings(self, _with_hessian: bool) -> dict[str, Any]:
        return {"expand": True}


_Model = _Imported | Functions
_imported = functools.lru_cache(maxsize=1)(_Imported)


def _from_nl() -> tuple[_Model, tuple[bool, ...], dict[str, Any]]:
    """The model, which of its variables are integers, and the numbers of this solve."""
    text = Path(MODEL_FILE).read_text(encoding="utf-8")
    model = _imported(START_SEGMENT.sub("\n", text))
    nlp, start = model.nlp, [0.0] * model.problem["x"].numel()
    for segment in START_SEGMENT.findall(text):
        for column, value in map(str.split, segment.splitlines()):
            start[int(column)] = float(value)
    numbers = {"x0": start, "lbx": nlp.x_lb, "ubx": nlp.x_ub, "lbg": nlp.g_lb, "ubg": nlp.g_ub}
    return model, tuple(nlp.discrete), numbers


def _from_patterns() -> tuple[_Model, tuple[bool, ...], dict[str, Any]]:
    model = _functions(Path(STRUCTURE_FILE).read_bytes())
    given = pickle.loads(Path(NUMBERS_FILE).read_bytes())
    numbers = dict(zip(("lbx", "ubx", "lbg", "ubg"), (*given.bounds, *given.limits), strict=True))
    return model, given.is_integer, numbers | {"x0": given.start, "p": model.parameters(given)}


@functools.lru_cache(maxsize=2)  # a relaxed model, and the same with its integers fixed
def _functions(structure: bytes) -> Functions:
    return Functions(pickle.loads(structure))


def _build(
    name: str, options: tuple[tuple[str, object], ...], model: _Model, is_integer: tuple[bool, ...]
) -> Any:
    chosen = dict(options)
    direct = {key: chosen.pop(key) for key in _READ_BY_CASADI if key in chosen}
    write_options_file(name, chosen)
    settings = _CASADI_OPTIONS | {
        name: direct,
        "discrete": list(is_integer),
        "show_eval_warnings": chosen.get(HALT) == "yes",
    }
    settings |= model.settings(direct.get("hessian_approximation") != "limited-memory")
    return casadi.nlpsol("solver", name, model.problem, settings)


_build_or_reuse = functools.lru_cache(maxsize=2)(_build)


def _call(
    solver: Any, job: Job, control: Control, **arguments: list[float]
) -> tuple[str | None, dict[str, np.ndarray]]:
    """The status, or None if it never ran, and the results.

    Both solvers take SIGINT as the request to return the point that they have. The call may then
    end in SystemError, as it does on Python 3.13, so the results go to arrays that outlive it.
    """

    def interrupt() -> None:
        control.reusable = job.solver != "bonmin"  # Bonmin never clears its interrupt flag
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
