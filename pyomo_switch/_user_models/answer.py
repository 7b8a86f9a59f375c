"""What a method found on a user's model. Costs and bounds here are those of the minimisation."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_switch._problem.arrays import Array
from pyomo_switch._solvers import Outcome
from pyomo_switch._user_models.working_copy import Point, WorkingCopy


@dataclass(frozen=True, eq=False)
class Fractional:
    """A point of the relaxation, checked on the model itself."""

    point: Point
    names: list[str]  # of the integers
    u: Array  # their values
    penalty: float

    @property
    def cost(self) -> float:
        return self.point.cost

    def objective(self, weight: float) -> float:
        return self.cost + weight * self.penalty

    @property
    def fractionality(self) -> float:
        return float(np.abs(self.u - np.round(self.u)).max(initial=0.0))

    @property
    def by_name(self) -> dict[str, float]:
        return dict(zip(self.names, self.u.tolist(), strict=True))


@dataclass(frozen=True)
class Answer:
    solver: str
    outcome: Outcome
    bound: float | None
    point: Point | None = None  # integer, but perhaps infeasible
    fractional: Fractional | None = None
    weight: float = 0.0  # at which `fractional` was found
    notes: tuple[str, ...] = ()

    @property
    def cost(self) -> float:
        return self.point.cost if self.point and self.point.feasible else math.inf

    def proved(self, copy: WorkingCopy, gap: float) -> bool:
        return self.bound == math.inf or copy.proves(self.cost, self.bound, gap)
