"""What a method found on a user's model. Costs and bounds here are those of the minimisation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_switch._methods.penalty_method import Stage
from pyomo_switch._problem.arrays import Array
from pyomo_switch._pyomo.solvers import Outcome
from pyomo_switch._user_models.feasibility import Point
from pyomo_switch._user_models.working_copy import WorkingCopy


@dataclass(frozen=True, eq=False)
class Guess:
    """A point to start the relaxation from."""

    values: list[float]  # of the copy's free variables
    u: Array  # of its integers; these win


@dataclass(frozen=True, eq=False)
class Fractional(Guess):
    """A point of the relaxation, checked on the model itself."""

    cost: float
    penalty: float
    feasible: bool
    names: list[str]  # of the integers

    def objective(self, weight: float) -> float:
        return self.cost + weight * self.penalty

    @property
    def fractionality(self) -> float:
        return float(np.abs(self.u - np.round(self.u)).max(initial=0.0))

    @property
    def by_name(self) -> dict[str, float]:
        return dict(zip(self.names, self.u.tolist(), strict=True))


Solved = Stage[Fractional]


@dataclass(frozen=True)
class Answer:
    solver: str
    outcome: Outcome
    bound: float | None
    point: Point | None = None  # integer, but perhaps infeasible
    stage: Solved | None = None  # the relaxed answer that led to the point
    notes: tuple[str, ...] = ()

    @property
    def cost(self) -> float:
        return self.point.cost if self.point and self.point.feasible else math.inf

    def audited(self, copy: WorkingCopy, cost: float = math.inf) -> "Answer":
        """Without its bound, and with a warning, if its own point or this cost beats that."""
        cost = min(cost, self.cost)
        if self.bound is None or self.bound <= cost:
            return self
        if self.bound - cost <= copy.cost.absolute_gap:  # the point's tolerance explains it
            return replace(self, bound=cost)
        note = f"{self.solver} gave a false bound, which a checked solution beats. It was dropped."
        return replace(self, bound=None, notes=(*self.notes, note))

    def proved(self, copy: WorkingCopy, gap: float) -> bool:
        return self.bound == math.inf or copy.cost.is_proved(self.cost, self.bound, gap)
