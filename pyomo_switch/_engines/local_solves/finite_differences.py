"""Second-order Taylor expansions by finite differences."""

from collections.abc import Callable

import numpy as np

from pyomo_switch._problem.arrays import Array

_DELTA = 1e-4  # the step, in scaled units


def expand(function: Callable[[Array], Array], size: int) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian at zero of a function of `size` variables.

    The function takes one point in each column, and gives its results along the last axis.
    """
    unit = _DELTA * np.eye(size)
    rows, columns = np.triu_indices(size, 1)
    values = function(np.hstack([0 * unit[:, :1], unit, -unit, unit[:, rows] + unit[:, columns]]))
    centre, up, down, both = np.split(values, [1, 1 + size, 1 + 2 * size], axis=-1)
    second = np.zeros((*centre.shape[:-1], size, size))
    second[..., np.arange(size), np.arange(size)] = up + down - 2 * centre
    mixed = both - up[..., rows] - up[..., columns] + centre
    second[..., rows, columns] = second[..., columns, rows] = mixed
    return finite(centre[..., 0]), finite((up - down) / (2 * _DELTA)), finite(second / _DELTA**2)


def convex(hessians: Array, shares: Array | None = None) -> Array:
    """The Hessians, or their mean by `shares`, with negative eigenvalues set to zero."""
    mean = hessians if shares is None else np.tensordot(shares, hessians, axes=1)
    values, vectors = np.linalg.eigh(finite(mean))
    return (vectors * np.maximum(values, 0.0)[..., None, :]) @ vectors.swapaxes(-1, -2)


def finite(values: Array) -> Array:
    """With zero in place of nan, and of whatever would overflow when squared."""
    return np.where(np.abs(values) < 1e150, values, 0.0)
