"""The options that each solver is given. A user's own come last and win."""

from pyomo_switch._solvers.outcome import Job

# Left alone, Ipopt relaxes bounds by 1e-8, and u**p or sqrt(x) is undefined out there.
_INSIDE_BOUNDS = {"bound_relax_factor": 0.0, "honor_original_bounds": "yes"}


def solver_options(job: Job, seconds: float) -> dict[str, object]:
    """Limits that are not set here are kept by interrupting the solver."""
    ours: dict[str, object]
    if job.solver == "ipopt":
        ours = {**_INSIDE_BOUNDS, "tol": 1e-9, "sb": "yes", "print_level": 5 * job.verbose}
    elif job.solver == "bonmin":
        ours = {
            "honor_original_bounds": "yes",
            "allowable_fraction_gap": job.gap,
            "nlp_failure_behavior": "fathom",  # else one failed node loses the incumbent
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
        }
    else:
        ours = {
            "limits/time": seconds,
            "limits/gap": job.gap,
            "numerics/feastol": 1e-8,
        }
    if job.executable and job.solver == "bonmin":
        ours["time_limit"] = seconds
    return ours | job.options
