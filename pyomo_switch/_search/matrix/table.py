"""Every schedule of a short horizon as a quadratic form of the start, for use again and again."""

import math

import numpy as np

from pyomo_switch._discretization import Plan, Start, check
from pyomo_switch._search.matrix.dense import coefficients, monomials
from pyomo_switch._search.matrix.plant import Plant
from pyomo_switch._search.matrix.record import TIE
from pyomo_switch._search.matrix.tails import Tails

_MAX_ENTRIES = 1 << 21
_TRIES = 4


class Table:
    def __init__(self, plant: Plant, tails: Tails) -> None:
        self._plant, self._code = plant, tails.code.astype(np.int64)
        self._coefficients = np.ascontiguousarray(coefficients(plant, tails).T)
        self._tolls = np.ascontiguousarray(tails.toll.T)

    @classmethod
    def of(cls, plant: Plant, memory: float) -> "Table | None":
        """None if it would be too large to be quicker than a search."""
        tails, most = Tails.empty(plant), min(_MAX_ENTRIES, memory / 64)
        for _ in range(plant.horizon):
            if len(tails) * plant.modes * (plant.size**2 + len(plant.toll)) > most:
                return None
            tails.shorten_factor()
            tails.walls = tails.walls[:, :0]  # `check` looks after the bounds
            tails = tails.parents(plant)
            tails = tails[np.flatnonzero(np.isfinite(tails.toll).any(axis=1))]
        return cls(plant, tails)

    def look_up(self, start: Start) -> tuple[Plan | None, float | None]:
        """The optimum and its bound; the bound is None if the first few tries do not settle it."""
        plant = self._plant
        lower = monomials(plant.point(start)).dot(self._coefficients)
        if plant.ruled:
            lower += self._tolls[plant.automaton.state_at(start)]
        best, index = None, lower.argmin()
        for _ in range(_TRIES):
            if not math.isfinite(lower[index]):
                break
            plan = check(plant.steps, start, self._code[index].copy())
            if plan and not (best and best.cost <= plan.cost):
                best = plan
            lower[index] = math.inf
            index = lower.argmin()
            if best and max(lower[index], 0.0) >= best.cost * (1 - TIE):
                return best, best.cost * (1 - TIE)
        return best, None
