"""The steps to second order along a reference, by finite differences."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from pyomo_switch._core import NUMBERS, Start, Steps
from pyomo_switch._core.scaling import scales_along
from pyomo_switch._engines.local_solves.reference import Reference
from pyomo_switch._problem.arrays import Array

_DELTA = 1e-4  # the step, in scaled units

# (case, x, v, offsets of further variables) -> the next state, and the other outputs.
# Each of these is [..., step, point].
Stepper = Callable[[Any, Array, Array, Array], tuple[Array, list[Array]]]


class Taylor:
    """The variables are the scaled deviations of the state and the inputs, then `further` ones.

    `value`, `first` and `second` are [step, case, output, ...], where the outputs begin with the
    next deviation. `terminal` holds the same three for the terminal cost.
    """

    def __init__(
        self,
        steps: Steps,
        start: Start,
        reference: Reference,
        step: Stepper,
        cases: Iterable[Any],
        further: int = 0,
    ) -> None:
        self.scales = scales = scales_along(steps, start, reference.states)
        n, m = steps.states, steps.inputs
        centre, scale = reference.states.T[:, :, None], scales.states.T[:, :, None]

        def stepped(case: Any, offsets: Array) -> Array:
            dx, dv, rest = np.split(offsets[:, None], [n, n + m])
            x = centre[:, :-1] + scale[:, :-1] * dx
            v = reference.inputs.T[:, :, None] + scales.inputs[:, None, None] * dv
            following, others = step(case, x, v, rest)
            deviation = (following - centre[:, 1:]) / scale[:, 1:]
            return np.array(np.broadcast_arrays(*deviation, *others))

        def ended(offsets: Array) -> Array:
            x = centre[:, -1] + scale[:, -1] * offsets
            return steps.terminal_cost(NUMBERS, x, steps.at_points(start)[:, -1]) + 0 * x[0]

        with np.errstate(all="ignore"):
            parts = [_expand(partial(stepped, case), n + m + further) for case in cases]
            self.terminal = _expand(ended, n)
        self.value, self.first, self.second = (
            np.moveaxis(np.array(each), 2, 0) for each in zip(*parts, strict=True)
        )


def _expand(function: Callable[[Array], Array], size: int) -> tuple[Array, Array, Array]:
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
