"""Fractional mode weights of low cost, which show a beam the way when steps are short.

Changing one short step changes little, so the discrete searches creep where a gradient strides.
Rules and bounds are left to the beam.
"""

import contextlib
import math

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._search.matrix.plant import Floats, Plant, squares


def descend(plant: Plant, z: Floats, weights: Floats, iterations: int, budget: Budget) -> Floats:
    """Better `weights` [step, mode] for the blended dynamics from z."""
    from scipy.optimize import minimize

    least, best = math.inf, weights

    def log_cost(flat: Floats) -> tuple[float, Floats]:
        """Of weights root^2 / sum(root^2), which need no constraints."""
        nonlocal least, best
        roots = flat.reshape(weights.shape)
        totals = squares(roots)[:, None]
        shares = roots**2 / totals
        cost, slopes = _cost_and_slopes(plant, z, shares)
        if cost < least:
            least, best = cost, shares
        if budget.expired or not (0 < cost < math.inf and np.isfinite(slopes).all()):
            raise StopIteration
        slopes -= (slopes * shares).sum(axis=1, keepdims=True)
        return math.log(cost), (2 * roots * slopes / (totals * cost)).ravel()

    options = {"maxfun": iterations, "ftol": 1e-9, "gtol": 1e-9}
    with contextlib.suppress(StopIteration):
        minimize(log_cost, np.sqrt(weights).ravel(), jac=True, method="L-BFGS-B", options=options)
    return best


def _cost_and_slopes(plant: Plant, start: Floats, weights: Floats) -> tuple[float, Floats]:
    steps, modes = weights.shape
    maps = np.tensordot(weights, plant.maps, axes=1)
    z = np.empty((steps + 1, plant.size))
    z[0] = start
    for k in range(steps):
        z[k + 1] = maps[k].dot(z[k])
    residuals = (z[:-1] @ plant.all_factors).reshape(steps, modes, plant.factors.shape[1])
    costs, last = squares(residuals), plant.terminal @ z[-1]

    adjoint = np.empty_like(z)
    adjoint[:-1] = 2 * (weights[..., None] * residuals).reshape(steps, -1) @ plant.all_factors.T
    adjoint[-1] = 2 * last @ plant.terminal
    for k in range(steps - 1, 0, -1):
        adjoint[k] += adjoint[k + 1].dot(maps[k])
    following = (z[:-1] @ plant.all_maps).reshape(steps, modes, -1)
    slopes = costs + np.einsum("kij,kj->ki", following, adjoint[1:])
    return float((weights * costs).sum() + last @ last), slopes
