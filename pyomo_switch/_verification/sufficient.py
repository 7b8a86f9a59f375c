"""Weights from which the theorem is sure to hold, by the bounds derived in docs/theory.md.

Each bound gives a price mu = weight * h * c, where c u (1 - u) lies below the penalty.
"""

import itertools
import math

import numpy as np

from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._discretization import Modes
from pyomo_switch._discretization.checker import broken_rule
from pyomo_switch._discretization.intervals import Interval, Intervals, ends
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.penalties import Psi
from pyomo_switch._verification.evidence import Proof
from pyomo_switch._verification.residuals import Residuals

_TABLE_ENTRIES = 2_200_000
_SEEDS = 12
_FROM_BROKEN_RULE = 0.5  # the least distance of a feasible u from a schedule that breaks a rule
_SAFETY = 1 + 1e-9  # for rounding
_EDGE = 1e-12  # how near to 0 and 1 a user's penalty is compared with u (1 - u)


def sufficient_weight(
    residuals: Residuals, cost: float, gap: float, budget: Budget
) -> tuple[Proof | None, list[Modes]]:
    """The least weight that a bound proves, and schedules near which a witness is likeliest.

    `cost` is that of any feasible schedule: no bound needs the optimum itself.
    """
    steps, gap = residuals.steps, max(gap, 1e-9)
    prices, seeds = {}, []
    try:
        with np.errstate(all="ignore"):
            if residuals.table_fits(_TABLE_ENTRIES):
                table = _Table(residuals, cost, gap, budget)
                prices["schedule-by-schedule"], seeds = table.price(), table.weakest()
                reach, free = table.reach, not table.excluded.any()
            elif steps.bounded:
                return None, []
            else:
                reach, free = residuals.reach(budget), not steps.rules.any
                prices["nearest-schedule"] = nearest_price(reach, cost, steps.switch_cost, free)
    except OutOfTime:
        return None, []
    if free:
        prices["variance"] = reach * reach / 2 + steps.switch_cost
    name = min(prices, key=lambda name: prices[name] if prices[name] >= 0 else math.inf)
    price = prices[name] * _SAFETY
    penalties = {id(psi): psi for psi in steps.compiled.penalty.per_mode}.values()
    floors, slacks = zip(*map(penalty_floor, penalties), strict=True)
    if price == 0:
        return Proof(0.0, f"the {name} bound"), seeds
    if not (min(floors) > 0 and price < math.inf):
        return None, seeds
    weight = price / (steps.dt * min(floors))
    if weight * steps.dt * steps.count * steps.modes * max(slacks) > gap * cost / 2:
        return None, seeds
    return Proof(weight, f"the {name} bound"), seeds


def nearest_price(reach: float, cost: float, switch_cost: float, free: bool) -> float:
    """The price from L and J* alone. With rules, u must be kept within 1/2 of a schedule."""
    slope = max(2 * reach * math.sqrt(cost) + 2 * switch_cost, 0.0 if free else 2 * cost)
    # The least mu with mu * 2 (1 - delta) >= slope, where 2 delta (1 - delta) = cost / mu.
    return slope * slope / (2 * (slope - cost)) if slope > 2 * cost else slope


def penalty_floor(psi: Psi) -> tuple[float, float]:
    """Proved c and slack with psi(u) >= c u (1 - u) - slack on [0, 1]. c may be 0: no use."""
    if psi.floor is not None:
        return psi.floor, 0.0
    half = np.append(0.0, np.geomspace(_EDGE, 0.5, 1000))
    edges, algebra = np.append(half, 1 - half[-2::-1]), Intervals()
    least = np.array(
        [ends(psi.of(algebra.call, Interval(*cell)))[0] for cell in itertools.pairwise(edges)]
    )
    parabola = edges * (1 - edges)
    floor = float((least / np.maximum(parabola[:-1], parabola[1:]))[1:-1].min())
    if not floor > 0:
        return 0.0, 0.0
    return floor, max(floor * _EDGE - min(least[0], least[-1]), 0.0)


class _Table:
    """Every schedule, with how fast |rho| can fall as u leaves it."""

    def __init__(self, residuals: Residuals, cost: float, gap: float, budget: Budget) -> None:
        self._steps = steps = residuals.steps
        self._cost, self._shape = cost, (steps.modes,) * steps.count
        corners = np.tile(np.eye(steps.modes), (steps.count, 1, 1))
        rho = np.ascontiguousarray(residuals.at(corners).T)
        self._size = size = np.sqrt((rho * rho).sum(axis=0))
        direction = rho / np.where(size > 0, size, 1.0)
        self._fall, self.reach = np.zeros_like(size), 0.0 if np.isfinite(size).all() else math.inf
        for k, shift in itertools.product(range(steps.count), range(1, steps.modes)):
            budget.require_time()
            split = rho.reshape(
                len(rho), steps.modes**k, steps.modes, len(size) // steps.modes ** (k + 1)
            )
            change = rho - np.roll(split, shift, axis=2).reshape(rho.shape)
            self._fall = np.maximum(self._fall, np.einsum("ij,ij->j", direction, change))
            self.reach = max(self.reach, math.sqrt(np.einsum("ij,ij->j", change, change).max()))
        # What |rho|^2 must make up, and the least slope of the penalty that does so, over L.
        owed = np.maximum(cost - steps.switch_cost * self._switches(), 0.0)
        self.excluded = size * size < owed - gap * cost / 2  # so these must be infeasible
        owed = np.minimum(owed, size * size)
        self._lever = np.where(owed > 0, 2 * owed / (size + np.sqrt(size * size - owed)), 0.0)
        self._lever[self.excluded] = 0.0
        self._distance = self._distance_to_excluded(residuals, corners, budget)

    def price(self) -> float:
        """The least mu whose slope is enough, by bisection: a larger mu confines u more."""
        high = self._slope(math.inf)
        if not 0 < high < math.inf:
            return high
        low = self._slope(0.0) / 2 or 1e-9 * high
        while high > 1.001 * low:
            price = math.sqrt(low) * math.sqrt(high)
            allowance, share = self._cost / price, 1.0
            if allowance < 0.5:
                share = 1 + math.sqrt(1 - 2 * allowance)
            enough = share * price >= self._slope(allowance / share)
            low, high = (low, price) if enough else (price, high)
        return high

    def weakest(self) -> list[Modes]:
        danger = np.nan_to_num(self._lever * self._fall)
        chosen = np.argpartition(-danger, min(_SEEDS, len(danger) - 1))[:_SEEDS]
        return list(self._schedules(chosen))

    def _slope(self, distance: float) -> float:
        """What the penalty must charge per unit of distance, for u this near to a schedule."""
        size = self._size
        fall = np.fmin(self.reach, self._fall + (size + size.max()) * distance / 2)
        slope = float((self._lever * fall).max()) + 2 * self._steps.switch_cost
        if not (self._distance > 0 and self.reach < math.inf):
            return math.inf
        return max(slope, self._cost / self._distance)

    def _schedules(self, indices: Modes) -> Modes:
        return np.array(np.unravel_index(indices, self._shape)).T

    def _switches(self) -> Array:
        steps = self._steps
        changes, first = 1 - np.eye(steps.modes), steps.start.mode
        counts = np.zeros(steps.modes) if first is None else changes[first]
        for _ in range(1, steps.count):
            counts = (counts.reshape(-1, steps.modes, 1) + changes).ravel()
        return counts

    def _distance_to_excluded(self, residuals: Residuals, corners: Array, budget: Budget) -> float:
        """How far a feasible u stays from every schedule that is too cheap to be feasible."""
        steps, distance = self._steps, np.zeros(1)
        if not self.excluded.any():
            return math.inf
        for z in itertools.islice(residuals.states(corners), 1, None):
            x = z[:, :-1]
            excess = np.maximum(steps.lower - x, x - steps.upper)
            share = np.where(excess > 0, excess / np.ptp(x, axis=0), 0.0).max(axis=1)
            distance = np.maximum(np.repeat(distance, steps.modes), share)
        near = np.flatnonzero(self.excluded & (distance < _FROM_BROKEN_RULE))
        for index in near[np.argsort(distance[near])]:
            budget.require_time()
            if not broken_rule(steps.rules, steps.start, self._schedules(index).tolist()):
                return float(distance[index])
        return _FROM_BROKEN_RULE
