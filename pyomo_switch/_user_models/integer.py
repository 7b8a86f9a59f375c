"""From a solver's point to a checked integer solution: round, fix, solve again, check."""

import contextlib
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError
from pyomo_switch._problem.arrays import Array
from pyomo_switch._solvers import Outcome, Stop, run_solver
from pyomo_switch._user_models.working_copy import (
    USUAL_IPOPT,
    Point,
    WorkingCopy,
    assign,
    deactivated,
)

SOLVER_SHARE = 0.9  # of the time; the rest is for settling its point
_ROUNDING_GAP = 1e-2
_CLEAN = 1e-2  # a violation this far inside the tolerance gains nothing from it


def settle(copy: WorkingCopy, budget: Budget, briefly: bool = False) -> Point:
    """The best point with the copy's integers at their rounded values. It may be infeasible.

    `briefly` is for one try among many: the second solver gets little more time than the first.
    """
    points = [copy.solution()]
    if len(copy.integers) == len(copy.variables):
        return points[0]
    budget = Budget(budget.remaining + 0.5)
    # Ipopt fails where fixing leaves more equations than variables, or no interior.
    solvers = [copy.linear_solver] if copy.is_linear else ["ipopt", "scip"]
    with _fixed(copy.integers), copy.chosen_disjuncts_only():
        for solver in solvers:
            assign(copy.variables, points[0].values)
            seconds = 0.2 + 2 * budget.elapsed if briefly and solver != solvers[0] else 30
            options = USUAL_IPOPT if solver == "ipopt" else None
            with contextlib.suppress(InputError):  # it lacks a function that the other may have
                limit = budget.part(at_most=seconds)
                outcome = run_solver(copy.model, solver, limit, options=options)
                if outcome.has_point:
                    points.append(copy.solution())
                    if points[-1].feasible and outcome.stop is Stop.CONVERGED:
                        break
            if points[0].feasible:
                break
    return min(points, key=lambda p: (not p.feasible, p.violation > _CLEAN, p.cost))


def round_within_linear_constraints(
    copy: WorkingCopy, integers: list[Any], u: Array, excluded: list[Array], budget: Budget
) -> Outcome:
    """Move the `integers` to the whole point nearest `u` that the linear constraints admit.

    The cost plays no part: this is a rounding, not a search. `excluded` are 0-1 points to avoid.
    """
    copy.block.rounding = block = pyo.Block(concrete=True)
    block.away, block.rows = pyo.VarList(), pyo.ConstraintList()
    distances = []
    for variable, value in zip(integers, u.tolist(), strict=True):
        if variable.bounds == (0, 1):
            distances.append((1 - 2 * value) * variable)
        else:
            distances.append(away := block.away.add())
            block.rows.add(away >= variable - value)
            block.rows.add(away >= value - variable)
    for point in excluded:
        pairs = zip(integers, point, strict=True)
        block.rows.add(sum(1 - variable if on else variable for variable, on in pairs) >= 1)
    block.distance = pyo.Objective(expr=sum(distances))
    try:
        with deactivated([*copy.nonlinear_rows, copy.block.objective]):
            limit = Budget(budget.remaining / 2 + 0.3)
            return run_solver(copy.model, copy.linear_solver, limit, gap=_ROUNDING_GAP)
    finally:
        copy.block.del_component(block)


@contextlib.contextmanager
def _fixed(variables: list[Any]) -> Iterator[None]:
    variables = [variable for variable in variables if not variable.fixed]
    for variable in variables:
        variable.fixed = True
    try:
        yield
    finally:
        for variable in variables:
            variable.fixed = False
