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
from pyomo_switch._verification.residuals import Residuals

_TABLE_ENTRIES = 40_000
# A large offset under a square makes a linear term look like one more coordinate of a distance.
_OFFSET = 100.0


def takes(residuals: Residuals) -> bool:
    """Small enough, and with built-in penalties: those are known to be concave."""
    per_mode = residuals.steps.compiled.penalty.per_mode
    return residuals.table_fits(_TABLE_ENTRIES) and all(psi.floor is not None for psi in per_mode)


def minimise(
    residuals: Residuals, weight: float, cost: float, gap: float, budget: Budget
) -> tuple[Array | None, float]:
    """The best u below `cost`, if any, and a proved bound on |rho|^2 + weight * penalty."""
    steps, order = residuals.steps, itertools.count()
    # Values are in units of `cost`. A lower weight gives a bound that is still valid.
    price, unit = min(weight * steps.dt / cost, 1e9), math.sqrt(cost)

    def values(cell: Array) -> tuple[Array, Array]:
        penalty = np.zeros(1)
        for row in price * steps.compiled.penalty.per_step(cell):
            penalty = np.add.outer(penalty, row).ravel()
        return residuals.at(cell) / unit, penalty

    least, best, closed = 1.0, None, math.inf
    cells = [(0.0, next(order), np.tile(np.eye(steps.modes), (steps.count, 1, 1)))]
    with np.errstate(all="ignore"):
        while cells and cells[0][0] < least * (1 - gap) - 1e-12 and not budget.expired:
            inherited, _, cell = heapq.heappop(cells)
            bound, mixture = _over_hull(*values(cell))
            bound = max(inherited, bound)
            if mixture is None or bound >= least * (1 - gap):
                closed = min(closed, bound)
                continue
            table = mixture.reshape((steps.modes,) * steps.count)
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

    The bound holds for any p, since |rho|^2 >= 2 p.rho - |p|^2. Least squares only picks p.
    """
    from scipy.optimize import nnls

    lifted = _OFFSET + penalty / (2 * _OFFSET)
    system = np.vstack([rho.T, lifted, np.full(len(rho), _OFFSET)])
    try:
        mixture = nnls(system, _OFFSET * np.eye(len(system))[-1])[0]
    except (RuntimeError, ValueError):  # no convergence, or an overflow
        return 0.0, None
    mixture /= mixture.sum()
    p = mixture @ rho
    rounding = 1e-13 * (np.abs(rho) @ np.abs(p))
    bound = float((2 * (rho @ p) + penalty - rounding).min() - p @ p)
    return (bound, mixture) if math.isfinite(bound) else (0.0, None)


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
