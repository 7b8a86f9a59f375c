"""From a solver's point to a checked integer solution: round, fix, solve again, check."""

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError
from pyomo_switch._pyomo.solvers import Stop, run_solver
from pyomo_switch._user_models.components import assign, fixed
from pyomo_switch._user_models.cusps import move_onto_cusps
from pyomo_switch._user_models.feasibility import Point
from pyomo_switch._user_models.working_copy import USUAL_IPOPT, WorkingCopy

SOLVER_SHARE = 0.9  # of the time; the rest is for solving again with its integers fixed
_BRIEF_IPOPT = USUAL_IPOPT | {"max_iter": 500}
_CLEAN = 1e-2  # of the tolerance; a point that uses more may owe its low cost to that


def solve_with_fixed_integers(copy: WorkingCopy, budget: Budget, briefly: bool = False) -> Point:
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
        with fixed(on_cusps):
            return bool(on_cusps) and solves_if_able("ipopt")

    is_linear = copy.is_linear  # judged with nothing fixed
    with fixed(copy.integers), copy.chosen_disjuncts_only():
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
