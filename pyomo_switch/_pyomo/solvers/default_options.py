"""The options that each solver is given. A user's own come last and win."""

import re
from collections.abc import Mapping
from pathlib import Path

from pyomo_switch._errors import InputError
from pyomo_switch._pyomo.solvers.outcome import Job
from pyomo_switch._pyomo.solvers.user_options import HALT

# Left alone, Ipopt relaxes bounds by 1e-8, and u**p or sqrt(x) is undefined out there.
_INSIDE_BOUNDS = {"bound_relax_factor": 0.0, "honor_original_bounds": "yes"}
# u ends about compl_inf_tol from its bound, so that must be small. So near to 0, the curvature of
# u**p needs a larger correction of the Hessian than Ipopt usually allows.
_PRECISE = {"tol": 1e-9, "compl_inf_tol": 1e-9, "max_hessian_perturbation": 1e100}
# Bonmin's own rule for the barrier fails on bounds from about 1e11, which users write for "none".
HUGE_BOUND = 1e9
STEADY_BARRIER: dict[str, object] = {"mu_strategy": "monotone"}
# Bonmin's other aborts come from strong branching and diving.
PLAIN_BONMIN = STEADY_BARRIER | {
    "variable_selection": "most-fractional",
    "heuristic_dive_fractional": "no",
}
_COMPLAINT = re.compile(
    r"Invalid options were detected.*|type mismatch|"
    r"Exception message: .*[Oo]ption.*|OPTION_INVALID|"
    r"[^\n.]*(not a valid (option|setting)|It is a valid option, but|Option: .* Setting:).*"
)


def solver_options(job: Job, seconds: float, discrete: bool = False) -> dict[str, object]:
    """Ours, then the user's. A solver that gets no time limit here is interrupted in time."""
    ours: dict[str, object]
    if job.solver == "ipopt":
        ours = {**_INSIDE_BOUNDS, "sb": "yes", "print_level": 5 * job.verbose}
        ours |= _PRECISE if job.precise else {}
    elif job.solver == "bonmin":
        ours = {
            "honor_original_bounds": "yes",
            "allowable_fraction_gap": job.gap,
            "nlp_failure_behavior": "fathom",  # else one failed node loses the incumbent
            # Its usual dive ends in a sub-MIP that neither limits nor signals reach.
            "heuristic_dive_MIP_fractional": "no",
            "heuristic_dive_fractional": "yes",
            "bb_log_level": int(job.verbose),
            "nlp_log_level": 0,
            "sb": "yes",
        }
    elif job.solver == "couenne":
        ours = {
            "time_limit": seconds,
            "allowable_fraction_gap": job.gap,
            "feas_tolerance": 1e-7,
            "cutoff_decr": 1e-7,
            "aggressive_fbbt": "no",  # its probing now and then cuts off the optimum
        }
    elif job.solver == "highs":
        ours = {
            "output_flag": job.verbose,
            "time_limit": seconds,
            "mip_rel_gap": job.gap,
            "mip_feasibility_tolerance": 1e-7,
            "threads": 1,
        }
    else:
        ours = {
            "limits/time": seconds,
            "limits/gap": job.gap,
            "numerics/feastol": 1e-7,  # any tighter and its LP solver gets into trouble
            # Else it moves a variable to whichever bound looks best, even outside a log's domain.
            "misc/allowstrongdualreds": False,
            # With its usual 1e-9 of room, bound propagation now and then cuts off the optimum.
            # A relaxation gets less, as its heavy penalty turns any room into a gap.
            "constraints/nonlinear/varboundrelax": "b",
            "constraints/nonlinear/varboundrelaxamount": 1e-6 if discrete else 1e-8,
            "constraints/nonlinear/conssiderelaxamount": 1e-6 if discrete else 1e-7,
        }
    if job.executable and job.solver != "couenne":
        # Where a signal cannot stop them: on Windows, and Ipopt before 3.14.
        ours["max_cpu_time" if job.solver == "ipopt" else "time_limit"] = seconds
    return ours | job.defaults | job.options


def write_options_file(solver: str, options: Mapping[str, object]) -> None:
    """Ipopt, Bonmin and Couenne read it in their working directory, as libraries too."""
    lines = []
    for name, value in options.items():
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**31:
            value = int(value)  # max_iter=1e3
        elif isinstance(value, str) and re.search(r"[\s#]", value):
            value = f'"{value}"'
        elif (name, value) == ("nlp_scaling_method", "user-scaling"):
            value = "none"  # the model was scaled as it was written
        if name != HALT:
            lines.append(f"{name} {value}\n")
    Path(f"{solver}.opt").write_text("".join(lines), encoding="utf-8")


def refuse_bad_option(job: Job, said: str) -> None:
    """Raise InputError if what a COIN-OR solver `said` is a complaint about the user's options."""
    complaint = _COMPLAINT.search(said) if job.options else None
    if complaint:
        given = ", ".join(f"{name}={value}" for name, value in job.options.items())
        raise InputError(f"{job.solver} refused an option among {given}: {complaint[0].strip()}")
