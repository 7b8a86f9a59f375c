"""How to solve, checked once for `solve`, `verify` and the controller alike."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._problem import Problem
from pyomo_switch._problem.arrays import choice, name, positive, whole
from pyomo_switch._problem.parts import settle

METHODS = ("auto", "search", "enumerate", "minlp", "relaxed")
ROUNDINGS = ("nearest", "sur", "cia")
LOCAL_SOLVERS = ("ipopt", "dca")  # these take no integers
_DEFAULT_SOLVERS = {"minlp": "bonmin", "relaxed": "ipopt"}
TAKEN_BY = {
    "solver": ("minlp", "relaxed"),
    "solver_options": ("minlp", "relaxed"),
    "starts": ("relaxed", "minlp", "auto"),
    "rounding": ("relaxed",),
    "formulation": ("minlp",),
}


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    solver: str | None = None
    time_limit: float = 30.0
    gap: float = 1e-4
    starts: int | None = None
    rounding: str | None = None
    seed: int = 0
    memory_limit: float = 4.0  # GB
    solver_options: Mapping[str, Any] | None = None
    verbose: bool = False
    formulation: str | None = None

    def __post_init__(self) -> None:
        method = choice(self.method, "method", METHODS)
        solver = None if self.solver is None else name(self.solver, "solver").casefold()
        if method == "auto" and (
            solver or self.rounding or self.formulation
        ):  # these name their method
            method = "relaxed" if solver in LOCAL_SOLVERS or self.rounding else "minlp"
        for option, methods in TAKEN_BY.items():
            if getattr(self, option) and method not in methods:
                raise InputError(
                    f"{option}: the method {method} does not take it; leave it out, or use the "
                    f"method {' or '.join(methods)}."
                )
        if method == "minlp" and solver and solver.endswith(LOCAL_SOLVERS):
            raise InputError(
                f"solver: {'DCA' if solver == 'dca' else 'Ipopt'} drops integrality, so it cannot "
                "solve minlp; use bonmin, couenne or scip, or the method relaxed."
            )
        if not isinstance(self.solver_options, Mapping | None):
            raise InputError(
                f"solver_options: found {shown(self.solver_options)}; expected a dict."
            )
        if method == "relaxed" and solver == "highs":
            raise InputError(
                "solver: highs takes only linear models; use it with the method minlp."
            )
        linear = solver == "highs"
        if self.formulation is not None:
            linear = choice(self.formulation, "formulation", ("minlp", "linear")) == "linear"
        solver = solver or ("scip" if linear else _DEFAULT_SOLVERS.get(method))
        if self.starts and method == "minlp" and solver != "bonmin":
            raise InputError(f"starts: {solver} does not take it; leave it out, or use bonmin.")
        settle(
            self,
            method=method,
            solver=solver,
            formulation="linear" if linear else None,
            time_limit=positive(self.time_limit, "time_limit", infinite=True),
            gap=positive(self.gap, "gap", or_zero=True),
            starts=None if self.starts is None else whole(self.starts, "starts", 1),
            rounding=self.rounding and choice(self.rounding, "rounding", ROUNDINGS),
            seed=whole(self.seed, "seed", 0),
            memory_limit=positive(self.memory_limit, "memory_limit"),
        )


def configure(problem: Problem, **given: Any) -> tuple[Problem, Options]:
    """Split keyword options into changes to the problem and Options. None means the default."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem: found {shown(problem)}; expected a Problem, as pyomo_switch.load gives. "
            "A Pyomo model goes to solve_model or verify_model."
        )
    known = [field.name for field in fields(Options)]
    for key in given:
        if key not in (*known, "weight", "penalty"):
            raise InputError(unknown_name("option", key, [*known, "weight", "penalty"]))
    chosen = {key: value for key, value in given.items() if value is not None}
    changes = {key: chosen.pop(key) for key in ("weight", "penalty") if key in chosen}
    return problem.replace(**changes), Options(**chosen)
