"""From a solver's point to a checked integer solution: round, fix, solve again, check."""

import contextlib
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError
from pyomo_switch._solvers import Stop, run_solver
from pyomo_switch._user_models.working_copy import (
    USUAL_IPOPT,
    Point,
    WorkingCopy,
    assign,
    deactivated,
)

SOLVER_SHARE = 0.9  # of the time; the rest is for settling its point
_CLEAN = 1e-2  # a violation this far inside the tolerance gains nothing from it


def settle(copy: WorkingCopy, budget: Budget) -> Point:
    """The best point with the copy's integers at their rounded values. It may be infeasible."""
    points = [copy.solution()]
    budget = Budget(budget.remaining + 0.5)
    with _fixed(copy.integers), copy.chosen_disjuncts_only():
        # Ipopt fails where fixing leaves more equations than variables, or no interior.
        for solver, options in (("ipopt", USUAL_IPOPT), ("scip", None)):
            assign(copy.variables, points[0].values)
            with contextlib.suppress(InputError):  # it lacks a function that the other may have
                outcome = run_solver(copy.model, solver, budget.part(at_most=30), options=options)
                if outcome.has_point:
                    points.append(copy.solution())
                    if points[-1].feasible and outcome.stop is Stop.CONVERGED:
                        break
            if points[0].feasible:
                break
    return min(points, key=lambda p: (not p.feasible, p.violation > _CLEAN, p.cost))


def round_within_linear_constraints(copy: WorkingCopy, u: Any, budget: Budget) -> bool:
    """Move the binaries to the 0-1 point nearest `u` that the linear constraints admit.

    `u` maps each binary to its share. The cost plays no part: this is a rounding, not a search.
    False if there is no such point.
    """
    rows = copy.model.component_data_objects(pyo.Constraint, active=True)
    left_out = [row for row in rows if row.body.polynomial_degree() not in (0, 1)]
    left_out.append(copy.block.objective)
    distance = sum((1 - 2 * value) * v for v, value in u.items())
    copy.block.distance = pyo.Objective(expr=distance)
    try:
        with deactivated(left_out):
            return run_solver(copy.model, "scip", Budget(budget.remaining / 2 + 0.3)).has_point
    finally:
        copy.block.del_component("distance")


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
