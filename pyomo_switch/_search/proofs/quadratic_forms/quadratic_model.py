"""A problem as affine maps and quadratic costs of any sign, read off its own steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_switch._discretization import Start, Steps, per_start
from pyomo_switch._discretization.quadratic import Polynomials
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.polynomials import NotQuadratic, Polynomial, variables

EPS = float(np.finfo(float).eps)
_MOST_ENTRIES = 4_000_000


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
    data = steps.on_steps(start)[:, : None if steps.varies else 1, None]
    if data.shape[1] * steps.combinations.count * width**2 * steps.grid.substeps > _MOST_ENTRIES:
        return None
    try:
        with np.errstate(all="ignore"):
            parts = _read_off(steps, data, steps.at_points(start)[:, -1])
    except NotQuadratic:
        return None
    if not all(np.isfinite(part).all() for part in parts):
        return None
    maps, costs, errors, terminal, terminal_error = parts
    constants = (maps[..., :n, -1], errors[..., -1], terminal_error[-1])
    has_constant = steps.priced or any(each.any() for each in constants)
    y = np.array([*range(n), width - 1][: n + has_constant])
    z = np.append(y, np.arange(n, width - 1))

    def each_step(part: Array, rows: np.ndarray) -> Array:
        chosen = part[..., rows[:, None], z]
        return np.broadcast_to(chosen, (steps.count, *chosen.shape[1:]))

    return QuadraticModel(
        np.append(start.x, 1.0)[: len(y)],
        each_step(maps, np.arange(len(y))),
        each_step(costs, z),
        each_step(errors, z),
        terminal[np.ix_(y, y)],
        terminal_error[np.ix_(y, y)],
        has_constant,
    )


def _read_off(steps: Steps, data: Array, end: Array) -> list[Array]:
    """The fields of a Model from `maps` on, as they act on [x, v, 1]."""
    n, width, algebra = steps.states, steps.states + steps.inputs + 1, _AsWritten()
    x, v = np.split(algebra.vector(variables(width - 1)), [n])
    lifted = x[0].lifted
    terminal = _form(lifted(steps.terminal_cost(algebra, x, end)))
    shape = (data.shape[1], steps.combinations.count)
    maps = np.zeros((*shape, n + 1, width))
    costs, errors = np.zeros((2, *shape, width, width))
    maps[..., n, -1] = 1.0
    others = [switch for switch in range(len(steps.switches)) if switch not in steps.branching]
    for code in steps.branch_codes:
        combinations = code + steps.combinations.of(others)
        positions = steps.combinations.positions(combinations)
        state, cost = steps.whole_step(algebra, code, x, v, data, positions)
        for row, entry in enumerate(map(lifted, state)):
            if entry.products:
                raise NotQuadratic
            maps[:, combinations, row] = entry.linear
        costs[:, combinations], errors[:, combinations] = _form(lifted(cost))
    return [maps, costs, errors, *terminal]


def _form(cost: Polynomial) -> tuple[Array, Array]:
    """The symmetric matrix of a cost, and a bound on the rounding in each entry."""
    one = np.eye(cost.linear.shape[-1])[-1]
    form: Any = 0.0
    size: Any = 0.0
    for weight, left, right in ((1.0, cost.linear, one), *cost.products):
        term = np.asarray(weight)[..., None, None] * left[..., :, None] * right[..., None, :]
        form, size = form + term, size + np.abs(term)
    return symmetric(form), EPS * (len(cost.products) + 4 * len(one) + 8) * symmetric(size)


def symmetric(forms: Array) -> Array:
    return (forms + forms.swapaxes(-1, -2)) / 2
