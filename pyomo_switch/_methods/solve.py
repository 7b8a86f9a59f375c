"""`solve`, and the one place where a proposal becomes a result."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pyomo_switch._budget import INTERRUPTED, Budget, interrupted, stop_on_ctrl_c
from pyomo_switch._discretization import Plan, Steps, check
from pyomo_switch._discretization.continuous import ContinuousPlant, finer_steps, passed_bounds
from pyomo_switch._methods.options import Options, configure
from pyomo_switch._methods.planner import Proposal, prepare
from pyomo_switch._methods.result import Result, Status, undercuts
from pyomo_switch._problem import Mode, Problem
from pyomo_switch._problem.arrays import frozen

_FAR = 0.1  # relative difference between the discretized and the continuous cost


def solve(problem: Problem, method: str = "auto", **options: Any) -> Result:
    """Find a schedule. The result says what was proved about it, and never more.

    `method` is "auto", "search", "enumerate", "minlp" or "relaxed". The options are:

    solver: for minlp "bonmin", "couenne", "scip" or any Pyomo solver; for relaxed "ipopt",
        "scip" or "couenne".
    time_limit: seconds (30). At the limit, or at Ctrl-C, the best schedule so far is returned.
    gap: the relative gap within which a schedule is called optimal (1e-4).
    weight, penalty: override the problem's relaxation.
    starts, seed: the number of starting points for the relaxation, and their seed.
    rounding: "nearest", "sur" or "cia", for a fractional relaxed answer.
    memory_limit: GB for the searches (4).
    solver_options, verbose: passed to the solver; show its log.
    """
    problem, chosen = configure(problem, method=method, **options)
    with stop_on_ctrl_c():
        budget = Budget(chosen.time_limit)
        steps = Steps(problem)
        proposal = prepare(steps, chosen).propose(steps.start, budget)
        return conclude(steps, proposal, chosen, budget)


def conclude(steps: Steps, proposal: Proposal, options: Options, budget: Budget) -> Result:
    plan, notes = proposal.plan, list(proposal.notes)
    if plan is not None:  # whatever the method says of it, simulate and check it afresh
        plan = check(steps, steps.start, plan.modes, plan.inputs)
    bound = proposal.bound
    if plan is not None and bound is not None:
        bound = None if undercuts(plan.cost, bound) else min(bound, plan.cost)
    status = replace(proposal, plan=plan, bound=bound).status(options.gap)
    continuous_cost = None
    if interrupted():
        notes.append(INTERRUPTED)
    if plan is not None:
        continuous_cost = _on_continuous_plant(steps, plan, Budget(budget.remaining + 1), notes)
    elif status == Status.INFEASIBLE:
        notes.append(_cause_of_infeasibility(steps, budget.part(at_most=5)))
    else:
        notes.append("No schedule was found, and it is not proved that there is none.")
    names = steps.compiled.mode_names
    return Result(
        status=status,
        schedule=[names[mode] for mode in plan.modes] if plan else None,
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
        _problem=steps.problem,
    )


def _on_continuous_plant(
    steps: Steps, plan: Plan, budget: Budget, notes: list[str]
) -> float | None:
    run = ContinuousPlant(steps).run(steps.start, plan, budget)
    if run is None:
        notes.append("Stopped before the cost on the continuous plant was worked out.")
        return None
    states, cost = run
    remedy = finer_steps(steps)
    if not math.isfinite(cost):
        notes.append(f"On the continuous plant this schedule overflows or is undefined. {remedy}")
        return None
    if abs(cost - plan.cost) > _FAR * max(abs(cost), abs(plan.cost)):
        notes.append(
            f"On the continuous plant this schedule costs {cost:.6g}, not {plan.cost:.6g}: the "
            f"{steps.scheme} steps are too coarse. {remedy}"
        )
    for fault in passed_bounds(steps, states, 1e-4):
        notes.append(f"On the continuous plant {fault}. {remedy}")
    return cost


def _cause_of_infeasibility(steps: Steps, budget: Budget) -> str:
    """Drop each rule and bound in turn, and name those without which a schedule turns up."""
    variants = list(_without_each_constraint(steps.problem))
    causes = []
    for index, (key, problem) in enumerate(variants):
        looser, limit = Steps(problem), budget.part(1 / (len(variants) - index), at_most=1)
        if prepare(looser, Options("search")).propose(looser.start, limit).plan:
            causes.append(key)
    if causes:
        return f"No schedule is feasible, but one is if you drop {' or '.join(causes)}."
    if steps.bounded:
        keys = ", ".join(key for key, _ in variants)
        return f"No schedule is feasible. Dropping just one of {keys} gave none either."
    return (
        "No schedule is feasible: every trajectory overflows or leaves a function's domain. "
        "Check x0, and try more horizon.substeps or a shorter horizon."
    )


def _without_each_constraint(problem: Problem) -> Iterator[tuple[str, Problem]]:
    for name in problem.bounds:
        others = {other: limits for other, limits in problem.bounds.items() if other != name}
        yield f"bounds.{name}", problem.replace(bounds=others)
    rules, switching = problem._compiled.rules, problem.switching
    if rules.dwell.max() > 1:
        modes = [Mode(**vars(mode) | {"min_dwell": 1}) for mode in problem.modes]
        yield "switching.min_dwell", problem.replace(modes=modes)
    if rules.max_switches is not None:
        looser = replace(switching, max_switches=None)
        yield "switching.max_switches", problem.replace(switching=looser)
    if not rules.allowed.all():
        yield "switching.forbidden", problem.replace(switching=replace(switching, forbidden=()))
    if rules.any and rules.initial_mode is not None:
        looser = replace(switching, initial_mode=None)
        yield "switching.initial_mode", problem.replace(switching=looser)
