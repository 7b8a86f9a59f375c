"""Ipopt and Bonmin from the libraries in the CasADi wheel. Runs in the child process."""

import signal
from typing import Any

import casadi

from pyomo_switch._solvers.child import Control
from pyomo_switch._solvers.outcome import MODEL_FILE, Job, Reply, Stop
from pyomo_switch._solvers.settings import solver_options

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


def solve(job: Job, control: Control) -> Reply:
    nlp = casadi.NlpBuilder()
    nlp.import_nl(MODEL_FILE)
    # Without integers Bonmin is Ipopt.
    problem = {"x": casadi.vcat(nlp.x), "f": nlp.f, "g": casadi.vcat(nlp.g)}
    options = solver_options(job, control.remaining)
    settings: dict[str, Any] = {
        "expand": True,
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
    }
    if job.solver == "bonmin":
        settings["discrete"] = nlp.discrete
    else:
        options = {"max_wall_time": control.remaining} | options

    def interrupt() -> None:
        control.reusable = False
        signal.raise_signal(signal.SIGINT)

    solver = casadi.nlpsol("solver", job.solver, problem, settings | {job.solver: options})
    with control.stoppable(interrupt):
        found = solver(x0=nlp.x_init, lbx=nlp.x_lb, ubx=nlp.x_ub, lbg=nlp.g_lb, ubg=nlp.g_ub)
    status = solver.stats()["return_status"]
    stop = Stop.LIMIT if control.stopped else _STOPS.get(status, Stop.FAILED)
    message = f"{job.solver}: {status.replace('_', ' ').lower()}"
    if job.solver == "bonmin":
        has_point = abs(float(found["f"])) < 1e49
        return Reply(stop, message, found["x"].nonzeros() if has_point else None)
    duals = found["lam_g"] if job.maximize else -found["lam_g"]
    return Reply(stop, message, found["x"].nonzeros(), duals.nonzeros())
