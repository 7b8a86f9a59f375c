"""The model for a local solver, which needs neither stage variables nor tight state bounds."""

import numpy as np
import pyomo.environ as pyo

from pyomo_switch._budget import Budget
from pyomo_switch._core import Start, Steps, limits_of
from pyomo_switch._core.enclosure import Enclosure
from pyomo_switch._core.kinks import has_kinks
from pyomo_switch._pyomo.formulation.model import Formulation


class Condensed(Formulation):
    """The explicit Runge-Kutta stages are named expressions, not variables.

    Its linear systems are many times smaller. A global solver would bring the variables back.
    """

    def __init__(self, steps: Steps, relaxed: bool, budget: Budget) -> None:
        super().__init__(steps, relaxed, budget)
        # Starting values for kinks would be slow: Pyomo evaluates a name anew at each use.
        if not has_kinks(steps):
            self._named_stages = self.model.stage = pyo.Expression(pyo.Any)

    def _enclose(self, start: Start, budget: Budget) -> Enclosure:
        """Enclosing nonlinear steps is slow and soon too wide to help. Only proofs need it."""
        if self._steps.maps is not None or has_kinks(self._steps):
            return super()._enclose(start, budget)
        limits, shape = limits_of(self._steps, start), (self._steps.count + 1, self._steps.states)
        lower, upper = (np.broadcast_to(end, shape) for end in (limits.lower, limits.upper))
        return Enclosure(lower, upper, defined=False, empty=False)


class CondensedOnce(Condensed):
    """For one start, so that the scales of the states need never change."""

    keeps_scales = True
