"""From a solver's point to a checked integer solution: round, fix, solve again, check."""

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import pyomo.environ as pyo

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError
from pyomo_switch._problem.arrays import Array
from pyomo_switch._solvers import Outcome, Stop, run_solver
from pyomo_switch._user_models.cusps import move_onto_cusps
from pyomo_switch._user_models.working_copy import (
    USUAL_IPOPT,
    Point,
    WorkingCopy,
    assign,
    deactivated,
)

SOLVER_SHARE = 0.9  # of the time; the rest is for settling its point
_BRIEF_IPOPT = USUAL_IPOPT | {"max_iter": 500}
_ROUNDING_GAP = 1e-2
_CLEAN = 1e-2  # a violation this far inside the tolerance gains nothing from it


def settle(copy: WorkingCopy, budget: Budget, briefly: bool = False) -> Point:
    """The best point with the copy's integers at their rounded values. It may be infeasible.

    `briefly` is for one try among many: solvers that do not converge are given up sooner.
    """
    points = [copy.solution()]
    if len(copy.integers) == len(copy.variables):
        return points[0]
    budget = Budget(budget.remaining + 0.5)

    def solves(solver: str, seconds: float = 30.0) -> bool:
        """Whether it converged to a feasible point."""
        options = (_BRIEF_IPOPT if briefly else USUAL_IPOPT) if solver == "ipopt" else None
        outcome = run_solver(copy.model, solver, budget.part(at_most=seconds), options=options)
        if outcome.has_point:
            points.append(copy.solution())
        return outcome.has_point and points[-1].feasible and outcome.stop is Stop.CONVERGED

    def solves_if_able(solver: str, seconds: float = 30.0) -> bool:
        try:
            return solves(solver, seconds)
        except InputError:  # it lacks a function that another may have
            return False

    def solves_on_cusps() -> bool:
        on_cusps = move_onto_cusps(copy.model)
        with _fixed(on_cusps):
            return bool(on_cusps) and solves_if_able("ipopt")

    is_linear = copy.is_linear  # judged with nothing fixed
    with _fixed(copy.integers), copy.chosen_disjuncts_only():
        if is_linear:
            copy.by_linear_solver(solves)
        elif not solves_if_able("ipopt", 0.6 * budget.remaining):
            assign(copy.variables, min(points, key=_merit).values)
            # Ipopt also fails where fixing leaves more equations than variables, or no interior.
            if not solves_on_cusps() and not points[0].feasible:
                assign(copy.variables, points[0].values)
                solves_if_able("scip", 0.2 + budget.elapsed if briefly else 30.0)
    return min(points, key=_merit)


def _merit(point: Point) -> tuple[bool, bool, float]:
    return not point.feasible, point.violation > _CLEAN, point.cost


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
            solve = partial(run_solver, copy.model, budget=limit, gap=_ROUNDING_GAP)
            return copy.by_linear_solver(solve)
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
