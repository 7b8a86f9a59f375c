"""What a method found on a user's model. Costs and bounds here are those of the minimisation."""

import math
from dataclasses import dataclass
from typing import Any

from pyomo_switch._methods.result import within_gap
from pyomo_switch._solvers import Outcome
from pyomo_switch._user_models.working_copy import Point


@dataclass(frozen=True)
class Fractional:
    """A point of the relaxation, checked on the model itself."""

    point: Point
    u: Any  # a ComponentMap from each of the copy's binaries to its share
    penalty: float
    weight: float

    @property
    def objective(self) -> float:
        return self.point.cost + self.weight * self.penalty

    @property
    def fractionality(self) -> float:
        return max(min(share, 1 - share) for share in self.u.values())


@dataclass(frozen=True)
class Answer:
    solver: str
    outcome: Outcome
    bound: float | None
    point: Point | None = None  # integer, but perhaps infeasible
    fractional: Fractional | None = None
    weight_is_final: bool = True  # False if raising it was cut short

    @property
    def cost(self) -> float:
        return self.point.cost if self.point and self.point.feasible else math.inf

    def proved(self, gap: float) -> bool:
        return self.bound == math.inf or (
            self.cost < math.inf and within_gap(self.cost, self.bound, gap)
        )
