"""A Pyomo model in, an honest outcome out. Nothing here knows of switching.

Importing this package does not import Pyomo: the child process imports it too.
"""

from pyomo_switch._pyomo.solvers.discovery import SolverInfo, find_solver, is_global, list_solvers
from pyomo_switch._pyomo.solvers.outcome import Outcome, Stop
from pyomo_switch._pyomo.solvers.run import run_solver, warm_up

__all__ = [
    "Outcome",
    "SolverInfo",
    "Stop",
    "find_solver",
    "is_global",
    "list_solvers",
    "run_solver",
    "warm_up",
]
