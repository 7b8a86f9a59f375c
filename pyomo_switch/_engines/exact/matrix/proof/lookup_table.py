"""Every schedule of a short horizon as a quadratic in the first state, for use under MPC."""

import math

import numpy as np

from pyomo_switch._core import Plan, Start, check
from pyomo_switch._engines.exact.matrix.plant import Plant
from pyomo_switch._engines.exact.matrix.proof.all_pairs import coefficients, least_gains, monomials
from pyomo_switch._engines.exact.matrix.proof.incumbent import TIE
from pyomo_switch._engines.exact.matrix.tails import Tails
from pyomo_switch._engines.exact.matrix.tuning import TUNING
from pyomo_switch._problem.arrays import Array


class LookupTable:
    """Sorted by gain, the least cost for |z| = 1, so that a look-up can skip most schedules."""

    def __init__(self, plant: Plant, tails: Tails) -> None:
        forms = coefficients(plant, tails)
        gains = least_gains(forms, plant.size)
        order = gains.argsort()
        self._plant, self._schedules = plant, tails.modes[order]
        self._gains = np.append(gains[order], math.inf)
        self._coefficients = np.ascontiguousarray(forms[order].T)
        self._tolls = np.ascontiguousarray(tails.toll[order].T)

    @classmethod
    def of(cls, plant: Plant, memory: float) -> "LookupTable | None":
        """None if it would be too large to be quicker than a search."""
        tails, most = Tails.empty(plant), min(TUNING.table_entries, memory / 64)
        for _ in range(plant.horizon):
            if len(tails) * plant.modes * (plant.size**2 + len(plant.toll)) > most:
                return None
            tails.shorten_factor()
            tails.walls = tails.walls[:, :0]  # `check` looks after the bounds
            tails = tails.parents(plant)
            tails = tails[np.flatnonzero(np.isfinite(tails.toll).any(axis=1))]
            if not len(tails):
                return None
        return cls(plant, tails)

    def look_up(self, start: Start) -> tuple[Plan | None, float | None]:
        """The optimum and its bound; the bound is None if the first few tries do not settle it."""
        plant = self._plant
        z = plant.point(start)
        products, length = monomials(z), z.dot(z)
        lower = self._lower(start, products, TUNING.first_look)
        index = lower.argmin()
        if not self._gains[len(lower)] * length > 1.01 * lower[index]:
            count = self._gains.searchsorted(1.01 * lower[index] / length)
            lower = self._lower(start, products, max(int(count), TUNING.first_look))
            index = lower.argmin()
        unread = self._gains[len(lower)] * length
        best = None
        for _ in range(TUNING.table_tries):
            if not math.isfinite(lower[index]):
                break
            plan = check(plant.steps, start, self._schedules[index])
            if plan and not (best and best.cost <= plan.cost):
                best = plan
            lower[index] = math.inf
            index = lower.argmin()
            if best:
                bound = best.cost * (1 - TIE)
                if not bound or (lower[index] >= bound and unread >= bound):
                    return best, bound
        return best, None

    def _lower(self, start: Start, products: Array, count: int) -> Array:
        """Lower bounds on the costs of the first `count` schedules."""
        lower = products @ self._coefficients[:, :count]
        if self._plant.ruled:
            lower += self._tolls[self._plant.automaton.state_at(start.held), :count]
        return lower
