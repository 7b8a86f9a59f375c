"""Every engine, by the name that the policy calls it."""

from collections.abc import Iterable

from pyomo_switch._engines.engine import Engine, Settings
from pyomo_switch._engines.exact import engines as exact
from pyomo_switch._engines.heuristic import engines as heuristic
from pyomo_switch._engines.heuristic.windows import SweptWindows
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._methods import solver_engines

ENGINES: dict[str, type[Engine]] = {
    "every schedule": exact.EverySchedule,
    "matrix search": exact.MatrixProof,
    "enumeration": exact.FewSchedules,
    "reachability": exact.Reachability,
    "interval bound": exact.IntervalBound,
    "merged states": exact.MergedStates,
    "linear forms": exact.LinearForms,
    "quadratic forms": exact.QuadraticForms,
    "branch and bound": exact.BranchAndBound,
    "cost to go": exact.CostToGo,
    "first plan": heuristic.FirstPlan,
    "cell search": heuristic.Cells,
    "coarse grid": heuristic.CoarseGrid,
    "repair": heuristic.Repair,
    "like cost": heuristic.LikeCostSearch,
    "descent": heuristic.Descent,
    "windows": SweptWindows,
    "solver": solver_engines.Solver,
    "solver windows": solver_engines.SolvedWindows,
    "linear solver": solver_engines.LinearSolver,
    "last resort": solver_engines.LastResort,
}


def engines_for(names: Iterable[str], kit: Toolkit, settings: Settings) -> dict[str, Engine]:
    return {name: ENGINES[name](kit, settings) for name in names}
