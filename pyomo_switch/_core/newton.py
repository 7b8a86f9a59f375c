"""Newton's method on a batch of small systems at once, for implicit schemes."""

from collections.abc import Callable
from typing import Any

import numpy as np

_ITERATIONS = 80
_SHORTENINGS = 12

Residual = Callable[[np.ndarray], np.ndarray]


def find_root(residual: Residual, guess: np.ndarray) -> np.ndarray:
    """Roots near `guess`, which is (size, *batch); NaN where none is found."""
    value = residual(guess)
    reach = _reach(residual, guess, value)
    root = _iterate(residual, guess, value, 0.0, 1e-4 * reach)
    if (np.isnan(root) & np.isfinite(reach)).any():  # an entry's units may be far larger, too
        floor = 1e-6 * np.where(np.isfinite(reach), reach, 0.0)
        root = np.where(np.isnan(root), _iterate(residual, guess, value, floor, floor), root)
    return root


def _iterate(
    residual: Residual, guess: np.ndarray, value: np.ndarray, least: Any, most: Any
) -> np.ndarray:
    """An entry near zero is given a share of the largest as its size, within these limits."""
    point = guess
    active: Any = np.isfinite(value).all(axis=0)
    inverse = None
    solved = np.zeros_like(active)
    for _ in range(_ITERATIONS):
        magnitude = np.maximum(np.abs(point), np.abs(guess))
        magnitude = np.maximum(magnitude, np.clip(1e-6 * magnitude.max(axis=0), least, most))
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


def _reach(residual: Residual, guess: np.ndarray, value: np.ndarray) -> Any:
    """The size of the terms in each entry of the residual; inf if unknown or of no concern."""
    sizes = np.abs(guess)
    if (sizes >= 1e-6 * sizes.max(axis=0)).all():
        return np.inf
    uneven = 1 + np.sqrt(np.arange(2.0, len(guess) + 2)) % 1  # so that x1 - x2 moves too
    nudge = 1e-3 * (uneven * (sizes + np.abs(value)).T).T
    reach = np.abs(value) + np.abs(residual(guess + nudge) - value) / 1e-3
    return np.where(reach > 0, reach, np.inf)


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
    delta = np.maximum(delta, 1e-11 * np.abs(value))  # any less is lost in the residual
    # Inverted in units of the entries' sizes, lest the units choose the pivots.
    jacobian = (residual(point[:, None] + unit * delta) - value[:, None]) / delta[:, None]
    jacobian = np.moveaxis(jacobian, (0, 1), (-2, -1))
    inverse = np.full(jacobian.shape, np.nan)
    try:
        inverse[wanted] = np.linalg.inv(jacobian[wanted])
    except np.linalg.LinAlgError:
        regular = wanted & np.isfinite(np.linalg.slogdet(jacobian).logabsdet)
        inverse[regular] = np.linalg.inv(jacobian[regular])
    sizes = np.moveaxis(delta, 0, -1)
    return inverse * sizes[..., None] / sizes[..., None, :]
