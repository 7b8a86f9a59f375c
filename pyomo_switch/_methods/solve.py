"""`solve`, and the one place where a proposal becomes a result."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_switch._budget import INTERRUPTED, Budget, OutOfTime, interrupted, stop_on_ctrl_c
from pyomo_switch._core import Plan, Steps, check
from pyomo_switch._core.breaches import breaches
from pyomo_switch._core.choice_of_scheme import stable_steps
from pyomo_switch._core.continuous import ContinuousPlant, finer_steps
from pyomo_switch._engines.bounds import engine_fault, undercuts
from pyomo_switch._methods.infeasibility import cause_of_infeasibility
from pyomo_switch._methods.options import Options, configure
from pyomo_switch._methods.planner import Proposal
from pyomo_switch._methods.prepare import prepare, propose
from pyomo_switch._methods.result import (
    Result,
    Status,
    broken_soft_constraints,
    named_values,
)
from pyomo_switch._problem import Problem
from pyomo_switch._problem.arrays import frozen, truth
from pyomo_switch._refinement.refusals import require_refinable

_FOR_THE_GRID = 0.6  # of the time limit, if the switching times are to be refined
_ONLY_ON_THE_GRID = (
    "That holds on this grid only, but refining needs a schedule on it to start from. Shorter "
    "steps may allow one."
)
_FAR = 0.1  # relative difference between the discretized and the continuous cost
_UNPROVED = "No proof: this is the best schedule found, and a better one may exist."


def solve(
    problem: Problem, method: str = "auto", *, refine: bool = False, **options: Any
) -> Result:
    """Find a schedule. The result says what was proved about it, and never more.

    `method` is "auto", "search", "enumerate", "minlp" or "relaxed". The options are:

    refine: also move the switching times off the grid, to a local optimum on the continuous plant.
    solver: for minlp "bonmin", "couenne", "scip", "highs" or any Pyomo solver; for relaxed
        "ipopt", "dca", "scip" or "couenne".
    formulation: "linear" gives minlp the model with no products, for affine modes.
    time_limit: seconds (30). At the limit, or at Ctrl-C, the best schedule so far is returned.
    gap: the relative gap within which a schedule is called optimal (1e-4).
    weight, penalty: override the problem's relaxation.
    starts, seed: the number of starts of the relaxation or Bonmin (as many as pay), and their seed.
    rounding: "nearest", "sur" or "cia", for a fractional relaxed answer.
    memory_limit: GB for the searches (4).
    solver_options, verbose: passed to the solver; show its log.
    """
    problem, chosen = configure(problem, method=method, **options)
    refine = refine is not None and truth(refine, "refine")
    with stop_on_ctrl_c():
        budget = Budget(chosen.time_limit)
        steps, on_the_scheme = stable_steps(problem, chosen.time_limit)
        if refine:
            require_refinable(steps)
        on_the_grid = budget.part(_FOR_THE_GRID) if refine else budget
        proposal = propose(prepare(steps, chosen), steps.start, on_the_grid)
        proposal = replace(proposal, notes=(*on_the_scheme, *proposal.notes))
        return conclude(problem, steps, proposal, chosen, budget, refine)


def conclude(
    problem: Problem,
    steps: Steps,
    proposal: Proposal,
    options: Options,
    budget: Budget,
    refine: bool = False,
) -> Result:
    plan, notes = proposal.plan, list(proposal.notes)
    if plan is not None:
        # Whatever the method says of it, simulate and check it afresh. Where that takes too long,
        # the check that made the plan stands.
        with contextlib.suppress(OutOfTime), budget.enforced(grace=0.3):
            plan = check(steps, steps.start, plan.schedule, plan.inputs)
    bound, engine = proposal.bound, proposal.solver or options.method
    if plan is not None and bound is not None:
        if undercuts(plan.cost, bound):
            notes.append(engine_fault(proposal.proved_by or engine, bound, plan.cost))
            bound = None
        else:
            bound = min(bound, plan.cost)  # they differ by rounding at most
    status = replace(proposal, plan=plan, bound=bound).status(options.gap)
    continuous_cost = refined = None
    if status == Status.FEASIBLE and options.method in ("auto", "search", "enumerate"):
        notes += [] if any(note.startswith("No proof") for note in notes) else [_UNPROVED]
    if plan is not None:
        if steps.scheme != "discrete":
            continuous_cost = _on_continuous_plant(steps, plan, budget, notes)
        if refine:
            from pyomo_switch._methods.refined import refined_times  # loads CasADi

            refined = refined_times(steps, plan, options.gap, budget, notes)
    elif status == Status.INFEASIBLE:
        notes.append(cause_of_infeasibility(steps, budget.part(at_most=5)))
        if refine:
            notes.append(_ONLY_ON_THE_GRID)
    else:
        notes.append("No schedule was found, and it is not proved that there is none.")
    if interrupted():
        notes.append(INTERRUPTED)
    schedule, switches = named_values(steps, plan.schedule) if plan else (None, None)
    return Result(
        status=status,
        schedule=schedule,
        cost=plan.cost if plan else None,
        lower_bound=float(bound) if bound is not None and math.isfinite(bound) else None,
        continuous_cost=continuous_cost,
        states=frozen(plan.states) if plan else None,
        inputs=frozen(plan.inputs) if plan else None,
        method=options.method,
        solver=proposal.solver,
        seconds=budget.elapsed,
        warnings=notes,
        relaxation=proposal.relaxation,
        _problem=problem,
        switches=switches,
        refined=refined,
        broken=broken_soft_constraints(steps, plan) if plan else [],
        found_by=(proposal.found_by or engine) if plan else None,
        proved_by=(proposal.proved_by or engine)
        if bound is not None and bound > -math.inf
        else None,
    )


def _on_continuous_plant(
    steps: Steps, plan: Plan, budget: Budget, notes: list[str]
) -> float | None:
    try:
        with budget.enforced(grace=1.6):
            states, cost = ContinuousPlant(steps).run(steps.start, plan)
    except OutOfTime:
        notes.append("Stopped before the cost on the continuous plant was worked out.")
        return None
    remedy = finer_steps(steps)
    if not math.isfinite(cost):
        notes.append(f"On the continuous plant this schedule overflows or is undefined. {remedy}")
        return None
    if abs(cost - plan.cost) > _FAR * max(abs(cost), abs(plan.cost)):
        notes.append(
            f"On the continuous plant this schedule costs {cost:.6g}, not {plan.cost:.6g}: the "
            f"{steps.scheme} steps are too coarse. {remedy}"
        )
    for needed, _, amounts in breaches(steps, steps.start, plan, states, share=1e-3):
        if needed.soft is None:
            notes.append(f"On the continuous plant {needed.passed_by(np.max(amounts))}. {remedy}")
    return cost
