"""One solve of a model with a scaled objective, be it a problem's model or a user's own."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from pyomo_switch._budget import Budget
from pyomo_switch._methods.options import Options
from pyomo_switch._pyomo.solvers import Outcome, Stop, run_solver
from pyomo_switch._pyomo.solvers.user_options import OverDefaults

# What a typical cost is scaled to: well above absolute tolerances, even if the optimum is lower.
SCALED_COST = 100.0


def with_defaults(options: Options, solver: str, defaults: Mapping[str, Any]) -> Options:
    """Add these solver options if `solver` is the one chosen. The user's own win."""
    if options.solver != solver:
        return options
    return replace(options, solver_options=OverDefaults(options.solver_options or {}, defaults))


def solve_scaled(
    model: Any,
    options: Options,
    budget: Budget,
    *,
    size: float,
    floor: Callable[[], float],
    warm: bool,
) -> tuple[Outcome, float | None]:
    """The outcome, and the bound that it proves on the unscaled cost: infinite if infeasible.

    The objective is scaled for a cost of this `size`. `floor` gives a bound that needs no solver.
    """
    assert options.solver is not None
    outcome = run_solver(
        model,
        options.solver,
        budget,
        gap=options.gap,
        warm_start=warm,
        options=options.solver_options,
        tee=options.verbose,
    )
    if outcome.proved_infeasible:
        return outcome, math.inf
    if outcome.bound is None:
        return outcome, None
    return outcome, max(outcome.bound * size / SCALED_COST, floor())


def wants_rescaling(cost: float, size: float, unproved: bool) -> bool:
    """Whether to scale again: a cost far below `size` is lost in a solver's absolute tolerances.

    `unproved` says that a global solver finished, yet its bound is not within the gap.
    """
    return 0 < abs(cost) <= (0.3 if unproved else 1e-3) * size


def stop_notes(solver: str, outcome: Outcome) -> list[str]:
    """The warnings for a solver that ran into a limit, ran away, failed or was not believed."""
    if outcome.stop is Stop.FAILED:
        return [failure(solver, outcome)]
    notes = {
        Stop.LIMIT: f"{solver} stopped at its limit; a longer time limit may do better.",
        Stop.UNBOUNDED: f"{solver} says that the model may be unbounded, if it is not infeasible; "
        "bound its variables.",
    }
    return list(filter(None, [notes.get(outcome.stop), outcome.doubt]))


def failure(solver: str, outcome: Outcome) -> str:
    """What the solver said, and what in the model may be to blame."""
    said = outcome.message.removeprefix(f"{solver} failed").removeprefix(solver).lstrip(": ")
    return f"{solver} failed: {said.rstrip('.')}. {outcome.doubt or ''}".rstrip()
