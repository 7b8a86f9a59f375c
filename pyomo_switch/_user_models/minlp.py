"""The method `minlp` on a user's model: one solver, run again after a bad scale or a leak."""

import math
from dataclasses import replace

from pyomo_switch._budget import Budget, progress
from pyomo_switch._engines.bounds import within_gap
from pyomo_switch._errors import InputError
from pyomo_switch._methods.options import Options
from pyomo_switch._pyomo.solvers import Outcome, Stop
from pyomo_switch._user_models.answer import Answer
from pyomo_switch._user_models.big_m_leaks import Branch, branches_at_leak, restricted
from pyomo_switch._user_models.components import assign
from pyomo_switch._user_models.feasibility import Point
from pyomo_switch._user_models.fixed_integers import SOLVER_SHARE, solve_with_fixed_integers
from pyomo_switch._user_models.scaled_cost import RESCALINGS
from pyomo_switch._user_models.working_copy import WorkingCopy


def solve_minlp(
    copy: WorkingCopy, options: Options, budget: Budget, incumbent: Point | None = None
) -> Answer:
    """The solver is offered the `incumbent` as its first solution."""
    best = None
    for _ in range(RESCALINGS):
        progress.info("solving the model with %s", options.solver)
        answer = _solve_without_leaks(copy, options, budget, incumbent)
        if best:
            point = min(answer, best, key=lambda each: each.cost).point
            answer = replace(answer, point=point, notes=best.notes + answer.notes)
        best = answer.audited(copy)
        done = best.proved(copy, options.gap) or budget.expired
        if done or best.outcome.stop is not Stop.CONVERGED:
            break
        if not copy.cost.rescale(best.cost, best.bound, options.gap):
            break
    assert best is not None
    return best


def _solve_without_leaks(
    copy: WorkingCopy, options: Options, budget: Budget, incumbent: Point | None
) -> Answer:
    """Solve, and branch wherever the solver's answer owed its cost to a leak."""
    if incumbent:
        assign(copy.variables, incumbent.values)
    best, branches = _solve_once(copy, options, budget, math.inf, incumbent is not None)
    if not branches:
        return best
    # Each part of the model waits with the bound of the part that it was split from.
    waiting = [(branch, -math.inf if best.bound is None else best.bound) for branch in branches]
    bounds, outcome, notes = [], best.outcome, best.notes
    while waiting and not budget.expired:
        branch, bound = waiting.pop()
        progress.info("a big M leaks; solving again with %d integers held", len(branch))
        try:
            with restricted(branch):
                answer, branches = _solve_once(copy, options, budget, best.cost)
        except InputError:  # at these values some expression is undefined
            bounds.append(bound)
            continue
        best, notes = answer if answer.cost < best.cost else best, notes + answer.notes
        bound = bound if answer.bound is None else max(bound, answer.bound)
        waiting += [(branch + further, bound) for further in branches]
        if not branches:
            bounds.append(bound)
        if answer.outcome.doubt or answer.outcome.stop not in (Stop.CONVERGED, Stop.INFEASIBLE):
            outcome = answer.outcome
    least = min(bounds + [bound for _, bound in waiting])
    outcome = Outcome(Stop.LIMIT) if waiting else outcome
    return replace(best, outcome=outcome, bound=None if least == -math.inf else least, notes=notes)


def _solve_once(
    copy: WorkingCopy, options: Options, budget: Budget, cost_to_beat: float, warm: bool = False
) -> tuple[Answer, list[Branch]]:
    """The answer, and the branches to solve if its checked cost is not the one promised."""
    outcome, bound = copy.run(copy.model, options, budget.part(SOLVER_SHARE), warm)
    answer = Answer(str(options.solver), outcome, bound)
    if not outcome.has_point:
        return answer, []
    promised = copy.cost.value
    branches = branches_at_leak(copy) if outcome.stop is Stop.CONVERGED else []
    answer = replace(answer, point=solve_with_fixed_integers(copy, budget)).audited(copy)
    cost = min(answer.cost, cost_to_beat)
    kept = cost < math.inf and within_gap(cost, promised, options.gap / 4)
    return answer, [] if kept else branches
