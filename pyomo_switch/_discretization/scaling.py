"""Sizes to divide by, so that a solver's absolute tolerances mean the same at any scale."""

from dataclasses import dataclass

import numpy as np

from pyomo_switch._discretization.sizes import sizes
from pyomo_switch._discretization.start import Start
from pyomo_switch._discretization.steps import Steps
from pyomo_switch._problem.arrays import Array

_FAR_FROM_ZERO = 100.0  # a state this many times its own changes is measured from its start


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
