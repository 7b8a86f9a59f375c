"""`solve_model`, and the one place where an answer on a user's model becomes a result."""

import math
from dataclasses import replace
from typing import Any

from pyomo_switch._budget import INTERRUPTED, Budget, interrupted, stop_on_ctrl_c
from pyomo_switch._engines.bounds import within_gap
from pyomo_switch._errors import InputError, SolverError, require_known
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.result import Status
from pyomo_switch._methods.scaled_solve import failure, stop_notes
from pyomo_switch._problem.arrays import choice
from pyomo_switch._problem.penalties import Psi, read_psi, read_weight
from pyomo_switch._pyomo.solvers import Stop, is_global
from pyomo_switch._pyomo.solvers.turns import pyomo_turn
from pyomo_switch._user_models.answer import Answer
from pyomo_switch._user_models.auto import solve_auto
from pyomo_switch._user_models.minlp import solve_minlp
from pyomo_switch._user_models.relaxed.model import RelaxedCopy
from pyomo_switch._user_models.relaxed.search import solve_relaxed
from pyomo_switch._user_models.results import ModelRelaxation, ModelResult
from pyomo_switch._user_models.working_copy import WorkingCopy

_OPTIONS = ("solver", "time_limit", "gap", "starts", "seed", "solver_options", "verbose")


def solve_model(model: Any, method: str = "auto", **options: Any) -> ModelResult:
    """Solve a Pyomo or Pyomo.GDP model, and load a checked integer solution into it.

    `method` is "minlp", "relaxed", or "auto", which chooses its solvers by the model. The
    options are `weight` ("auto") and `penalty` ("quadratic") for "relaxed", and `solver`,
    `time_limit`, `gap`, `starts`, `seed`, `solver_options` and `verbose` as in `solve`.
    Only the variables' values change, and only if a solution was found.
    """
    method = choice(method, "method", ("auto", "minlp", "relaxed"))
    relaxing = [key for key in ("weight", "penalty", "starts") if options.get(key) is not None]
    chosen, weight, psi = configure("relaxed" if relaxing and method == "auto" else method, options)
    if relaxing and chosen.method != "relaxed":
        raise InputError(f"{relaxing[0]}: only the method relaxed takes it.")
    budget = Budget(chosen.time_limit)
    with stop_on_ctrl_c(), pyomo_turn():
        copy = WorkingCopy(model, budget)
        if chosen.method == "relaxed":
            answer = solve_relaxed(RelaxedCopy(copy, psi, budget), chosen, weight, budget)
        else:
            answer = (solve_auto if chosen.method == "auto" else solve_minlp)(copy, chosen, budget)
        if answer.point is None and answer.outcome.stop is Stop.FAILED:
            raise SolverError(f"{failure(answer.solver, answer.outcome)} Try another solver.")
        if answer.point and answer.point.feasible:
            copy.load(answer.point)
        return conclude(copy, answer, chosen, psi, budget.elapsed)


def configure(method: str, given: dict[str, Any]) -> tuple[Options, float | None, Psi]:
    """The options, the weight (None for "auto") and the penalty. None means the default."""
    require_known("option", given, (*_OPTIONS, "weight", "penalty"))
    chosen = {key: value for key, value in given.items() if value is not None}
    weight = read_weight(chosen.pop("weight", "auto"))
    psi = read_psi(chosen.pop("penalty", "quadratic"))
    return Options(method=method, **chosen), weight, psi


def conclude(
    copy: WorkingCopy, answer: Answer, options: Options, psi: Psi, seconds: float
) -> ModelResult:
    answer = answer.audited(copy)
    notes, solver, bound, found = [], answer.solver, answer.bound, answer.cost < math.inf
    outcome = answer.outcome
    if answer.proved(copy, options.gap):
        status = Status.OPTIMAL if found else Status.INFEASIBLE
        outcome = replace(outcome, doubt=None)  # that was of another solve
    else:
        status = Status.FEASIBLE if found else Status.UNKNOWN
    if interrupted():
        notes.append(INTERRUPTED)
    else:
        if outcome.stop in (Stop.INFEASIBLE, Stop.INTERRUPTED) and not outcome.doubt:
            notes.append(f"{outcome.message.rstrip('.')}.")
        out_of_time = options.method == "auto" and outcome.stop is Stop.LIMIT
        notes += stop_notes("The search" if out_of_time else solver, outcome)
    relaxation = None
    if (stage := answer.stage) and stage.point:
        u = stage.point.by_name
        relaxation = ModelRelaxation(penalty=psi.name, u=u, **stage.figures(copy.sign))
        notes += stage.rounding_notes()
    if answer.point and not found:
        worst = answer.point.worst.name if answer.point.violation > 1 else "the objective's domain"
        notes.append(f"With the integers rounded and fixed, no point was found that keeps {worst}.")
    if status is Status.UNKNOWN:
        notes.append("No solution was found, and it is not proved that there is none.")
    elif status is Status.FEASIBLE and not is_global(solver) and options.method != "auto":
        notes.append(f"{solver} proves no bound; scip can.")
    elif status is Status.FEASIBLE and bound is not None and not notes:
        notes.append("The solver finished, but the bound is not within the gap of the cost.")
    elif status is Status.OPTIMAL and not within_gap(answer.cost, bound, options.gap):
        notes.append(f"The optimum is 0 to within an absolute gap of {copy.cost.absolute_gap:.3g}.")
    notes += dict.fromkeys(answer.notes)
    notes += copy.doubts if is_global(solver) or options.method == "auto" else []
    proved = None if bound is None or math.isinf(bound) else copy.sign * bound
    return ModelResult(
        status=status,
        cost=copy.sign * answer.cost + 0.0 if found else None,
        lower_bound=proved if copy.sign > 0 else None,
        upper_bound=proved if copy.sign < 0 else None,
        method=options.method,
        solver=solver,
        seconds=seconds,
        warnings=notes,
        relaxation=relaxation,
    )
