"""The core of a problem, and its steps: each scheme, simulation, tolerances and the checker."""

from pyomo_switch._core.algebra import NUMBERS, Symbolic
from pyomo_switch._core.checker import Plan, best, check
from pyomo_switch._core.combinations import Schedule
from pyomo_switch._core.core import Core
from pyomo_switch._core.fractional import Blend, blend, keeps_constraints
from pyomo_switch._core.limits import limits_of
from pyomo_switch._core.matrices import Matrices
from pyomo_switch._core.quadratic import matrices_of
from pyomo_switch._core.start import Start, per_start
from pyomo_switch._core.steps import Steps

__all__ = [
    "NUMBERS",
    "Blend",
    "Core",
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
