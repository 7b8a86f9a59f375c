"""`verify`: gather evidence by the cheapest routes first, and give the verdict."""

import math
from typing import Any

from pyomo_switch._budget import Budget, stop_on_ctrl_c
from pyomo_switch._discretization import Steps
from pyomo_switch._errors import InputError
from pyomo_switch._methods.options import configure
from pyomo_switch._methods.result import Status
from pyomo_switch._methods.solve import solve
from pyomo_switch._problem import Problem
from pyomo_switch._solvers import find_solver, is_global
from pyomo_switch._verification.evidence import Evidence
from pyomo_switch._verification.report import Bracket, Verdict, Verification, Witness


def verify(problem: Problem, *, solver: str | None = None, **options: Any) -> Verification:
    """Check whether the relaxed problem's global optimum is the one-hot optimum."""
    problem, chosen = configure(problem, method="relaxed", solver=solver or "scip", **options)
    assert chosen.solver is not None
    find_solver(chosen.solver)
    if not is_global(chosen.solver):
        raise InputError(f"solver: {chosen.solver} proves no global optimum; use scip or couenne.")
    with stop_on_ctrl_c():
        budget, steps = Budget(chosen.time_limit), Steps(problem)
        few = not steps.inputs and steps.modes**steps.count <= 200_000
        optimum = solve(problem, "enumerate" if few else "auto", time_limit=budget.remaining / 3)
        local = solve(problem, "relaxed", time_limit=budget.remaining / 3 + 1e-3)
        bound = math.inf if optimum.status == Status.INFEASIBLE else optimum.lower_bound
        cost = math.inf if optimum.cost is None else optimum.cost
        known = Evidence(steps, chosen.gap, -math.inf, -math.inf if bound is None else bound, cost)
        weight = steps.compiled.weight
        if weight is None:
            weight = local.relaxation.weight if local.relaxation else 0.0
        limit = budget.remaining + 1e-3
        found = solve(problem, "relaxed", solver=chosen.solver, weight=weight, time_limit=limit)
        for result in (local, found):
            if result.relaxation and result.inputs is not None:
                known.add_point(result.relaxation.u, result.inputs)
        if found.lower_bound is not None:
            known.add_bound(weight, found.lower_bound, f"{chosen.solver} proved it.")
        verdict, reason = Verdict.UNDECIDED, "Neither a proof nor a witness was found."
        if point := known.witness(weight):
            verdict, reason = Verdict.REFUTED, "A fractional point beats every schedule."
        elif known.proof:
            verdict, reason = Verdict.CONFIRMED, known.proof.reason
        return Verification(
            verdict,
            reason,
            optimum,
            Witness(point.u, point.objective(weight), point.inputs) if point else None,
            local,
            Bracket(known.lower, known.upper if known.proof else None),
            weight,
            steps.compiled.penalty.name,
            Bracket(*known.relaxed_optimum(weight)),
            budget.elapsed,
            [],
        )
