"""`verify_model`: does the relaxation of a user's model keep its optimum?"""

import math
from dataclasses import replace
from typing import Any

from pyomo.gdp import GDP_Error
from pyomo.gdp.util import get_src_constraint

from pyomo_switch._budget import Budget, stop_on_ctrl_c
from pyomo_switch._errors import InputError
from pyomo_switch._methods.result import within_gap
from pyomo_switch._solvers import is_global
from pyomo_switch._user_models.answer import Answer, Fractional
from pyomo_switch._user_models.minlp import solve_minlp
from pyomo_switch._user_models.relaxation import Relaxation
from pyomo_switch._user_models.results import ModelVerification, ModelWitness
from pyomo_switch._user_models.solve import conclude, configure, named_binaries
from pyomo_switch._user_models.working_copy import WorkingCopy
from pyomo_switch._verification.report import Bracket, Verdict


def verify_model(model: Any, **options: Any) -> ModelVerification:
    """Compare a model's integer optimum with its relaxation's global one. The model is unchanged.

    The options are those of `solve_model`. `solver` is "scip" (default) or "couenne". The weight
    "auto" (default) is raised until the relaxation's global optimum is binary.
    """
    given = options | {"solver": options.get("solver") or "scip"}
    globally, weight, psi = configure("relaxed", given)
    if not is_global(str(globally.solver)):
        raise InputError(f"solver: {globally.solver} proves nothing; use scip or couenne.")
    exactly = replace(globally, method="minlp", starts=None)
    locally = replace(globally, solver="ipopt", solver_options=None)
    with stop_on_ctrl_c():
        budget = Budget(globally.time_limit)
        copy = WorkingCopy(model)
        relaxation = Relaxation(copy, psi)
        exact = solve_minlp(copy, exactly, budget.part(0.45))
        optimum = conclude(copy, exact, exactly, psi, budget.elapsed)
        best = None
        if weight is None:
            best = relaxation.solve(globally, None, budget.part(0.85))
            weight = best.fractional.weight if best.fractional else 0.0
        limit = budget.part(0.3 if best is None else 1.0)
        near = relaxation.solve(locally, weight, limit)
        local = conclude(copy, near, locally, psi, limit.elapsed)
        if best is None and not _witness(exact, [near], globally.gap):
            best = relaxation.solve(globally, weight, budget)
        relaxed = [near] if best is None else [near, best]
        verdict, reason, witness = _judge(exact, relaxed, globally.gap, copy.sign)
    least, shown = 0.0, None
    if witness:
        # Below this weight the same point still wins.
        lead = _bound(exact, relaxed) - witness.point.cost
        least = lead / witness.penalty if witness.penalty > 0 else weight
        if best and not best.weight_is_final:
            verdict, reason = Verdict.UNDECIDED, _cut_short(weight, best)
        else:
            shown = ModelWitness(named_binaries(witness), copy.sign * witness.objective)
    coupling = relaxation.regularization.binaries.coupling
    return ModelVerification(
        verdict=verdict,
        reason=reason,
        optimum=optimum,
        witness=shown,
        local=local,
        threshold=Bracket(least, weight if verdict is Verdict.CONFIRMED else None),
        weight=weight,
        penalty=psi.name,
        seconds=budget.elapsed,
        warnings=[_outside_the_theorem(coupling), *copy.doubts],
    )


def _bound(exact: Answer, relaxed: list[Answer]) -> float:
    """The proved bound on the integer optimum, unless a checked solution contradicts it."""
    cheapest = min(answer.cost for answer in (exact, *relaxed))
    return exact.bound if exact.bound is not None and exact.bound <= cheapest else -math.inf


def _witness(exact: Answer, relaxed: list[Answer], gap: float) -> Fractional | None:
    """A checked fractional point that beats the bound by more than tolerances could explain."""
    bound = _bound(exact, relaxed)
    if math.isfinite(bound):
        bound -= max(gap, 1e-6) * abs(bound)
    points = [a.fractional for a in relaxed if a.fractional and a.fractional.point.feasible]
    beating = [point for point in points if point.fractionality > 0 and point.objective < bound]
    return min(beating, key=lambda point: point.objective, default=None)


def _judge(
    exact: Answer, relaxed: list[Answer], gap: float, sign: int
) -> tuple[Verdict, str, Fractional | None]:
    if witness := _witness(exact, relaxed, gap):
        bound = _bound(exact, relaxed)
        rest = "exists" if bound == math.inf else f"does better than {sign * bound:.8g}"
        reason = (
            f"A fractional point keeps every constraint and reaches {sign * witness.objective:.8g}"
            f" with its penalty, while {exact.solver} proved that no integer solution {rest}."
        )
        return Verdict.REFUTED, reason, witness
    cost, floor = min(answer.cost for answer in (exact, *relaxed)), relaxed[-1].bound
    seen = [a.fractional.objective for a in relaxed if a.fractional and a.fractional.point.feasible]
    if cost == math.inf:
        reason = "No integer solution was found, so there is no optimum to compare with."
    elif floor is not None and floor > min([cost, *seen]):
        reason = f"A checked point beats the bound from {exact.solver}, so that proves nothing."
    elif floor is not None and within_gap(cost, floor, gap):
        reason = (
            f"{exact.solver} proved that no point of the relaxation does better than "
            f"{sign * floor:.8g}, and an integer solution reaches {sign * cost:.8g}."
        )
        return Verdict.CONFIRMED, reason, None
    else:
        reason = (
            f"The best integer solution found reaches {sign * cost:.8g}. No fractional point was "
            "proved better, nor was it proved that none is; a longer time limit may decide."
        )
    return Verdict.UNDECIDED, reason, None


def _cut_short(weight: float, last: Answer) -> str:
    return (
        f"The weight {weight:.6g} is too light, and {last.solver} was stopped or failed before a "
        "heavier one was settled; a longer time limit may decide."
    )


def _outside_the_theorem(coupling: list[Any]) -> str:
    names = list(dict.fromkeys(_source(row).parent_component().name for row in coupling))
    here = f" (here {', '.join(names[:5])}{', ...' * (len(names) > 5)})" if names else ""
    return (
        f"Constraints that couple the binaries{here} lie outside the theorem, which is about "
        "switched dynamics with one-hot constraints alone. The verdict is for this model and "
        "weight only."
    )


def _source(row: Any) -> Any:
    """The constraint as the user wrote it, if a GDP reformulation made this one."""
    try:
        return get_src_constraint(row)
    except GDP_Error:
        return row
