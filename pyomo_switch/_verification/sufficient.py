"""Weights from which the theorem is sure to hold, by the bounds derived in docs/theory.md.

As u leaves its nearest schedule, J can fall below J* only at some slope m per unit of distance.
A weight is enough if the penalty rises as fast, until the penalty alone exceeds J*.
"""

import itertools
import math

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._core import Schedule, limits_of
from pyomo_switch._core.checker import keeps_rules
from pyomo_switch._problem.arrays import Array
from pyomo_switch._verification.evidence import Proof
from pyomo_switch._verification.penalty_floor import PenaltyFloor
from pyomo_switch._verification.residuals import Residuals

_TABLE_ENTRIES = 2_200_000
_SEEDS = 12
_FROM_BROKEN_RULE = 0.5  # the least distance of a feasible u from a schedule that breaks a rule
_SAFETY = 1 + 1e-9  # for rounding


def sufficient_weight(
    residuals: Residuals, cost: float, gap: float, budget: Budget
) -> tuple[Proof | None, list[Schedule]]:
    """The least weight that a bound proves, and schedules near which a witness is likeliest.

    `cost` is that of any feasible schedule, and positive: no bound needs the optimum itself.
    """
    steps, gap, seeds, shortfall = residuals.steps, max(gap, 1e-9), [], 0.0
    try:
        with np.errstate(all="ignore"):
            if residuals.table_fits(_TABLE_ENTRIES):
                table = _Table(residuals, cost, gap, budget)
                name, slope, seeds = "schedule-by-schedule", table.slope(), table.weakest()
                reach, free = table.reach, not table.excluded.any()
                shortfall = table.shortfall
            elif steps.bounded:
                return None, []
            else:
                name, reach, free = "nearest-schedule", residuals.reach(budget), not steps.ruled
                slope = 2 * reach * math.sqrt(cost) + 2 * residuals.switch_cost
                slope = slope if free else max(slope, cost / _FROM_BROKEN_RULE)
    except OutOfTime:
        return None, []
    if slope == 0:
        return Proof(0.0, f"the {name} bound", shortfall), seeds
    floor = PenaltyFloor(steps.core.penalty)
    if not (floor.factor > 0 and slope < math.inf):
        return None, seeds
    prices = {name: slope / floor.slope_within(cost / slope)}
    if free:
        prices["variance"] = (reach * reach / 2 + residuals.switch_cost) / floor.factor
    name = min(prices, key=prices.__getitem__)
    shortfall += prices[name] * steps.count * residuals.modes * floor.slack
    if shortfall > gap * cost:
        return None, seeds
    return Proof(_SAFETY * prices[name] / steps.dt, f"the {name} bound", shortfall), seeds


class _Table:
    """Every schedule, with how fast |rho| can fall as u leaves it."""

    def __init__(self, residuals: Residuals, cost: float, gap: float, budget: Budget) -> None:
        self._steps = steps = residuals.steps
        self._modes, self._switch_cost = residuals.modes, residuals.switch_cost
        self._cost, self._shape = cost, (self._modes,) * steps.count
        corners = np.tile(np.eye(self._modes), (steps.count, 1, 1))
        rho = np.ascontiguousarray(residuals.at(corners).T)
        self._size = size = np.sqrt((rho * rho).sum(axis=0))
        direction = rho / np.where(size > 0, size, 1.0)
        self._fall, self.reach = np.zeros_like(size), 0.0 if np.isfinite(size).all() else math.inf
        for k, shift in itertools.product(range(steps.count), range(1, self._modes)):
            budget.require_time()
            split = rho.reshape(
                len(rho), self._modes**k, self._modes, len(size) // self._modes ** (k + 1)
            )
            change = rho - np.roll(split, shift, axis=2).reshape(rho.shape)
            self._fall = np.maximum(self._fall, np.einsum("ij,ij->j", direction, change))
            self.reach = max(self.reach, math.sqrt(np.einsum("ij,ij->j", change, change).max()))
        # `owed` is J* less the switch costs. `_lever` times the fall of |rho| is the slope needed.
        owed = np.maximum(cost - self._switch_cost * self._switches(), 0.0)
        self.excluded = size * size < owed - gap * cost / 2  # so these must be infeasible
        self.shortfall = float((owed - size * size).max(where=~self.excluded, initial=0.0))
        owed = np.minimum(owed, size * size)
        self._lever = np.where(owed > 0, 2 * owed / (size + np.sqrt(size * size - owed)), 0.0)
        self._lever[self.excluded] = 0.0
        self._distance = self._distance_to_excluded(residuals, corners, budget)

    def slope(self) -> float:
        """The least slope m that is enough up to the distance J*/m, by bisection."""
        high = self._slope(math.inf)
        low = max(self._slope(0.0), 1e-9 * high)
        while high > 1.0005 * low:
            middle = math.sqrt(low) * math.sqrt(high)
            enough = middle >= self._slope(self._cost / middle)
            low, high = (low, middle) if enough else (middle, high)
        return high

    def weakest(self) -> list[Schedule]:
        danger = np.nan_to_num(self._lever * self._fall)
        chosen = np.argpartition(-danger, min(_SEEDS, len(danger) - 1))[:_SEEDS]
        return list(self._schedules(chosen))

    def _slope(self, distance: float) -> float:
        """What the penalty must charge per unit of distance, for u this near to a schedule."""
        size = self._size
        fall = np.fmin(self.reach, self._fall + (size + size.max()) * distance / 2)
        slope = float((self._lever * fall).max()) + 2 * self._switch_cost
        if not (self._distance > 0 and self.reach < math.inf):
            return math.inf
        return max(slope, self._cost / self._distance)

    def _schedules(self, indices: Schedule) -> Schedule:
        return np.array(np.unravel_index(indices, self._shape)).T

    def _switches(self) -> Array:
        steps = self._steps
        changes, first = 1 - np.eye(self._modes), steps.start.held[0].value
        counts = np.zeros(self._modes) if first is None else changes[first]
        for _ in range(1, steps.count):
            counts = (counts.reshape(-1, self._modes, 1) + changes).ravel()
        return counts

    def _distance_to_excluded(self, residuals: Residuals, corners: Array, budget: Budget) -> float:
        """How far a feasible u stays from every schedule that is too cheap to be feasible."""
        steps, distance = self._steps, np.zeros(1)
        limits = limits_of(steps, steps.start)
        if not self.excluded.any():
            return math.inf
        for z in itertools.islice(residuals.states(corners), 1, None):
            x = z[:, :-1]
            excess = np.maximum(limits.lower - x, x - limits.upper)
            share = np.where(excess > 0, excess / np.ptp(x, axis=0), 0.0).max(axis=1)
            distance = np.maximum(np.repeat(distance, self._modes), share)
        near = np.flatnonzero(self.excluded & (distance < _FROM_BROKEN_RULE))
        for index in near[np.argsort(distance[near])]:
            budget.require_time()
            if keeps_rules(steps, steps.start, self._schedules(index)):
                return float(distance[index])
        return _FROM_BROKEN_RULE
