"""A problem as affine maps and quadratic costs of any sign, read off its own steps.

It comes from the same `read_off` as the core's `Matrices`. Those hold factors, which keep all
digits but only sums of squares. This holds forms, each with a bound on its rounding error.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._core import Start, Steps, per_start
from pyomo_switch._core.matrices import EPS, on_each_step, with_constant
from pyomo_switch._core.quadratic import Polynomials, read_off
from pyomo_switch._engines.exact.quadratic_forms.tuning import TUNING
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.polynomials import NotQuadratic, Polynomial


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """The state is y = [x, 1], or just x if nothing is constant. A step acts on z = [y, v]."""

    origin: Array  # y before step 0
    maps: Array  # [step, combination]: the next y is map @ z
    costs: Array  # [step, combination]: a step costs at least z' cost z - |z|' error |z|
    errors: Array
    terminal: Array  # likewise, on y
    terminal_error: Array
    has_constant: bool

    @property
    def size(self) -> int:
        return len(self.origin)

    @property
    def width(self) -> int:
        return self.maps.shape[-1]


class _AsWritten(Polynomials):
    as_written = True  # as the checker evaluates costs


@per_start
def model_of(steps: Steps, start: Start) -> QuadraticModel | None:
    """None unless every mode is affine and every cost quadratic. Constraints are left out."""
    n, width = steps.states, steps.states + steps.inputs + 1
    data = steps.on_steps(start)[:, : None if steps.varies else 1]
    if (
        data.shape[1] * steps.combinations.count * width**2 * steps.grid.substeps
        > TUNING.most_entries
    ):
        return None
    try:
        with np.errstate(all="ignore"):
            parts = read_off(steps, _AsWritten(), data, steps.at_points(start)[:, -1], _form)
    except NotQuadratic:
        return None
    if not all(np.isfinite(part).all() for part in parts):
        return None
    maps = with_constant(parts[0])
    (costs, errors), (terminal, terminal_error) = (np.split(part, 2, axis=-2) for part in parts[1:])
    constants = (maps[..., :n, -1], errors[..., -1], terminal_error[-1])
    has_constant = steps.priced or any(each.any() for each in constants)
    y = np.array([*range(n), width - 1][: n + has_constant])
    z = np.append(y, np.arange(n, width - 1))

    def each_step(part: Array, rows: np.ndarray) -> Array:
        return on_each_step(part[..., rows[:, None], z], steps.count)

    return QuadraticModel(
        np.append(start.x, 1.0)[: len(y)],
        each_step(maps, np.arange(len(y))),
        each_step(costs, z),
        each_step(errors, z),
        terminal[np.ix_(y, y)],
        terminal_error[np.ix_(y, y)],
        has_constant,
    )


def _form(cost: Polynomial, shape: tuple[int, ...]) -> Array:
    """The symmetric matrix of a cost, and below it a bound on the rounding in each entry."""
    one = np.eye(cost.linear.shape[-1])[-1]
    form: Any = 0.0
    size: Any = 0.0
    for weight, left, right in ((1.0, cost.linear, one), *cost.products):
        term = np.asarray(weight)[..., None, None] * left[..., :, None] * right[..., None, :]
        form, size = form + term, size + np.abs(term)
    error = EPS * (len(cost.products) + 4 * len(one) + 8) * symmetric(size)
    both = np.concatenate([symmetric(form), error], axis=-2)
    return np.broadcast_to(both, (*shape, *both.shape[-2:]))


def symmetric(forms: Array) -> Array:
    return (forms + forms.swapaxes(-1, -2)) / 2
