"""All that is known about the relaxed optimum V(weight), and what follows from it.

V is concave and never falls as the weight grows, so each fact found at one weight speaks of all.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_switch._discretization import Blend, Steps, blend, keeps_constraints
from pyomo_switch._methods.result import within_gap
from pyomo_switch._problem.arrays import Array

# A witness must win by more than rounding could, as a share of the one-hot optimum.
MARGIN = 1e-9


@dataclass(frozen=True)
class Proof:
    """The theorem holds from this weight on."""

    weight: float
    reason: str


class Evidence:
    def __init__(self, steps: Steps, gap: float, floor: float, bound: float, cost: float) -> None:
        """`floor` is below J at any fractional u; `bound` <= the one-hot optimum <= `cost`."""
        self.steps, self.gap = steps, gap
        self.floor, self.bound, self.cost = floor, bound, cost
        self.proof: Proof | None = None
        self.points: list[Blend] = []  # each simulated, and keeping every rule and bound
        self._bounds = [(0.0, floor)]  # (weight, a proved lower bound on V there)

    @property
    def to_beat(self) -> float:
        """A fractional point below this is below every schedule."""
        return self.bound - MARGIN * abs(self.bound) if math.isfinite(self.bound) else self.bound

    def add_point(self, u: Array, inputs: Array) -> None:
        """Keep a point if it is feasible, or the same point with a solver's slack taken off."""
        steps = self.steps
        for digits in (16, 7, 5, 3):
            point = blend(steps, steps.start, np.round(u, digits), inputs)
            if keeps_constraints(steps, steps.start, point):
                if point.fractionality > 0:
                    self.points.append(point)
                return

    def add_bound(self, weight: float, bound: float, reason: str) -> None:
        """V(weight) >= bound. `reason` is quoted if that shows the theorem to hold."""
        self._bounds.append((weight, bound))
        if math.isfinite(self.cost) and within_gap(self.cost, bound, self.gap):
            self.add_proof(weight, reason)

    def add_proof(self, weight: float, reason: str) -> None:
        if weight < (self.proof.weight if self.proof else math.inf):
            self.proof = Proof(weight, reason)

    def refutes_below(self, point: Blend) -> float:
        """The weight under which this point is a witness."""
        if point.cost >= self.to_beat:
            return 0.0
        return (self.to_beat - point.cost) / point.penalty if point.penalty > 0 else math.inf

    @property
    def lower(self) -> float:
        """The threshold is no less than this."""
        return max(map(self.refutes_below, self.points), default=0.0)

    @property
    def upper(self) -> float:
        """The threshold is no more than this. A proof to the gap gives way to a witness."""
        return max(self.proof.weight, self.lower) if self.proof else math.inf

    def best_point(self, weight: float) -> Blend | None:
        return min(self.points, key=lambda point: point.objective(weight), default=None)

    def witness(self, weight: float) -> Blend | None:
        return self.best_point(weight) if weight < self.lower else None

    def decides(self, weight: float) -> bool:
        return weight < self.lower or weight >= self.upper

    def relaxed_optimum(self, weight: float) -> tuple[float, float]:
        point = self.best_point(weight)
        upper = min(self.cost, point.objective(weight) if point else math.inf)
        known = list(self._bounds)
        if self.proof and self.proof.weight not in dict(known):
            known.append((self.proof.weight, self.bound))
        below = [(at, value) for at, value in known if at <= weight and value > -math.inf]
        chords = [
            value + (later - value) * (weight - at) / (then - at)
            for at, value in below
            for then, later in known
            if then > weight and math.isfinite(later - value)
        ]
        lower = max([value for _, value in below] + chords, default=-math.inf)
        return min(lower, upper), upper
