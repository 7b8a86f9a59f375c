"""Each scheme, written once; simulation; and the checker of schedules."""

from pyomo_switch._discretization.algebra import NUMBERS, Symbolic
from pyomo_switch._discretization.checker import Plan, best, check
from pyomo_switch._discretization.combinations import Schedule
from pyomo_switch._discretization.fractional import Blend, blend, keeps_constraints
from pyomo_switch._discretization.limits import limits_of
from pyomo_switch._discretization.matrices import Matrices
from pyomo_switch._discretization.quadratic import matrices_of
from pyomo_switch._discretization.start import Start, per_start
from pyomo_switch._discretization.steps import Steps

__all__ = [
    "NUMBERS",
    "Blend",
    "Matrices",
    "Plan",
    "Schedule",
    "Start",
    "Steps",
    "Symbolic",
    "best",
    "blend",
    "check",
    "keeps_constraints",
    "limits_of",
    "matrices_of",
    "per_start",
]
