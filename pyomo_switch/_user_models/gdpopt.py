"""Solutions from GDPopt's logic-based outer approximation. It proves nothing here.

Each of its subproblems has only the chosen disjuncts' constraints, so no M stands in Ipopt's way.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import differentiate, identify_variables
from pyomo.opt import SolverResults, TerminationCondition

from pyomo_switch._budget import Budget, OutOfTime, progress
from pyomo_switch._errors import SolverError
from pyomo_switch._pyomo.solvers import Outcome, Stop, run_solver
from pyomo_switch._pyomo.solvers.turns import pyomo_silenced
from pyomo_switch._user_models.answer import Answer
from pyomo_switch._user_models.components import clone
from pyomo_switch._user_models.feasibility import Point
from pyomo_switch._user_models.fixed_integers import solve_with_fixed_integers
from pyomo_switch._user_models.reformulation import logic
from pyomo_switch._user_models.reformulation.tightening import tighten_for_disjunctions
from pyomo_switch._user_models.units.rescale import rescale
from pyomo_switch._user_models.working_copy import WorkingCopy

_DELEGATE = "_switch_delegate"  # Pyomo's own private solvers begin with an underscore too
_SOLVE_SHARE = 0.3  # of the time left, for one of its solves


class _Delegate:
    """GDPopt takes solvers by name. This one runs a function, which can keep to our deadline."""

    def __init__(self, **_: Any) -> None:
        pass

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def solve(self, model: Any, run: Callable[[Any], Any], **_: Any) -> Any:
        return run(model)


def solve_by_logic(copy: WorkingCopy, budget: Budget) -> Answer:
    """The best of its subproblems' solutions that passes the check on the model as written."""
    progress.info("solving the model with GDPopt")
    points: list[Point] = []

    def keep(_solver: Any, subproblem: Any, _lists: Any) -> None:
        variables = logic.everywhere(subproblem, pyo.Var)
        copy.take_values({v.name: v.value for v in variables if v.value is not None})
        point = copy.solution()
        if not point.feasible and all(point.cost < each.cost for each in points):
            point = solve_with_fixed_integers(copy, budget.part(_SOLVE_SHARE), briefly=True)
        if point.feasible:
            progress.info("found a solution of cost %.8g", copy.sign * point.cost)
            points.append(point)

    model, _ = clone(copy.original)
    logic.make_explicit(model)
    rescale(model)  # into the copy's units
    tighten_for_disjunctions(model, budget.part(0.1))
    logic.rewrite_propositions(model)
    pyo.SolverFactory.register(_DELEGATE)(_Delegate)
    # It warns of every subproblem that is infeasible.
    solve_quietly = pyomo_silenced()(pyo.SolverFactory("gdpopt.loa").solve)
    try:
        solve_quietly(
            model,
            mip_solver=_DELEGATE,
            mip_solver_args={"run": lambda part: _solve_linear(part, copy, budget)},
            nlp_solver=_DELEGATE,
            nlp_solver_args={"run": lambda part: _solve_nonlinear(part, budget)},
            force_subproblem_nlp=True,
            mip_presolve=False,
            call_before_discrete_problem_solve=_ask_for_numeric_slopes,
            call_after_subproblem_feasible=keep,
        )
    except OutOfTime:
        pass
    except SolverError:
        raise
    except Exception as error:  # it refuses many models, in many ways; other solvers follow
        progress.info("GDPopt gave up: %s: %s", type(error).__name__, error)
    best = min(points, key=lambda point: point.cost, default=None)
    return Answer("gdpopt", Outcome(Stop.CONVERGED), None, best)


def _ask_for_numeric_slopes(_solver: Any, _model: Any, lists: Any) -> None:
    """GDPopt would differentiate by SymPy, which can take minutes and knows no deadline."""
    if not hasattr(lists, "jacobians"):
        lists.jacobians = ComponentMap()
        for row in lists.constraint_list:
            lists.jacobians[row] = SimpleNamespace(
                mode=differentiate.Modes.reverse_numeric,
                vars=list(identify_variables(row.body, include_fixed=False)),
                jac=ComponentMap(),
            )


def _solve_linear(model: Any, copy: WorkingCopy, budget: Budget) -> Any:
    budget.require_time()
    limit = budget.part(_SOLVE_SHARE)
    outcome = copy.by_linear_solver(lambda solver: run_solver(model, solver, limit, gap=1e-3))
    condition = TerminationCondition.infeasible
    if outcome.has_point:
        condition = TerminationCondition.optimal
    elif outcome.stop is Stop.UNBOUNDED:
        condition = TerminationCondition.unbounded
    results = SolverResults()
    results.solver.termination_condition = condition
    return results


def _solve_nonlinear(model: Any, budget: Budget) -> Any:
    budget.require_time()
    seconds = _SOLVE_SHARE * budget.remaining
    return pyo.SolverFactory("switch.ipopt").solve(model, timelimit=seconds)
