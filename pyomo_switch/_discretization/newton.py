"""Newton's method on a batch of small systems at once, for implicit schemes."""

from collections.abc import Callable

import numpy as np

_ITERATIONS = 60
_HALVINGS = 12


def find_root(residual: Callable[[np.ndarray], np.ndarray], guess: np.ndarray) -> np.ndarray:
    """Roots near `guess`, which is (size, *batch); NaN where none is found."""
    size = len(guess)
    point, value = guess, residual(guess)
    unit = np.eye(size).reshape(size, size, *(1,) * (guess.ndim - 1))
    done = np.zeros(guess.shape[1:], dtype=bool)
    for _ in range(_ITERATIONS):
        magnitude = np.maximum(np.abs(point), np.abs(guess))
        magnitude = np.maximum(magnitude, 1e-6 * magnitude.max(axis=0))
        delta = 1e-7 * np.where(magnitude > 0, magnitude, 1.0)
        jacobian = (residual(point[:, None] + unit * delta) - value[:, None]) / delta
        jacobian = np.moveaxis(jacobian, (0, 1), (-2, -1))
        usable = np.isfinite(np.linalg.slogdet(jacobian).logabsdet)
        jacobian = np.where(usable[..., None, None], jacobian, np.eye(size))
        move = np.linalg.solve(jacobian, np.moveaxis(value, 0, -1)[..., None])[..., 0]
        move = np.where(usable, np.moveaxis(move, -1, 0), np.nan)
        done = (np.abs(move) <= 1e-10 * magnitude).all(axis=0)
        if (done | ~np.isfinite(move).all(axis=0)).all():
            point = point - move
            break
        for _ in range(_HALVINGS):
            trial = residual(point - move)
            worse = ~(np.abs(trial).max(axis=0) < np.abs(value).max(axis=0)) & usable & ~done
            if not worse.any():
                break
            move = np.where(worse, move / 2, move)
        else:
            trial = residual(point - move)
        point, value = point - move, trial
    return np.where(done, point, np.nan)
