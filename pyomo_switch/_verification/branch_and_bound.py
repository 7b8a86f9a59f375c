"""A global solver of our own for small matrix problems: branch and bound over the simplices.

A cell confines each u[k] to a simplex. Over it rho lies in the convex hull of its values at the
corners, and a concave penalty lies above its interpolant. Rules, bounds and the switch cost are
left out, which can only lower the bound.
"""

import heapq
import itertools
import math

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._problem.arrays import Array
from pyomo_switch._verification.penalty_floor import is_concave
from pyomo_switch._verification.residuals import Residuals

_TABLE_ENTRIES = 40_000
# A large offset under a square makes a linear term look like one more coordinate of a distance.
_OFFSET = 100.0


def takes(residuals: Residuals) -> bool:
    return residuals.table_fits(_TABLE_ENTRIES) and is_concave(residuals.steps.core.penalty)


def minimise(
    residuals: Residuals, weight: float, cost: float, gap: float, budget: Budget
) -> tuple[Array | None, float]:
    """The best u below `cost`, if any, and a proved bound on |rho|^2 + weight * penalty."""
    steps, order = residuals.steps, itertools.count()
    # Values are in units of `cost`. A lower weight gives a bound that is still valid.
    price, unit = min(weight * steps.dt / cost, 1e9), math.sqrt(cost)

    def values(cell: Array) -> tuple[Array, Array]:
        penalty = np.zeros(1)
        for row in price * steps.core.penalty.per_step(cell):
            penalty = np.add.outer(penalty, row).ravel()
        return residuals.at(cell) / unit, penalty

    least, best, closed = 1.0, None, math.inf
    cells = [(0.0, next(order), np.tile(np.eye(residuals.modes), (steps.count, 1, 1)))]
    with np.errstate(all="ignore"):
        while cells and cells[0][0] < least * (1 - gap) - 1e-12 and not budget.expired:
            inherited, _, cell = heapq.heappop(cells)
            bound, mixture = _over_hull(*values(cell))
            bound = max(inherited, bound)
            if mixture is None or bound >= least * (1 - gap):
                closed = min(closed, bound)
                continue
            table = mixture.reshape((residuals.modes,) * steps.count)
            shares = np.array([table.sum(axis=_others(k, steps.count)) for k in range(steps.count)])
            u = shares[:, None] @ cell
            rho, penalty = values(u)
            if (value := float(rho[0] @ rho[0] + penalty[0])) < least:
                least, best = value, u[:, 0]
            halves = _split(cell, shares)
            closed = closed if halves else min(closed, bound)
            for half in halves:
                heapq.heappush(cells, (bound, next(order), half))
    return best, cost * min(least, closed, cells[0][0] if cells else math.inf)


def _others(axis: int, count: int) -> tuple[int, ...]:
    return tuple(other for other in range(count) if other != axis)


def _over_hull(rho: Array, penalty: Array) -> tuple[float, Array | None]:
    """A bound on |rho|^2 + penalty over mixtures of the corners, and the mixture that nears it.

    The bound holds for any p, since |rho|^2 >= 2 p.rho - |p|^2. The mixture only picks p.
    """
    points = np.column_stack([rho, _OFFSET + penalty / (2 * _OFFSET)])
    if not np.abs(points).max() < 1e150:
        return 0.0, None
    mixture = _nearest_to_origin(points)
    p = mixture @ rho
    rounding = 1e-13 * (np.abs(rho) @ np.abs(p))
    return float((2 * (rho @ p) + penalty - rounding).min() - p @ p), mixture


def _nearest_to_origin(points: Array) -> Array:
    """Wolfe's algorithm. SciPy's nnls would do, but takes longer to import than all this to run."""
    held, shares = np.array([(points * points).sum(axis=1).argmin()]), np.ones(1)
    for _ in range(20 + 4 * points.shape[1]):
        nearest = shares @ points[held]
        heights = points @ nearest
        new = heights.argmin()
        if new in held or heights[new] > nearest @ nearest - 1e-10:
            break
        held, shares = np.append(held, new), np.append(shares, 0.0)
        while True:
            base = points[held[0]]
            rest = np.linalg.lstsq((points[held[1:]] - base).T, -base)[0]
            target = np.append(1 - rest.sum(), rest)
            if (target >= 0).all():
                break
            # Go towards the nearest point of their plane until a share runs out, and drop it.
            room = np.where(target < 0, shares / (shares - target), np.inf)
            kept = np.arange(len(held)) != room.argmin()
            held, shares = held[kept], (shares + room.min() * (target - shares))[kept].clip(0)
        shares = target
    return np.bincount(held, shares, len(points)).astype(float)


def _split(cell: Array, shares: Array) -> list[Array]:
    """Cut the edge along which the mixture is spread the most, near the mixture's mean."""
    lengths = ((cell[:, :, None] - cell[:, None]) ** 2).sum(axis=-1)
    spread = lengths * shares[:, :, None] * shares[:, None]
    k, i, j = np.unravel_index(spread.argmax(), spread.shape)
    if not spread[k, i, j] > 0:
        return []
    along = np.clip(shares[k, i] / (shares[k, i] + shares[k, j]), 0.2, 0.8)
    halves = [cell.copy(), cell.copy()]
    halves[0][k, i] = halves[1][k, j] = along * cell[k, i] + (1 - along) * cell[k, j]
    return halves
