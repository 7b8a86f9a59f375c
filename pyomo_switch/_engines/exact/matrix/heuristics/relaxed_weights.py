"""Fractional mode weights of low cost, from which a beam search gets its guide.

When steps are short, changing one of them changes little, so discrete searches gain slowly where a
gradient method is quick. The weights ignore rules and bounds, which the beam enforces.
"""

from collections import deque

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._engines.exact.matrix.plant import Plant, squares
from pyomo_switch._engines.exact.matrix.tuning import TUNING
from pyomo_switch._problem.arrays import Array


def optimise_weights(plant: Plant, z: Array, weights: Array, tries: int, budget: Budget) -> Array:
    """Better `weights` [step, mode] for the blended dynamics from z, by L-BFGS.

    SciPy's does as well, but takes several times longer to import than this takes to run.
    """

    def log_cost(roots: Array) -> tuple[float, Array, Array]:
        """With its gradient and the weights, which are root^2 / sum(root^2) for any roots."""
        totals = squares(roots)[:, None]
        shares = roots**2 / totals
        cost, slopes = _cost_and_slopes(plant, z, shares)
        slopes -= (slopes * shares).sum(axis=1, keepdims=True)
        return np.log(cost), 2 * roots * slopes / (totals * cost), shares

    roots, length = np.sqrt(weights), 1.0
    value, gradient, weights = log_cost(roots)
    history: deque[tuple[Array, Array]] = deque(maxlen=TUNING.past_moves)
    for _ in range(tries):
        move = length * _direction(gradient, history)
        if budget.expired or not np.vdot(move, gradient) < -1e-10:
            break
        new_value, new_gradient, shares = log_cost(roots + move)
        if not new_value < value + 1e-4 * np.vdot(move, gradient):
            length /= 4
            continue
        if np.vdot(move, new_gradient - gradient) > 0:
            history.append((move, new_gradient - gradient))
            length = 1.0
        else:
            length *= 4
        roots, value, gradient, weights = roots + move, new_value, new_gradient, shares
    return weights


def _direction(gradient: Array, history: deque[tuple[Array, Array]]) -> Array:
    """The two-loop recursion, over past moves and the changes of gradient that they made."""
    if not history:
        return -gradient / np.linalg.norm(gradient)
    direction, parts = -gradient, []
    for move, change in reversed(history):
        parts.append(np.vdot(move, direction) / np.vdot(move, change))
        direction -= parts[-1] * change
    move, change = history[-1]
    direction *= np.vdot(move, change) / np.vdot(change, change)
    for (move, change), part in zip(history, reversed(parts), strict=True):
        direction += (part - np.vdot(change, direction) / np.vdot(move, change)) * move
    return direction


def _cost_and_slopes(plant: Plant, start: Array, weights: Array) -> tuple[float, Array]:
    steps, modes = weights.shape
    maps = (weights[:, None] @ plant.maps.reshape(steps, modes, -1)).reshape(steps, plant.size, -1)
    z = np.empty((steps + 1, plant.size))
    z[0] = start
    for k in range(steps):
        z[k + 1] = maps[k].dot(z[k])
    residuals = (plant.factors @ z[:-1, None, :, None])[..., 0]
    costs, last = squares(residuals), plant.terminal @ z[-1]

    adjoint = np.empty_like(z)
    adjoint[:-1] = 2 * ((weights[..., None] * residuals)[:, :, None] @ plant.factors).sum(
        axis=(1, 2)
    )
    adjoint[-1] = 2 * last @ plant.terminal
    for k in range(steps - 1, 0, -1):
        adjoint[k] += adjoint[k + 1].dot(maps[k])
    following = (plant.maps @ z[:-1, None, :, None])[..., 0]
    slopes = costs + np.einsum("kij,kj->ki", following, adjoint[1:])
    return float((weights * costs).sum() + last @ last), slopes
