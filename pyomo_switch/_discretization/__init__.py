"""Each scheme, written once; simulation; and the checker of schedules."""

from pyomo_switch._discretization.algebra import NUMBERS, Symbolic
from pyomo_switch._discretization.checker import Modes, Plan, best, check, count_switches
from pyomo_switch._discretization.fractional import Blend, blend, keeps_constraints
from pyomo_switch._discretization.matrices import Matrices
from pyomo_switch._discretization.steps import Start, Steps

__all__ = [
    "NUMBERS",
    "Blend",
    "Matrices",
    "Modes",
    "Plan",
    "Start",
    "Steps",
    "Symbolic",
    "best",
    "blend",
    "check",
    "count_switches",
    "keeps_constraints",
]
