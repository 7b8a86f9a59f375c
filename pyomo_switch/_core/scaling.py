"""Sizes to divide by, so that a solver's absolute tolerances mean the same at any scale."""

from dataclasses import dataclass

import numpy as np

from pyomo_switch._core.fractional import Blend, blend, simulate_shares
from pyomo_switch._core.sizes import sizes, uneven
from pyomo_switch._core.start import Start
from pyomo_switch._core.steps import Steps
from pyomo_switch._problem.arrays import Array

_FAR_FROM_ZERO = 100.0  # a state this many times its own changes is measured from its start
_NUDGE = 1e-13  # some hundred rounding errors


@dataclass(frozen=True, eq=False)
class Scales:
    """A state is origin + scale * (a number near 1), and an input its scale times one."""

    origin: Array  # (n,)
    states: Array  # (K + 1, n)
    inputs: Array  # (m,)


def scales_along(steps: Steps, start: Start, states: Array, origin: Array | None = None) -> Scales:
    """Scales for trajectories like `states`, which may hold NaN or overflow."""
    known = sizes(steps, start)
    if steps.maps is not None and not steps.maps[:, :, steps.states :].any():
        # x+ = F x shrinks or grows exponentially, so each step needs a scale of its own.
        amounts = np.nan_to_num(np.abs(states), nan=0.0, posinf=0.0)
        unit = np.maximum(amounts[: steps.states + 1].max(axis=0), known.largest_move)
        unit = np.where(unit > 0, unit, unit.max() or 1.0)
        growth = (amounts / unit).max(axis=1)
        for k in range(len(growth)):
            growth[k] = max(growth[k], 1e-2 * growth[k - 1] if k else 0.0) or 1.0
        scales = np.clip(growth[:, None] * unit, 1e-140, 1e140)
        return Scales(np.zeros(steps.states), scales, known.inputs)

    def spread(around: Array) -> Array:
        amounts = np.nan_to_num(np.abs(states - around), nan=0.0, posinf=0.0)
        early = amounts[: steps.states + 1].max(axis=0)
        return np.max([early, np.median(amounts, axis=0), known.largest_move], axis=0)

    if origin is None:
        changes = spread(start.x)
        far = (np.abs(start.x) > _FAR_FROM_ZERO * changes) & (changes > 0)
        origin = np.where(far, start.x, 0.0)
    unit = spread(origin)
    return Scales(origin, np.tile(np.where(unit > 0, unit, 1.0), (len(states), 1)), known.inputs)


def cost_size(steps: Steps, start: Start, point: Blend) -> float:
    """The size of cost that matters near a point: positive and finite."""
    telling = has_telling_cost(steps, start, point)
    if not telling:
        point = blend(steps, start, np.ones_like(point.u), point.inputs)
        telling = has_telling_cost(steps, start, point)
    dearest = max(float(rules.costs.max()) for rules in steps.switches)
    # In these units a switch must still have a cost that solvers take as finite.
    return max(abs(point.cost) if telling else 1.0, 1e-6 * dearest)


def has_telling_cost(steps: Steps, start: Start, point: Blend) -> bool:
    """Whether its cost is more than a zero with rounding errors on it.

    Its size alone cannot tell: a plant that decays has true costs of 1e-20. But a true cost stays
    about the same when the start, the shares and the inputs move in their last digits.
    """
    if not 1e-280 < abs(point.cost) < 1e280:
        return False
    u = point.u + _NUDGE * (steps.combinations.even(steps.count) - point.u)
    inputs = point.inputs * (1 - _NUDGE)
    nudged = simulate_shares(steps, start, u, inputs, _NUDGE * uneven(steps.states) * start.x)[1]
    return not abs(nudged - point.cost) > abs(point.cost)
