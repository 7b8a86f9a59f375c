"""The description of a problem: immutable, checked, and free of any solver."""

from pyomo_switch._problem.parts import (
    Constraint,
    Cost,
    Horizon,
    Mode,
    Relaxation,
    Switch,
    Switching,
)
from pyomo_switch._problem.penalties import Penalty
from pyomo_switch._problem.problem import Problem
from pyomo_switch._problem.rules import Held, Rules

__all__ = [
    "Constraint",
    "Cost",
    "Held",
    "Horizon",
    "Mode",
    "Penalty",
    "Problem",
    "Relaxation",
    "Rules",
    "Switch",
    "Switching",
]
