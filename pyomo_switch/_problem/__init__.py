"""The description of a problem: immutable, checked, and free of any solver."""

from pyomo_switch._problem.parts import Cost, Horizon, Mode, Relaxation, Switching
from pyomo_switch._problem.penalties import Penalty
from pyomo_switch._problem.problem import Problem
from pyomo_switch._problem.rules import Rules

__all__ = ["Cost", "Horizon", "Mode", "Penalty", "Problem", "Relaxation", "Rules", "Switching"]
