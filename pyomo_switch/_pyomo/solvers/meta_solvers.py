"""Pyomo's solvers that drive other solvers. They take settings as keywords, each its own."""

from typing import Any

from pyomo_switch._errors import SolverError

_FAMILIES = ("mindtpy", "multistart")
_NEEDS_MORE = {
    "gdpopt": "disjunctions, which are reformulated before a solver sees them",
    "trustregion": "a list of the free variables",
}


def is_meta_solver(name: str) -> bool:
    return name.partition(".")[0] in _FAMILIES


def refuse_undrivable(name: str) -> None:
    if need := _NEEDS_MORE.get(name.partition(".")[0]):
        raise SolverError(
            f"this package cannot drive {name}: it needs {need}. Call it through Pyomo yourself."
        )


def arguments(
    solver: Any, options: dict[str, Any], seconds: int | None, tee: bool
) -> dict[str, Any]:
    """The keywords of its `solve`: the user's options, and ours where it has such a setting."""
    if "time_limit" in solver.CONFIG:
        return {"tee": tee} | ({"time_limit": seconds} if seconds else {}) | options
    # Multistart has no clock, so its runs share the time. Pyomo's "ipopt" is only an executable.
    runs = options.get("iterations", solver.CONFIG.iterations)
    runs = runs + 1 if isinstance(runs, int) and runs >= 0 else solver.CONFIG.iterations
    each = {"tee": tee} | ({"timelimit": seconds / runs} if seconds else {})
    return {"solver": "switch.ipopt", "solver_args": each} | options


def subsolvers(solver: Any, given: dict[str, Any]) -> dict[str, str]:
    """The solvers that it cannot start without, by the option that names each."""
    options = ("solver", "mip_solver", "nlp_solver")
    return {key: given.get(key, solver.CONFIG[key]) for key in options if key in solver.CONFIG}
