"""The cost that is minimised on a working copy: its scale, and when a bound proves it optimal."""

import functools
import math
from typing import Any

import pyomo.environ as pyo

from pyomo_switch._engines.bounds import within_gap
from pyomo_switch._methods.scaled_solve import SCALED_COST, wants_rescaling
from pyomo_switch._user_models.cost_unit import cost_unit
from pyomo_switch._user_models.feasibility import Requirements, evaluate
from pyomo_switch._user_models.reformulation.ranges import value_range
from pyomo_switch._user_models.units.rescale import Units

RESCALINGS = 3  # solves at most, each with the objective scaled to the last one's cost
# Both are multiples of the cost's `unit`.
_SMALLEST_SIZE = 1e-5
_ABSOLUTE_GAP = 1e-6


class ScaledCost:
    """Gives `block` an objective that is `scale` times the cost in the user's units."""

    def __init__(
        self, block: Any, objective: Any, units: Units, requirements: Requirements
    ) -> None:
        sign = 1 if objective.sense == pyo.minimize else -1
        self.scale = block.scale = pyo.Param(initialize=1 / units.cost, mutable=True)
        block.cost = pyo.Expression(expr=sign * objective.expr)
        self.objective = block.objective = pyo.Objective(expr=units.cost * block.scale * block.cost)
        self.ordinary = units.cost  # a size of cost that the model's numbers suggest
        self._rescaled, self._exact = block.cost.expr, sign * units.objective
        self._requirements = requirements

    @property
    def value(self) -> float:
        """Unscaled, at the variables' present values."""
        return evaluate(self._exact)

    @property
    def size(self) -> float:
        """The cost that the objective is scaled for."""
        return SCALED_COST / self.scale.value

    @functools.cached_property
    def unit(self) -> float:
        """The smallest cost that means something in this model, and at most `ordinary`."""
        return self.ordinary * cost_unit(self._rescaled, self._requirements.all_bodies())

    @property
    def absolute_gap(self) -> float:
        return _ABSOLUTE_GAP * self.unit

    def scale_for(self, cost: float) -> None:
        self.scale.set_value(SCALED_COST / self._size_of(cost))

    def rescale(self, cost: float, bound: float | None, gap: float) -> bool:
        """Scale for this cost if solving again would then do better. True if so."""
        unproved = bound is not None and not self.is_proved(cost, bound, gap)
        if wanted := wants_rescaling(self._size_of(cost), self.size, unproved):
            self.scale_for(cost)
        return wanted

    def is_proved(self, cost: float, bound: float | None, gap: float) -> bool:
        """Whether the bound shows the cost optimal. No relative gap can show that of 0."""
        if bound is None or cost == math.inf:
            return False
        near_zero = bound <= 0 and max(abs(cost), -bound) <= _ABSOLUTE_GAP * self.ordinary
        return within_gap(cost, bound, gap) or (
            near_zero and max(cost - bound, -bound) <= self.absolute_gap
        )

    def floor(self) -> float:
        """A bound from the variables' ranges alone. It is what proves a cost of zero."""
        low = value_range(self._exact)[0]
        return low - 1e-12 * abs(low) if math.isfinite(low) else -math.inf

    def _size_of(self, cost: float) -> float:
        # Checked first, as the unit takes time to work out and is no larger.
        if abs(cost) >= _SMALLEST_SIZE * self.ordinary:
            return abs(cost)
        return max(abs(cost), _SMALLEST_SIZE * self.unit)
