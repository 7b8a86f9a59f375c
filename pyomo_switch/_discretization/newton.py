"""Newton's method on a batch of small systems at once, for implicit schemes."""

from collections.abc import Callable
from typing import Any

import numpy as np

_ITERATIONS = 80
_SHORTENINGS = 12

Residual = Callable[[np.ndarray], np.ndarray]


def find_root(residual: Residual, guess: np.ndarray) -> np.ndarray:
    """Roots near `guess`, which is (size, *batch); NaN where none is found."""
    point, value = guess, residual(guess)
    active: Any = np.isfinite(value).all(axis=0)
    inverse = None
    solved = np.zeros_like(active)
    for _ in range(_ITERATIONS):
        magnitude = np.maximum(np.abs(point), np.abs(guess))
        magnitude = np.maximum(magnitude, 1e-6 * magnitude.max(axis=0))
        fresh = inverse is None
        if inverse is None:
            inverse = _inverse_jacobian(residual, point, value, magnitude, active)
        move = np.where(active, np.einsum("...ij,j...->i...", inverse, value), 0.0)
        arrived = active & (np.abs(move) <= 1e-12 * magnitude).all(axis=0)
        solved, active = solved | arrived, active & ~arrived
        point, move = np.where(arrived, point - move, point), np.where(arrived, 0.0, move)
        if not active.any():
            break
        # Progress is measured by the next Newton step, which no choice of units can distort.
        length = _length(move, magnitude)
        for _ in range(_SHORTENINGS):
            trial = residual(point - move)
            left = _length(np.einsum("...ij,j...->i...", inverse, trial), magnitude)
            worse = active & ~(left < length)
            if not (fresh and worse.any()):
                break
            move = np.where(worse, move / 4, move)
        point, value = np.where(worse, point, point - move), np.where(worse, value, trial)
        if fresh:  # rounding error stalls it at a root; anything else is a dead end
            solved, active = solved | (worse & (length < 1e-9)), active & ~worse
        if (active & ~(left < 0.05 * length)).any():
            inverse = None
    return np.where(solved, point, np.nan)


def _length(move: np.ndarray, magnitude: np.ndarray) -> np.ndarray:
    return (np.abs(move) / np.where(magnitude > 0, magnitude, 1.0)).max(axis=0)


def _inverse_jacobian(
    residual: Residual,
    point: np.ndarray,
    value: np.ndarray,
    magnitude: np.ndarray,
    wanted: np.ndarray,
) -> np.ndarray:
    """(*batch, size, size) by finite differences; NaN where singular or not wanted."""
    size = len(point)
    unit = np.eye(size).reshape(size, size, *(1,) * (point.ndim - 1))
    delta = 1e-7 * np.where(magnitude > 0, magnitude, 1.0)
    jacobian = (residual(point[:, None] + unit * delta) - value[:, None]) / delta
    jacobian = np.moveaxis(jacobian, (0, 1), (-2, -1))
    inverse = np.full(jacobian.shape, np.nan)
    try:
        inverse[wanted] = np.linalg.inv(jacobian[wanted])
    except np.linalg.LinAlgError:
        regular = wanted & np.isfinite(np.linalg.slogdet(jacobian).logabsdet)
        inverse[regular] = np.linalg.inv(jacobian[regular])
    return inverse
