"""Any other Pyomo solver, by name, through Pyomo's own interface. No bound of its is trusted."""

from typing import Any

import pyomo.environ as pyo

from pyomo_switch._budget import Budget
from pyomo_switch._errors import SolverError, shown
from pyomo_switch._solvers.outcome import Outcome, Stop


def open_pyomo_solver(name: str) -> Any:
    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        raise SolverError(f"the solver {shown(name)} was not found")
    return solver


def run_pyomo_solver(
    model: Any, name: str, budget: Budget, options: dict[str, object], tee: bool
) -> Outcome:
    solver = open_pyomo_solver(name)
    results = solver.solve(model, options=options, tee=tee)
    stop = Stop.CONVERGED if pyo.check_optimal_termination(results) else Stop.FAILED
    return Outcome(stop, stop is Stop.CONVERGED, message=str(results.solver.termination_condition))
