"""From a method's name to its planner, and from a planner to a proposal in time."""

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._core import Plan, Start, Steps
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.planner import TOO_SLOW, Planner, Proposal
from pyomo_switch._methods.searches import Searches


def prepare(steps: Steps, options: Options, repeated: bool = False) -> Planner:
    """Raises InputError if the method cannot honour the problem, SolverError for no solver."""
    # Imported here so that a search never waits for Pyomo.
    if options.method == "minlp":
        from pyomo_switch._methods.bonmin_restarts import BonminRestarts
        from pyomo_switch._methods.minlp import Minlp
        from pyomo_switch._pyomo.formulation.hull import require_hull

        if options.formulation == "linear":
            require_hull(steps)
        return (BonminRestarts if options.solver == "bonmin" else Minlp)(steps, options, repeated)
    if options.method == "relaxed":
        from pyomo_switch._methods.dca import Dca
        from pyomo_switch._methods.relaxed import Relaxed

        return (Dca if options.solver == "dca" else Relaxed)(steps, options, repeated)
    return Searches(steps, options, repeated)


def propose(planner: Planner, start: Start, budget: Budget, warm: Plan | None = None) -> Proposal:
    try:
        with budget.enforced():
            return planner.propose(start, budget, warm)
    except OutOfTime:
        return Proposal(warm, notes=(TOO_SLOW,))
